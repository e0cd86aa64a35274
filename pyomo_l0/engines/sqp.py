"""Sequential quadratic programming with exact Hessians, for the small dense problems on a support.

An active-set method lands exactly on bounds, and needs one step for a quadratic problem.
"""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, dense, max_abs
from ..numerics.clock import Clock
from ..numerics.nlp import DIVERGED, Nlp, Outcome, Solution, lagrangian
from .qp import is_safely_convex, solve_qp

_NEGLIGIBLE = 1e-12  # beside the largest of its kind
_SPRING = 10.0  # on a pinned row, against curvatures of 1: enough to outweigh a negative one
_LEAST_EIGENVALUE = 1e-6  # of the scaled Hessian, so that DAQP's factorisation stays accurate
_STEEP = 1e50  # a curvature that stands for an infinite one
_TRUST = 10  # a step may be this many times the largest variable
_LEAST_PRICE = 1e-8  # of a violation in the merit function, where all multipliers are zero
_SUFFICIENT_DECREASE, _SHORTEST_STEP = 1e-4, 1e-7  # Armijo's rule, with the usual values
_CORRECTED = 0.999  # the length that marks a full step with its correction
_MERIT_ROUNDING = 1e-13
_SETTLED, _ZERO_STEP = 1e-9, 1e-14  # a relative step or gain whose successor would be rounding; an absolute one
STILL_FALLING = 1e-3  # a gain, in units of rho, that tells a ray from a flat direction


def convexified(hessian: Array, pinned: Array, least: float) -> tuple[Array, Array]:
    """A positive definite Hessian, and the weight w_i with which it holds the square of each pinned row.

    Curvature across pinned rows leaves the step as it is; only what remains negative is mirrored.
    """
    diagonal = abs(hessian.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > _NEGLIGIBLE * diagonal.max(), diagonal, max(max_abs(diagonal), least)))
    rows = pinned * scale
    weights = _SPRING / np.maximum((rows**2).sum(axis=1), _NEGLIGIBLE) * (diagonal.max() > 0)
    scaled = scale[:, None] * hessian * scale + rows.T @ (weights[:, None] * rows)
    if not is_safely_convex(scaled):
        values, vectors = np.linalg.eigh(scaled)
        scaled = (vectors * np.maximum(abs(values), _LEAST_EIGENVALUE)) @ vectors.T
    return scaled / scale[:, None] / scale, weights


def solve_sqp(
    nlp: Nlp, start: Solution, *, precision: float, iterations: int, clock: Clock, share: float = 0.0
) -> Solution:
    """Stops after a step that is tiny, or whose predicted gain is below `precision` plus this `share` of the value."""
    x, multipliers = nlp.clip(start.x), start.multipliers
    point, price, size = nlp.tape.at(x), 0.0, nlp.tape.size
    equalities = nlp.row_lower == nlp.row_upper

    def finish(outcome: Outcome, count: int) -> Solution:
        return Solution(outcome, x, multipliers, iterations=count)

    if not point.defined:
        return finish(Outcome.FAILED, 0)
    for count in range(1, iterations + 1):
        jacobian, hessian = dense(point.jacobian()), dense(point.hessian(lagrangian(multipliers)))
        slope, matrix, body = jacobian[0], np.ascontiguousarray(jacobian[1:]), point.values[1:]
        reach = max(1.0, max_abs(x))
        if not np.isfinite(hessian.sum() + jacobian.sum()) or max_abs(hessian) > _STEEP:
            return finish(Outcome.FAILED, count)
        exact = is_safely_convex(hessian)
        pinned, weights = np.flatnonzero(equalities | (multipliers != 0)), np.zeros(0)
        if not exact:
            hessian, weights = convexified(hessian, matrix[pinned], max_abs(slope) / reach or 1.0)
            # Centre the added squares on the bounds, where the pinned rows will end.
            ends = np.where(multipliers > 0, nlp.row_upper, nlp.row_lower)[pinned] - body[pinned]
            slope = slope - matrix[pinned].T @ (weights * ends)
        radius = np.inf if nlp.is_qp else _TRUST * reach
        lower = np.concatenate([np.maximum(nlp.lower - x, -radius), nlp.row_lower - body])
        upper = np.concatenate([np.minimum(nlp.upper - x, radius), nlp.row_upper - body])
        answer = solve_qp(hessian, slope, matrix, lower, upper)
        if answer is None:
            return finish(Outcome.INFEASIBLE, count)
        step, on_bounds, multipliers = answer[0], answer[1][:size], answer[1][size:]
        target = np.where((on_bounds > 0) & (upper[:size] < radius), nlp.upper, x + step)
        target = nlp.clip(np.where((on_bounds < 0) & (lower[:size] > -radius), nlp.lower, target))
        if exact and nlp.is_qp:
            x = target
            return finish(Outcome.CONVERGED, count)

        gain, violation = step @ hessian @ step, abs(nlp.excess(point.values)).sum()
        price = max(2 * max_abs(multipliers), price / 2, _LEAST_PRICE)
        merit = point.values[0] + price * violation
        expected = min(jacobian[0] @ step - price * violation, 0.0)
        trial, length = nlp.tape.at(target), 1.0
        while True:
            reached = trial.values[0] + price * abs(nlp.excess(trial.values)).sum()
            allowed = merit + _SUFFICIENT_DECREASE * length * expected + _MERIT_ROUNDING * (abs(merit) + price)
            if trial.defined and reached <= allowed:
                break
            if length == 1 and trial.defined and nlp.nonlinear_rows.any():
                # A second-order correction, or curved constraints would reject good steps near the solution.
                shift = np.concatenate([np.zeros(size), trial.values[1:] - body - matrix @ step])
                corrected = solve_qp(hessian, slope, matrix, lower - shift, upper - shift)
                target, length = (target if corrected is None else nlp.clip(x + corrected[0])), _CORRECTED
            elif length < _SHORTEST_STEP:
                return finish(Outcome.CONVERGED if gain < _SETTLED * abs(merit) else Outcome.STALLED, count)
            else:
                length /= 2
                target = nlp.clip(x + length * step)
            trial = nlp.tape.at(target)
        x, point = target, trial
        if max_abs(x) > DIVERGED:
            is_falling = gain > STILL_FALLING and point.gradient(nlp.objective_only) @ x < 0
            return finish(Outcome.UNBOUNDED if is_falling else Outcome.STALLED, count)
        gains_little = gain <= precision + share * abs(merit)
        if max_abs(step) <= _SETTLED * max_abs(x) + _ZERO_STEP or (gains_little and nlp.is_feasible(x, point)):
            return finish(Outcome.CONVERGED, count)
        if clock.expired:
            return finish(Outcome.STOPPED, count)
    return finish(Outcome.STALLED, iterations)
