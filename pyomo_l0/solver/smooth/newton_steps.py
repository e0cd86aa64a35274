"""The direction and the length of a Newton step on a convex, piecewise quadratic function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...numerics.arrays import Array

LinearMap = Callable[[Array], Array]

_LONGEST_STEP = 1e60  # a step can be too short by orders of magnitude, where only damping gives it curvature


def newton_direction(
    hessian: LinearMap, preconditioner: LinearMap, gradient: Array, residual: float, most_products: int
) -> tuple[Array, int]:
    """Returns the direction by conjugate gradients, and the number of products with the Hessian.

    The iterations stop at the share `residual` of the first residual, in the preconditioner's norm. SciPy's would use
    the plain norm, which depends on the units of the variables.
    """
    step, rest = np.zeros(len(gradient)), -gradient
    direction = preconditioner(rest)
    size = first_size = rest @ direction
    for count in range(most_products):
        if size <= residual**2 * abs(first_size):
            return step, count
        product = hessian(direction)
        length = size / (direction @ product)
        step += length * direction
        rest -= length * product
        scaled = preconditioner(rest)
        before, size = size, rest @ scaled
        direction = scaled + size / before * direction
    return step, most_products


def step_length(
    slope_at: Callable[..., float], arguments: tuple[Any, ...], error: float, may_exceed_one: bool
) -> float:
    """Returns the length at which `slope_at(length, *arguments)` turns positive, within this relative error.

    SciPy keeps its function in a reference cycle, so large arrays must come as `arguments` and not in a closure.
    """
    from scipy.optimize import brentq

    shorter, longer = 0.0, 1.0
    while slope_at(longer, *arguments) <= 0:
        if not may_exceed_one or longer >= _LONGEST_STEP:
            return longer
        shorter, longer = longer, 10 * longer
    if not slope_at(shorter, *arguments) < 0:
        return shorter
    return brentq(slope_at, shorter, longer, arguments, xtol=np.finfo(float).tiny, rtol=error, disp=False)
