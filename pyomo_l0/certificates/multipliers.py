"""Multipliers of the active constraints, and the duals, reduced costs and alpha* that follow from them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..modeling.penalties import Penalty
from ..modeling.reformulation import minimisers
from ..numerics.arrays import Array, Matrix, dense, filled_columns, max_abs
from ..numerics.clock import Clock
from ..numerics.least_squares import is_small
from ..results.certificate import finite_or_none
from .feasibility import CONSTRAINT, ZERO
from .linear_programs import solve_lp
from .restricted_problem import RestrictedProblem

_NNLS_STEPS = 20  # for each row; SciPy's 3 are too few for degenerate vertices
_ROUNDING = 1e-12  # of the largest balanced multiplier


def _nonnegative_least_squares(matrix: Matrix, target: Array, is_inequality: Array, clock: Clock) -> Array | None:
    """Returns the y for which A' y is nearest to `target`, with y >= 0 where `is_inequality`; None on a failure."""
    from scipy.optimize import nnls

    count, width = matrix.shape
    if is_small(2 * count, width):
        columns = dense(matrix).T
        try:
            y = nnls(np.hstack([columns, -columns[:, ~is_inequality]]), target, maxiter=_NNLS_STEPS * (count + 5))[0]
        except (RuntimeError, ValueError):  # out of iterations, or not finite
            return None
        y[np.flatnonzero(~is_inequality)] -= y[count:]
        return y[:count]
    # The 1-norm of the residual stands in for the 2-norm.
    slack, lower = sparse.eye_array(width), np.append(np.where(is_inequality, 0, -np.inf), np.zeros(2 * width))
    cost, rows = np.repeat([0.0, 1.0], [count, 2 * width]), sparse.hstack([matrix.T, slack, -slack], format="csr")
    bounds = np.column_stack([lower, np.full(len(lower), np.inf)])
    answer = solve_lp(cost, rows, target, np.zeros(width, dtype=bool), bounds, clock)
    return answer.x[:count] if answer.status == 0 else None


def least_squares_multipliers(problem: RestrictedProblem) -> Array:
    """Returns multipliers of the right signs for which the Lagrangian's gradient is least, or a start for them."""
    matrix, row_factors, column_factors = problem.balanced
    in_rows = filled_columns(matrix)
    target = -problem.gradient * column_factors * in_rows
    if not target.any():
        return np.zeros(len(problem.active))
    balanced = problem.rows.combination(target)
    slacks = np.where(problem.is_inequality, np.maximum(-problem.gaps, 0.0), 0.0) * row_factors
    can_choose = problem.rows.small and problem.rows.count > len(problem.rows.used) and slacks.any()
    if can_choose:  # a cost on the nearly active constraints moves the multipliers to the exactly active ones
        matrix = np.hstack([dense(matrix), np.diag(np.sqrt(slacks))[:, slacks > 0]])
        target = np.append(target, np.zeros(np.count_nonzero(slacks)))
    # If the LP fails or the rows cannot be factorised, the Newton step's active-set iterations settle the signs.
    has_wrong_signs = (balanced[problem.is_inequality] < -_ROUNDING * max_abs(balanced)).any()
    if can_choose or (has_wrong_signs and not problem.rows.needs_iterations):
        nonnegative = _nonnegative_least_squares(
            matrix, target / max_abs(target), problem.is_inequality, problem.user_model.clock
        )
        if nonnegative is not None:
            balanced = nonnegative * max_abs(target)
    if problem.rows.small:
        # A dense solve leaves rounding in every multiplier, which would give variables a false curvature and scale.
        balanced[abs(balanced) <= _ROUNDING * max_abs(balanced)] = 0.0
    return row_factors * np.where(problem.is_inequality, np.maximum(balanced, 0.0), balanced)


def _reduced_costs(problem: RestrictedProblem, multipliers: Array) -> Array:
    return problem.point.gradient(problem.output_weights(multipliers))


def _violation_columns(problem: RestrictedProblem) -> Array:
    """Returns the columns of the violation variables, whose reduced costs only repeat a constraint's multiplier."""
    return problem.user_model.column[problem.user_model.counted_constraints[0]]


def named_multipliers(problem: RestrictedProblem, multipliers: Array) -> tuple[dict[str, float], dict[str, float]]:
    """Returns the multipliers of the constraints, and those of the bounds and zeros, in Pyomo's signs."""
    view, conditions = problem.user_model.view.as_written, problem.conditions
    duals = -view.sign * problem.sides * multipliers + 0.0
    of_constraints = dict.fromkeys(problem.user_model.constraint_names[: len(view.rows)], 0.0)
    of_bounds: dict[str, float] = {}
    for row in np.flatnonzero(~problem.of_nonsmooth_terms).tolist():
        named = of_constraints if conditions.kind[problem.active[row]] == CONSTRAINT else of_bounds
        named[problem.row_name(row)] = float(duals[row])
    costs = view.sign * _reduced_costs(problem, multipliers)
    zeros, names = problem.zero_columns[np.isfinite(costs[problem.zero_columns])], problem.functions.names
    zeros = np.setdiff1d(zeros, _violation_columns(problem), assume_unique=True)
    of_bounds.update(zip((names[column] + " = 0" for column in zeros.tolist()), costs[zeros].tolist(), strict=True))
    return of_constraints, of_bounds


def named_reduced_costs(problem: RestrictedProblem, multipliers: Array) -> dict[str, float]:
    """Returns the reduced costs of the variables that a bound, a zero or a min_size fixes, by name."""
    is_constraint = problem.conditions.kind[problem.active] == CONSTRAINT
    fixing_rows = problem.exact_rows[np.flatnonzero(~is_constraint & (multipliers != 0))]
    fixed = np.union1d(problem.zero_columns, problem.columns[filled_columns(fixing_rows)])
    costs = problem.user_model.view.sign * _reduced_costs(problem, multipliers * is_constraint) + 0.0
    fixed = np.setdiff1d(fixed, _violation_columns(problem))
    fixed = fixed[(fixed < problem.user_model.written_variables) & np.isfinite(costs[fixed])]
    names = problem.functions.names
    return dict(zip((names[column] for column in fixed.tolist()), costs[fixed].tolist(), strict=True))


def alpha_threshold(problem: RestrictedProblem, multipliers: Array, penalty: Penalty) -> float | None:
    """Returns the paper's alpha*, from which on the point is stationary for the penalised problem."""
    user_model, given, conditions = problem.user_model, problem.given, problem.conditions
    sparsity, columns = user_model.sparsity, problem.functions.entry_column
    if sparsity.is_combinatorial or not sparsity.cost.any():
        return None
    of_zeros = np.zeros(len(columns))
    plain = np.flatnonzero(problem.fixed_zeros & (columns >= 0))
    plain = plain[(user_model.lower < user_model.upper)[columns[plain]]]
    of_zeros[plain] = _reduced_costs(problem, multipliers)[columns[plain]]
    rows = np.flatnonzero(conditions.kind[problem.active] == ZERO)
    of_zeros[conditions.index[problem.active[rows]]] = multipliers[rows]
    at_zeros = max_abs(of_zeros / minimisers(sparsity, penalty)[sparsity.indicator_of])
    paid = np.flatnonzero(given.on & (sparsity.cost > 0))
    costs, which = np.unique(sparsity.cost[paid], return_inverse=True)
    slopes = np.array([penalty.slope_at_zero(float(cost)) for cost in costs])[which]
    return finite_or_none(max(at_zeros, max_abs(slopes / sparsity.per_indicator(abs(given.entry_values))[paid])))
