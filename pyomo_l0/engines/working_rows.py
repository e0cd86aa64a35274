"""A round of the augmented Lagrangian method on a large matrix: Newton steps on the rows near or past their bound.

With its violation minimised out, a row adds a Huber function. Only rows on its curved part enter the Hessian.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.matrix_problem import MatrixProblem, Rows

_NEWTON_STEPS = 2  # then the prices change, so more would be wasted
_MOST_PRODUCTS, _RESIDUAL = 20, 0.1  # of conjugate gradients
_STEP_ERROR = 0.05  # relative, in the line search


@dataclass
class WorkingRows:
    """Each row adds `price * huber(excess)`, whose slope rises from 0 to 1 over `width`."""

    rows: Rows
    sides: Array  # 1 at the upper bound, -1 at the lower
    prices: Array
    excess: Array
    width: float

    def multipliers(self, change: Array | float = 0.0) -> Array:
        return self.prices * np.clip((self.excess + change) / self.width, 0.0, 1.0)


def _newton_step(problem: MatrixProblem, working: WorkingRows, gradient: Array, diagonal: Array) -> tuple[Array, int]:
    """Returns the step by conjugate gradients, and their number. `diagonal` is the curvature without the rows."""
    curved = np.flatnonzero((working.excess > 0) & (working.excess <= working.width))
    weights, step, residual = working.prices[curved] / working.width, np.zeros(len(gradient)), -gradient
    with Rows.of(working.rows.matrix[curved], problem.shared) as rows:
        metric = diagonal + rows.column_squares(weights)
        inverse = np.divide(problem.is_free, metric, out=np.zeros(len(step)), where=metric > 0)
        direction = inverse * residual
        size = first_size = residual @ direction
        for count in range(_MOST_PRODUCTS):
            if size <= _RESIDUAL**2 * first_size:
                return step, count
            product = diagonal * direction + rows.transposed_times(weights * rows.times(direction))
            length = size / (direction @ product)
            step += length * direction
            residual -= length * product
            scaled = inverse * residual
            before, size = size, residual @ scaled
            direction = scaled + size / before * direction
    return step, _MOST_PRODUCTS


def _step_length(problem: MatrixProblem, working: WorkingRows, x: Array, step: Array, change: Array) -> float:
    """Returns the length of at most 1 at which the slope along the step turns."""
    from scipy.optimize import brentq

    at_x, growth = (problem.slope + problem.curvature * x) @ step, problem.curvature @ step**2

    def slope(length: float) -> float:
        return float(at_x + length * growth + working.multipliers(length * change) @ change)

    if slope(1.0) <= 0:
        return 1.0
    return brentq(slope, 0.0, 1.0, rtol=_STEP_ERROR) if slope(0.0) < 0 else 0.0


def descend(problem: MatrixProblem, working: WorkingRows, x: Array, damping: Array, clock: Clock) -> tuple[Array, int]:
    """Returns a better point and the number of inner iterations. The rows' excess follows the point."""
    iterations = 0
    for _ in range(_NEWTON_STEPS):
        if clock.expired:
            break
        of_rows = working.rows.transposed_times(working.sides * working.multipliers())
        gradient = problem.slope + problem.curvature * x + of_rows
        step, count = _newton_step(problem, working, gradient, problem.curvature + damping)
        change = working.sides * working.rows.times(step)
        length = _step_length(problem, working, x, step, change)
        x, iterations = x + length * step, iterations + count
        working.excess += length * change
    return x, iterations
