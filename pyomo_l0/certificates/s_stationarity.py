"""S-stationarity, with multipliers computed here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..modeling.penalties import Penalty
from ..modeling.reformulation import minimisers
from ..numerics.arrays import Array, Matrix, dense, finite_or_zero, max_abs, row_max, scale_columns, scale_rows
from ..results.certificate import TOLERANCE, Check, finite_or_none, measured, name_list
from .linear_algebra import Rows, is_small
from .qualifications import LP_OPTIONS
from .tightened import CONSTRAINT, ZERO, Tightened, inverse_or_one


@dataclass
class Multipliers:
    values: Array  # per active row; not negative where the row is signed
    residuals: Array  # per column
    scales: Array  # per column: the size of the terms that make up its residual

    @property
    def error(self) -> float:
        return max_abs(self.residuals / self.scales)


def _judged(problem: Tightened, values: Array) -> Multipliers:
    values = np.where(problem.signed, np.maximum(values, 0.0), values)
    of_objective, of_rows = problem.changes
    own = abs(problem.gradient) + finite_or_zero(of_objective)
    common = (max_abs(own * problem.sizes) or 1.0) / problem.sizes
    # Capped, or large multipliers that cancel each other would excuse any residual.
    from_rows = np.fmin((abs(problem.matrix) + of_rows).T @ abs(values), 1e3 * common)
    # Rounding in the multipliers reaches the variables of active rows; for the others, rho says what is small.
    price, in_rows = problem.reading.view.counted.counting.typical_cost, abs(problem.matrix).sum(axis=0) > 0
    floor = np.where(in_rows, common, np.minimum(common, 1e3 * (price or np.inf) / problem.sizes))
    scales = own + from_rows + floor * np.where(own > 0, 1e-6, 1e-2)
    return Multipliers(values, problem.gradient + problem.matrix.T @ values, scales)


def _signed_fit(matrix: Matrix, target: Array, signed: Array) -> Array | None:
    """The y for which A' y is nearest to `target`, with y >= 0 where `signed`."""
    from scipy.optimize import linprog, nnls

    count, width = matrix.shape
    if not signed.any():
        return Rows(matrix).combination(target)
    if is_small(2 * count, width):
        columns = dense(matrix).T
        try:
            found = nnls(np.hstack([columns, -columns[:, ~signed]]), target, maxiter=20 * count + 100)[0]
        except RuntimeError:
            return None
        found[np.flatnonzero(~signed)] -= found[count:]
        return found[:count]
    slack = sparse.eye_array(width)
    answer = linprog(
        np.append(np.zeros(count), np.ones(2 * width)),
        A_eq=sparse.hstack([matrix.T, slack, -slack]),
        b_eq=target,
        bounds=np.column_stack(
            [np.append(np.where(signed, 0, -np.inf), np.zeros(2 * width)), np.full(count + 2 * width, np.inf)]
        ),
        options=LP_OPTIONS,
    )
    return answer.x[:count] if answer.status == 0 else None


def check_stationarity(problem: Tightened, rows: Rows) -> tuple[Check, Multipliers]:
    _, row_factors, column_factors = problem.balanced
    best, settled = _judged(problem, np.zeros(len(problem.active))), True
    if len(problem.active) and problem.gradient.any():
        best = _judged(problem, row_factors * rows.combination(-problem.gradient * column_factors))
    if len(problem.active) and best.error > TOLERANCE / 10:
        weighted = scale_columns(problem.matrix, 1 / best.scales)
        factors = inverse_or_one(row_max(weighted))
        found = _signed_fit(scale_rows(factors, weighted), -problem.gradient / best.scales, problem.signed)
        settled = found is not None
        if found is not None:
            best = min(best, _judged(problem, factors * found), key=lambda multipliers: multipliers.error)
    if best.error <= TOLERANCE:
        reason = "the Lagrangian's gradient vanishes on the variables that can move"
        return measured(
            True, reason if len(problem.columns) else "no variable can move: all are zero or fixed", best.error
        ), best
    if not settled:
        return measured(None, "the search for multipliers did not finish", best.error), best
    relative = abs(best.residuals / best.scales)
    worst = [j for j in np.argsort(-relative)[:20] if relative[j] > TOLERANCE]
    witness = {problem.functions.variables[problem.columns[j]].name: float(best.residuals[j]) for j in worst}
    return measured(
        False, f"no multipliers cancel the slope in {name_list(list(witness))}", best.error, witness=witness
    ), best


def _reduced_costs(problem: Tightened, multipliers: Array) -> Array:
    weights = problem.output_weights(multipliers)
    rows = np.flatnonzero(weights)
    return problem.reading.jacobian[rows].T @ weights[rows]


def named_multipliers(problem: Tightened, multipliers: Array) -> tuple[dict[str, float], dict[str, float]]:
    """Of the constraints, and of the bounds and zeros: each is the slope of the user's objective in its bound."""
    view, conditions = problem.reading.view, problem.conditions
    duals = -view.sign * problem.sides * multipliers + 0.0
    of_constraints, of_bounds = dict.fromkeys((row.constraint.name for row in view.rows), 0.0), dict[str, float]()
    for row, at in enumerate(problem.active):
        (of_constraints if conditions.kind[at] == CONSTRAINT else of_bounds)[problem.row_name(row)] = float(duals[row])
    costs = view.sign * _reduced_costs(problem, multipliers)
    for column in problem.zero_columns[np.isfinite(costs[problem.zero_columns])]:
        of_bounds[f"{problem.functions.variables[column].name} = 0"] = float(costs[column])
    return of_constraints, of_bounds


def alpha_threshold(problem: Tightened, multipliers: Array, penalty: Penalty) -> float | None:
    """The paper's alpha*: from there on, the point is stationary for the penalised problem."""
    reading, conditions = problem.reading, problem.conditions
    counting, columns = reading.view.counted.counting, problem.functions.entry_column
    if counting.is_combinatorial or not counting.cost.any():
        return None
    pulls = np.zeros(len(columns))
    plain = np.flatnonzero(problem.locked & (columns >= 0))
    plain = plain[(reading.lower < reading.upper)[columns[plain]]]
    pulls[plain] = _reduced_costs(problem, multipliers)[columns[plain]]
    rows = np.flatnonzero(conditions.kind[problem.active] == ZERO)
    pulls[conditions.index[problem.active[rows]]] = multipliers[rows]
    at_zeros = max_abs(pulls / minimisers(counting, penalty)[counting.unit_of])
    paid = np.flatnonzero(reading.on & (counting.cost > 0))
    prices, which = np.unique(counting.cost[paid], return_inverse=True)
    slopes = np.array([penalty.slope_at_zero(float(price)) for price in prices])[which]
    return finite_or_none(max(at_zeros, max_abs(slopes / counting.per_unit(abs(reading.entry_values))[paid])))
