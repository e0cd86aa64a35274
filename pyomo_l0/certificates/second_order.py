"""SP-SONC and SP-SOSC: the sign of the Lagrangian's curvature on the critical cone."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, dense, finite_or_zero, largest, row_max, scale_columns, scale_rows, stored
from ..numerics.factorisation import MOST_FILL, factorise, saddle
from .certificate import TOLERANCE, Check, measured
from .qualifications import TOO_LARGE
from .stationarity import Multipliers
from .tightened import Tightened, inverse_or_one

CURVATURE_TOLERANCE = 1e-9
_DENSE_VARIABLES = 1000
_FACE_WORK = 2e8


@dataclass
class Curvature:
    """The least curvature over unit directions in the cone lies between `low` and `high`; `direction` has `high`."""

    low: float
    high: float
    direction: Array | None = None


def _null_space(rows: Array) -> Array:
    if not len(rows) or not rows.shape[1]:
        return np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return right[np.count_nonzero(values > TOLERANCE / 100) :].T


def _dense_curvature(hessian: Array, tight: Array, weak: Array, margin: float) -> Curvature:
    basis = _null_space(tight)
    hessian, weak = basis.T @ hessian @ basis, weak @ basis
    weak = weak[row_max(weak) > 1e-10]
    found = Curvature(float(np.linalg.eigvalsh(hessian).min(initial=np.inf)), np.inf)
    if found.low > margin:
        return found
    # The least curvature over the cone is an eigenvalue on one of its faces, with an eigenvector inside the cone.
    count = len(weak)
    complete = count <= 12 and 2**count * (len(hessian) ** 3 + 1e4) <= _FACE_WORK + len(hessian) ** 3
    sizes = range(count + 1) if complete else {0, count}
    for face in (face for size in sizes for face in combinations(range(count), size)):
        span = _null_space(weak[list(face)])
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
    if not largest(system @ answer - probe) <= 1e-6 * max(1.0, largest(answer)):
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
    if np.linalg.norm(direction) < 0.5 or largest(rows @ direction) > 1e-9:
        return Curvature(-np.inf, np.inf)
    return Curvature(-np.inf, float(direction @ (hessian @ direction) / (direction @ direction)), direction)


def _uncertainty(problem: Tightened, weights: Array, hessian: Matrix, scale: Array) -> float:
    """How far the scaled Hessian moves within the tolerance of the point. It tells x**3 near 0 from a minimum."""
    if problem.functions.is_quadratic:
        return 0.0
    reading, columns, worst = problem.reading, problem.columns, 0.0
    for side in (-1, 1):
        x = problem.point.x.copy()
        x[columns] = np.clip(
            x[columns] + side * TOLERANCE * problem.sizes, reading.lower[columns], reading.upper[columns]
        )
        moved = problem.functions.at(x).hessian(weights, columns) - hessian
        worst = max(worst, float(np.nan_to_num(largest(scale * (abs(moved) @ scale)), nan=np.inf)))
    return worst


def check_second_order(problem: Tightened, multipliers: Multipliers, licq: Check) -> tuple[Check, Check]:
    columns = problem.columns
    if len(columns) > _DENSE_VARIABLES and problem.point.hessian_entries(columns) > MOST_FILL:
        return Check(None, TOO_LARGE), Check(None, TOO_LARGE)
    weights = problem.output_weights(multipliers.values)
    hessian = problem.point.hessian(weights, columns)
    if not np.isfinite(hessian.sum()):
        return (Check(None, "a second derivative does not exist at this point"),) * 2
    of_objective, of_rows = problem.changes
    own = finite_or_zero(of_objective + of_rows.T @ abs(multipliers.values)) * problem.sizes
    scale = problem.sizes / np.sqrt(np.where(own > 0, own, largest(own) or largest(multipliers.scales * problem.sizes)))
    margin = CURVATURE_TOLERANCE + _uncertainty(problem, weights, hessian, scale)
    hessian = scale_rows(scale, scale_columns(hessian, scale))
    rows = scale_columns(problem.matrix, scale)
    rows = scale_rows(inverse_or_one(np.sqrt((rows * rows).sum(axis=1))), rows)
    weak = problem.signed & (
        multipliers.values * row_max(scale_columns(problem.matrix, 1 / multipliers.scales)) <= 10 * TOLERANCE
    )
    tight_rows, weak_rows = rows[np.flatnonzero(~weak)], rows[np.flatnonzero(weak)]
    if not stored(hessian) and len(columns) > len(problem.active):
        found = Curvature(0.0, 0.0)
    elif len(columns) <= _DENSE_VARIABLES and len(columns) * len(problem.active) <= 4e6:
        found = _dense_curvature(dense(hessian), dense(tight_rows), dense(weak_rows), margin)
    else:
        found = _sparse_curvature(hessian, tight_rows, weak_rows, min(margin, 1e3))
    witness = {} if found.direction is None else problem.by_variable(found.direction * scale)
    return _verdicts(found, margin, witness, unique=bool(licq.holds or problem.affine.all()), weak=int(weak.sum()))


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
