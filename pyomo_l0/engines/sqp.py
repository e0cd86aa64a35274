"""Sequential quadratic programming with exact Hessians, for the small dense problems on a support.

An active-set method lands exactly on bounds, and needs one step for a quadratic problem.
"""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, dense, largest
from ..numerics.clock import Clock
from ..numerics.nlp import DIVERGED, Nlp, Outcome, Solution, lagrangian
from .qp import is_safely_convex, solve_qp


def convexified(hessian: Array, pinned: Array, least: float) -> tuple[Array, Array]:
    """A positive definite Hessian, and the weight w_i with which it holds the square of each pinned row.

    Curvature across pinned rows leaves the step as it is; only what remains negative is mirrored.
    """
    diagonal = abs(hessian.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 1e-12 * diagonal.max(), diagonal, max(largest(diagonal), least)))
    rows = pinned * scale
    weights = 10.0 / np.maximum((rows**2).sum(axis=1), 1e-12) * (diagonal.max() > 0)
    scaled = scale[:, None] * hessian * scale + rows.T @ (weights[:, None] * rows)
    if not is_safely_convex(scaled):
        values, vectors = np.linalg.eigh(scaled)
        scaled = (vectors * np.maximum(abs(values), 1e-6)) @ vectors.T
    return scaled / scale[:, None] / scale, weights


def solve_sqp(nlp: Nlp, start: Solution, precision: float, iterations: int, clock: Clock) -> Solution:
    """Stops after a step that is tiny, or whose predicted gain is below `precision`."""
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
        reach = max(1.0, largest(x))
        if not np.isfinite(hessian.sum() + jacobian.sum()) or largest(hessian) > 1e50:
            return finish(Outcome.FAILED, count)
        exact = is_safely_convex(hessian)
        pinned, weights = np.flatnonzero(equalities | (multipliers != 0)), np.zeros(0)
        if not exact:
            hessian, weights = convexified(hessian, matrix[pinned], largest(slope) / reach or 1.0)
            # Centre the added squares on the bounds, where the pinned rows will end.
            ends = np.where(multipliers > 0, nlp.row_upper, nlp.row_lower)[pinned] - body[pinned]
            slope = slope - matrix[pinned].T @ (weights * ends)
        radius = np.inf if nlp.is_qp else 10 * reach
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
        price = max(2 * largest(multipliers), price / 2, 1e-8)
        merit = point.values[0] + price * violation
        expected = min(jacobian[0] @ step - price * violation, 0.0)
        trial, length = nlp.tape.at(target), 1.0
        while True:
            reached = trial.values[0] + price * abs(nlp.excess(trial.values)).sum()
            if trial.defined and reached <= merit + 1e-4 * length * expected + 1e-13 * (abs(merit) + price):
                break
            if length == 1 and trial.defined and nlp.nonlinear_rows.any():
                # A second-order correction, or curved constraints would reject good steps near the solution.
                shift = np.concatenate([np.zeros(size), trial.values[1:] - body - matrix @ step])
                corrected = solve_qp(hessian, slope, matrix, lower - shift, upper - shift)
                target, length = (target if corrected is None else nlp.clip(x + corrected[0])), 0.999
            elif length < 1e-7:
                return finish(Outcome.CONVERGED if gain < 1e-9 * abs(merit) else Outcome.STALLED, count)
            else:
                length /= 2
                target = nlp.clip(x + length * step)
            trial = nlp.tape.at(target)
        x, point = target, trial
        if largest(x) > DIVERGED:
            return finish(Outcome.UNBOUNDED if gain > 1e-3 else Outcome.STALLED, count)
        if largest(step) <= 1e-9 * largest(x) + 1e-14 or (gain <= precision and nlp.is_feasible(x, point)):
            return finish(Outcome.CONVERGED, count)
        if clock.expired:
            return finish(Outcome.STOPPED, count)
    return finish(Outcome.STALLED, iterations)
