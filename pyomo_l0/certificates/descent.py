"""Tries to refute stationarity: finds descent directions, and measures what a step gains on the user's model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, max_abs
from ..numerics.tolerances import TOLERANCE
from .given_point import GivenPoint
from .newton_step import FLAT, NewtonStep, QuadraticModel
from .restoration import EXACTLY, restore_feasibility
from .restricted_problem import RestrictedProblem
from .sizes import SOLVER_ERROR

_TANGENT = 1e-9  # the cosine up to which a direction is tangent to a constraint
_BEYOND_ERROR = 10  # a slope must exceed its error bound by this factor, since that bound is an estimate
_SHORTER, _SHORTENINGS = 0.25, 10
_LONGER, _LENGTHENINGS = 3.0, 8  # three Newton steps reach the minimum of a quartic


@dataclass(frozen=True)
class Gain:
    point: GivenPoint
    amount: float  # the decrease of the Lagrangian
    error: float  # the rounding error of `amount`
    predicted: float  # the decrease in the quadratic model


def possible_solver_error(problem: RestrictedProblem, step: NewtonStep | None) -> Array:
    """Returns for each column the move that may be a solver's error.

    A variable's size is guessed from what it does alone. Along a valley it moves much further for the same change of
    the objective, so its magnitude is then no offset.
    """
    if step is None:
        return problem.coarse
    has_curvature = abs(step.curvatures) > FLAT
    valley_lengths = np.sqrt(
        2 * problem.given.sizes.change * step.axes[:, has_curvature] ** 2 @ (1 / abs(step.curvatures[has_curvature]))
    )
    return np.maximum(problem.coarse, SOLVER_ERROR * np.minimum(abs(problem.given.x[problem.columns]), valley_lengths))


def refutes(model: QuadraticModel, direction: Array, multipliers: Array, solver_error: Array) -> bool:
    """Returns whether the direction is feasible and too steep for any point within `solver_error` to be stationary."""
    problem, feasibility = model.problem, model.problem.feasibility
    matrix, _, column_factors = problem.balanced
    across = matrix @ (direction / column_factors)
    tangent = abs(across) <= _TANGENT * np.linalg.norm(direction / column_factors)
    if not direction.any() or not (tangent | (problem.is_inequality & (across < 0))).all():
        return False
    slope = (problem.gradient + problem.exact_rows.T @ (multipliers * tangent)) @ direction
    error = model.hessian.slope_error_along(direction) + abs(multipliers * tangent) @ abs(problem.matrix @ direction)
    if not -slope > _BEYOND_ERROR * error + abs(model.hessian.times(direction)) @ solver_error:
        return False
    # The direction must not move towards a condition that may be active in other units.
    gaps = feasibility.nearest_bound - feasibility.values
    return not ((problem.rates(direction) * gaps)[problem.maybe_active] > 0).any()


def _longest_step(problem: RestrictedProblem, direction: Array) -> float:
    """Returns the step length at which the linearisation of an inactive condition is first reached."""
    feasibility, conditions = problem.feasibility, problem.conditions
    rates = problem.rates(direction)
    room = np.where(rates > 0, conditions.upper, conditions.lower) - feasibility.values
    moving = (rates != 0) & (abs(room) > feasibility.active_slack) & (room * rates > 0)
    return float((room[moving] / rates[moving]).min(initial=np.inf))


def best_step(model: QuadraticModel, direction: Array, multipliers: Array) -> Gain | None:
    """Returns the best feasible point found along the direction, or None if all are worse beyond rounding."""
    problem, conditions = model.problem, model.problem.conditions
    binding = (multipliers != 0) & problem.is_inequality
    lower, upper = conditions.lower.copy(), conditions.upper.copy()
    lower[problem.active[binding]] = upper[problem.active[binding]] = problem.targets[binding]
    tightened = replace(conditions, lower=lower, upper=upper)
    slope = (problem.gradient + problem.exact_rows.T @ multipliers) @ direction
    curvature = direction @ model.hessian.times(direction)
    has_minimum = curvature > 0 and slope < 0
    predicted = slope**2 / (2 * curvature) if has_minimum else np.inf

    def lagrangian(given: GivenPoint) -> tuple[float, float]:
        error = given.point.errors[0] + abs(multipliers) @ conditions.rounding(given)[problem.active]
        return given.point.varying_objective + multipliers @ problem.row_values(given.point), error

    start, start_error = lagrangian(problem.given)

    def gain_at(length: float) -> Gain | None:
        problem.user_model.clock.check()
        trial = restore_feasibility(problem.feasibility, problem.moved(length * direction), tightened, EXACTLY)
        if trial is None:
            return None
        value, error = lagrangian(trial)
        gain = Gain(trial, amount=start - value, error=start_error + error, predicted=predicted)
        return gain if gain.amount >= -gain.error else None

    longest = _longest_step(problem, direction)
    length = min(1.0, longest)
    for _ in range(_SHORTENINGS):
        if (best := gain_at(length)) is not None:
            break
        length, longest = length * _SHORTER, 0.0
    else:
        return None
    for _ in range(_LENGTHENINGS):
        if length >= longest:
            break
        length = min(_LONGER * length, longest)
        further = gain_at(length)
        if further is None or further.amount <= best.amount + (further.error if has_minimum else 0.0):
            break
        best = further
    return best


def natural_length(model: QuadraticModel, direction: Array) -> Array:
    """Returns the direction scaled to the quadratic model's minimum along it, or else to a variable's size."""
    slope, curvature = model.residual @ direction, direction @ model.hessian.times(direction)
    by_size = 1 / max_abs(direction / model.problem.sizes)
    return direction * (min(-slope / curvature, by_size / TOLERANCE) if curvature > 0 > slope else by_size)
