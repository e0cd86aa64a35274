"""The least curvature of a scaled Hessian over a cone: by eigenvalues on its faces, or by inertia on large ones."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, max_abs
from ..numerics.factorisation import factorise, saddle_times
from ..numerics.least_squares import null_space, rough_eigenvector
from ..numerics.magnitudes import row_max

_MOST_WEAK = 12  # weakly active constraints, up to which all faces are searched
_FACE_WORK, _WORK_PER_FACE = 2e8, 1e4  # operations: about a second, and Python's overhead
_EDGE_WORK = 2e9  # for the edges alone, where the faces are too many
_TANGENT = 1e-10  # a slope of a row of length 1 that rounding can leave
SPARSE_RESOLUTION = 1e-9  # the least curvature that a factorisation without pivoting tells from zero
_CLEARLY = 100  # a curvature this many times its margin is reported as such, and is no near-tie
_SHORT_ROW = 10  # entries of a row whose square causes little fill
_SHIFT = 1e-7  # of the rows' block, for stable pivots
_STABLE = 1e-6  # the relative residual of a solve, up to which the pivots are trusted
_RESTARTS = 20  # any negative direction will do, so Lanczos need not converge far


@dataclass(frozen=True)
class Curvature:
    """The least curvature over directions of length 1 in the cone is in [low, high]; `direction` has `high`."""

    low: float
    high: float
    direction: Array | None = None


def _edges(rows: Array) -> list[tuple[int, ...]]:
    """Returns the faces that leave out one row. A row that the others span is kept, since it opens no direction."""
    is_spanned = row_max(null_space(rows.T, _TANGENT)) > _TANGENT**0.5
    return [(*range(row), *range(row + 1, len(rows))) for row in np.flatnonzero(~is_spanned).tolist()]


def dense_curvature(hessian: Array, basis: Array, weak: Array, margin: float) -> Curvature:
    """Returns the least curvature over the d in the span of the orthonormal `basis` with weak @ d <= 0."""
    hessian, weak = basis.T @ hessian @ basis, weak @ basis
    weak = weak[row_max(weak) > _TANGENT]
    low = float(np.linalg.eigvalsh(hessian).min(initial=np.inf))
    if low > margin:
        return Curvature(low, np.inf)
    # The least curvature over the cone is an eigenvalue on one of its faces, with an eigenvector inside the cone.
    count, per_face = len(weak), len(hessian) ** 3
    complete = count <= _MOST_WEAK and 2**count * (per_face + _WORK_PER_FACE) <= _FACE_WORK + per_face
    faces = [(), tuple(range(count)), *(_edges(weak) if count * per_face <= _EDGE_WORK else ())]
    if complete:
        faces = [face for size in range(count + 1) for face in combinations(range(count), size)]
    high, direction = np.inf, None
    for face in faces:
        span = null_space(weak[list(face)], _TANGENT)
        values, vectors = np.linalg.eigh(span.T @ hessian @ span)
        slopes = weak @ span @ vectors
        sides = np.where((slopes <= _TANGENT).all(axis=0), 1.0, -1.0 * (slopes >= -_TANGENT).all(axis=0))
        inside = np.flatnonzero(sides)
        if len(inside) and values[inside[0]] < high:
            high, direction = float(values[inside[0]]), basis @ span @ vectors[:, inside[0]] * sides[inside[0]]
    return Curvature(high if complete else low, high, direction)


def short_rows(rows: Matrix) -> Array:
    """Returns the numbers of the rows whose squares can be added to a sparse Hessian."""
    return np.flatnonzero(np.diff(rows.indptr) <= _SHORT_ROW)


def curvature_exceeds(hessian: Matrix, rows: Matrix, level: float) -> bool | None:
    """Returns whether the KKT matrix's inertia proves the curvature on the rows' null space to be above `level`.

    None means that the factorisation was too large or too inaccurate to tell.
    """
    short = rows[short_rows(rows)]
    # The squares of rows vanish on the null space, and keep the pivots of variables without curvature away from 0.
    augmented = sparse.csr_array(hessian) + short.T @ short - level * sparse.eye_array(hessian.shape[0])
    factors = factorise(augmented, rows, _SHIFT)
    if factors is None or factors.negative_pivots is None:
        return None
    probe = np.random.default_rng(0).standard_normal(sum(rows.shape))
    answer = factors.solve(probe)
    if not max_abs(saddle_times(augmented, rows, _SHIFT, answer) - probe) <= _STABLE * max(1.0, max_abs(answer)):
        return None
    return factors.negative_pivots == rows.shape[0]


def sparse_curvature(hessian: Matrix, tight: Matrix, weak: Matrix, margin: float) -> Curvature:
    """Bounds the least curvature over the d with tight @ d = 0 and weak @ d <= 0, without a dense matrix."""
    for level in (_CLEARLY * margin, np.nextafter(margin, np.inf), -margin):
        if curvature_exceeds(hessian, tight, level):
            return Curvature(level, np.inf)
    # A failed test proves nothing by itself, since the rows are only penalised there. Look for a direction.
    rows, size = sparse.vstack([tight, weak], format="csr"), hessian.shape[0]
    factors = factorise(sparse.eye_array(size), rows, _TANGENT)
    if factors is None:
        return Curvature(-np.inf, np.inf)

    def project(d: Array) -> Array:
        for _ in range(2):
            d = d - factors.solve(np.append(np.zeros(size), rows @ d))[:size]
        return d

    eigenvector = rough_eigenvector(lambda d: project(hessian @ project(d)), size, which="SA", maxiter=_RESTARTS)
    direction = np.zeros(size) if eigenvector is None else project(eigenvector)
    if np.linalg.norm(direction) < 0.5 or max_abs(rows @ direction) > SPARSE_RESOLUTION:
        return Curvature(-np.inf, np.inf)
    return Curvature(-np.inf, float(direction @ (hessian @ direction) / (direction @ direction)), direction)
