"""The paper's numbers at a point, whatever the verdict: the residuals, and the rank of the active gradients."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, dense, max_abs
from ..numerics.least_squares import NormalisedRows
from ..numerics.tolerances import TOLERANCE
from ..results.certificate import finite_or_none
from ..results.figures import ActiveGradients, Residuals
from .derivatives import Point
from .feasibility import ZERO
from .restricted_problem import RestrictedProblem


def violation_alone(problem: RestrictedProblem, point: Point) -> Residuals:
    """Returns the residuals that need no derivative. An entry that is read as zero is no violation."""
    excess = problem.conditions.excess(point)[problem.conditions.kind != ZERO]
    violation = max_abs(excess) if np.isfinite(excess).all() else np.nan
    return Residuals(violation=finite_or_none(violation), stationarity=None, complementarity=None, kkt=None)


def residuals(problem: RestrictedProblem, x: Array, multipliers: Array, violation: float | None) -> Residuals:
    """Returns the residuals of AS-stationarity at x, for the problem's zeros and these multipliers."""
    if (x == problem.given.x[: len(x)]).all():
        point, gradient, rows = problem.point, problem.gradient, problem.exact_rows
    else:
        point = problem.functions.at(np.append(x, problem.given.x[len(x) :]))  # with the variables of lifted kinks
        gradient, rows = problem.derivatives(point.jacobian(), problem.columns)
    slopes = gradient + rows.T @ multipliers
    slackness = np.minimum(-problem.row_values(point), multipliers)[problem.signed]
    if violation is None or not np.isfinite(slopes.sum() + slackness.sum()):
        return Residuals(violation=violation, stationarity=None, complementarity=None, kkt=None)
    stationarity, complementarity = float(max_abs(slopes)), float(max_abs(slackness))
    return Residuals(violation, stationarity, complementarity, kkt=max(violation, stationarity, complementarity))


def _with_rank(rows: NormalisedRows, zeros: int) -> ActiveGradients:
    """Each zero adds a unit vector, which is independent of the rows since those leave out its column."""
    count = rows.count + zeros
    if not rows.count:
        return ActiveGradients(count, rank=count, least_singular_value=1.0 if zeros else None)
    least = 0.0 if rows.count > len(rows.used) else (rows.least_singular_pair or [None])[0]
    if least is not None and least > TOLERANCE:
        return ActiveGradients(count, rank=count, least_singular_value=least)
    if not rows.small:
        return ActiveGradients(count, rank=None, least_singular_value=least)
    rank = np.linalg.matrix_rank(dense(rows.matrix), tol=TOLERANCE) if len(rows.used) else 0
    return ActiveGradients(count, rank=int(rank) + zeros, least_singular_value=least)


def active_gradients(problem: RestrictedProblem) -> tuple[ActiveGradients, ActiveGradients]:
    """Returns the gradients that must be independent for SP-LICQ, and those for SP-MFCQ: equalities and zeros."""
    user_model, columns = problem.user_model, np.unique(problem.zero_columns)
    zeros = int(np.count_nonzero(user_model.lower[columns] != user_model.upper[columns]))
    of_all = _with_rank(problem.rows, zeros)
    if not problem.signed.any():
        return of_all, of_all
    user_model.clock.check()
    return of_all, _with_rank(problem.equality_rows, zeros)
