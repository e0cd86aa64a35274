"""SP-SONC and SP-SOSC: the sign of the Lagrangian's curvature on the critical cone."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, count_entries, dense, max_abs, row_max, scale_columns
from ..numerics.factorisation import factorise, saddle
from ..results.certificate import TOLERANCE, Check, measured
from .local_model import CURVATURE_TOLERANCE, STEP_TOLERANCE, LocalModel, null_space
from .qualifications import TOO_LARGE

_FACE_WORK = 2e8


@dataclass
class Curvature:
    """The least curvature over unit directions in the cone lies between `low` and `high`; `direction` has `high`."""

    low: float
    high: float
    direction: Array | None = None


def _dense_curvature(hessian: Array, tight: Array, weak: Array, margin: float) -> Curvature:
    basis = null_space(tight)
    hessian, weak = basis.T @ hessian @ basis, weak @ basis
    weak = weak[row_max(weak) > 1e-10]
    found = Curvature(float(np.linalg.eigvalsh(hessian).min(initial=np.inf)), np.inf)
    if found.low > margin:
        return found
    # The least curvature over the cone is an eigenvalue on one of its faces, with an eigenvector inside the cone.
    count = len(weak)
    complete = count <= 12 and 2**count * (len(hessian) ** 3 + 1e4) <= _FACE_WORK + len(hessian) ** 3
    sizes = range(count + 1) if complete else {0, count, *[count - 1] * (count * len(hessian) ** 3 <= 10 * _FACE_WORK)}
    for face in (face for size in sizes for face in combinations(range(count), size)):
        span = null_space(weak[list(face)])
        values, vectors = np.linalg.eigh(span.T @ hessian @ span)
        slopes = weak @ span @ vectors
        sides = np.where((slopes <= 1e-10).all(axis=0), 1.0, np.where((slopes >= -1e-10).all(axis=0), -1.0, 0.0))
        inside = np.flatnonzero(sides)
        if len(inside) and values[inside[0]] < found.high:
            found.high, found.direction = (
                float(values[inside[0]]),
                basis @ span @ vectors[:, inside[0]] * sides[inside[0]],
            )
    if complete:
        found.low = found.high
    return found


def exceeds(hessian: Matrix, rows: Matrix, level: float) -> bool | None:
    """Whether the curvature on the null space of the rows is proven above `level`, by the inertia of the KKT matrix."""
    thin = rows[np.flatnonzero(np.diff(rows.indptr) <= 10)]
    # The squares of rows vanish on the null space, and keep the pivots of variables without curvature away from 0.
    corner = sparse.csr_array(hessian) + thin.T @ thin - level * sparse.eye_array(hessian.shape[0])
    system = saddle(corner, rows, 1e-7)
    factors = factorise(system)
    if factors is None or factors.negative_pivots is None:
        return None
    probe = np.random.default_rng(0).standard_normal(system.shape[0])
    answer = factors.solve(probe)
    if not max_abs(system @ answer - probe) <= 1e-6 * max(1.0, max_abs(answer)):
        return None
    return factors.negative_pivots == rows.shape[0]


def _sparse_curvature(hessian: Matrix, tight: Matrix, weak: Matrix, margin: float) -> Curvature:
    for level in (100 * margin, 1.01 * margin, -margin):
        if exceeds(hessian, tight, level):
            return Curvature(level, np.inf)
    # A failed test proves nothing by itself, since the rows are only penalised there. Look for a direction.
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    rows, size = sparse.vstack([tight, weak], format="csr"), hessian.shape[0]
    factors = factorise(saddle(sparse.eye_array(size), rows, 1e-10))
    if factors is None:
        return Curvature(-np.inf, np.inf)

    def project(d: Array) -> Array:
        for _ in range(2):
            d = d - factors.solve(np.append(np.zeros(size), rows @ d))[:size]
        return d

    try:
        operator = LinearOperator((size, size), lambda d: project(hessian @ project(d)), dtype=float)
        start = np.random.default_rng(0).standard_normal(size)
        direction = project(eigsh(operator, k=1, which="SA", v0=start, tol=1e-3, maxiter=20)[1][:, 0])
    except ArpackError:
        return Curvature(-np.inf, np.inf)
    if np.linalg.norm(direction) < 0.5 or max_abs(rows @ direction) > 1e-9:
        return Curvature(-np.inf, np.inf)
    return Curvature(-np.inf, float(direction @ (hessian @ direction) / (direction @ direction)), direction)


def _curvature(model: LocalModel, weak: Array, margin: float) -> Curvature:
    tight_rows, weak_rows = model.rows[np.flatnonzero(~weak)], model.rows[np.flatnonzero(weak)]
    if not count_entries(model.hessian) and model.rows.shape[1] > model.rows.shape[0]:
        return Curvature(0.0, 0.0)
    if model.is_small:
        return _dense_curvature(dense(model.hessian), dense(tight_rows), dense(weak_rows), margin)
    return _sparse_curvature(model.hessian, tight_rows, weak_rows, min(margin, 1e3))


def check_second_order(model: LocalModel, licq: Check) -> tuple[Check, Check]:
    if model.obstacle:
        return (Check(None, model.obstacle),) * 2
    problem, multipliers = model.problem, model.multipliers
    margin = CURVATURE_TOLERANCE + model.uncertainty()
    strength = multipliers.values * row_max(scale_columns(problem.matrix, 1 / multipliers.scales))
    # A small multiplier counts as zero, which widens the cone. That is safe for a proof, but not for a refutation.
    weak, idle = (problem.signed & (strength <= least) for least in (10 * TOLERANCE, 1e-12))
    found = _curvature(model, weak, margin)
    if found.high < -margin and (weak != idle).any() and not _curvature(model, idle, margin).high < -margin:
        return (Check(None, "the verdict depends on whether a small multiplier is zero", near_tie=True),) * 2
    witness = {} if found.direction is None else problem.by_variable(found.direction * model.scale)
    sonc, sosc = _verdicts(found, margin, witness, bool(licq.holds or problem.affine.all()), int(weak.sum()))
    if sosc.holds and model.distance > STEP_TOLERANCE:
        sosc = measured(
            None, "the curvature is positive, but a Newton step still moves the point", model.distance, STEP_TOLERANCE
        )
    return sonc, sosc


def _verdicts(
    found: Curvature, margin: float, witness: dict[str, float], unique: bool, weak: int
) -> tuple[Check, Check]:
    """`unique` says that other multipliers would give the same Hessian and cone."""
    if found.low == np.inf:
        return (Check(True, "the critical cone holds no direction"),) * 2
    if margin > 0.5 and found.high >= -margin:
        return (Check(None, "the Hessian changes too much within the tolerance of the point"),) * 2
    if found.low > margin:
        return (measured(True, "the curvature is positive on the critical cone", found.low, margin),) * 2
    open_case = f"{weak} weakly active constraints make the cone too complex to search" if weak else TOO_LARGE
    sonc = sosc = Check(None, open_case)
    refuted, caveat = (False, "") if unique else (None, " for these multipliers, which are not unique")
    if found.high < -margin:
        return (
            measured(refuted, f"the witness is a direction of negative curvature{caveat}", found.high, margin, witness),
        ) * 2
    if found.low >= -margin:
        sonc = measured(True, "the curvature is not negative on the critical cone", found.low, margin)
    if found.high <= CURVATURE_TOLERANCE:
        sosc = measured(refuted, f"a critical direction has no curvature{caveat}", found.high, margin, witness)
    elif found.high <= margin:
        sosc = measured(
            None, "the least curvature is within the uncertainty of the Hessian", found.high, margin, witness
        )
    return sonc, sosc
