"""Sees where a function that never stops falling, such as exp(-x), has become too flat to be followed.

There the slope is zero to every digit, though no stationary point is near.
"""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, dense
from ..numerics.tolerances import TOLERANCE
from .uncertainty import CLEAR, Uncertainty

_LONG = 0.1  # the relative change of a function's slope that shows a step to be long, whatever its units


def saturates(uncertainty: Uncertainty, held: Array) -> bool:
    problem, model, step = uncertainty.problem, uncertainty.model, uncertainty.step
    point, functions = problem.point, problem.functions.structure.functions
    monotone = [(f, place) for f, place in problem.functions.monotone if model.hessian.on_functions[f]]
    if not monotone:
        return False
    arguments = point.slopes_of([functions[f].arguments[place] for f, place in monotone], problem.columns)
    first = abs(np.array([point.locals[f][1][place] for f, place in monotone]))
    second = abs(np.array([point.locals[f][2][place][place] for f, place in monotone]))
    if (second * abs(arguments @ step.newton) > _LONG * first).any():
        return True

    # Along an axis, the function's slope can be lost in the error of the whole slope, and a long step with it.
    along, weights = abs(dense(arguments @ step.axes)), abs(model.hessian.on_functions[[f for f, _ in monotone]])
    moves = along > TOLERANCE * (abs(arguments) @ model.scale)[:, None]
    lost = moves & ((weights * first)[:, None] * along <= step.slope_errors)
    if not lost.any():
        return False
    flat = abs(step.curvatures) <= CLEAR * uncertainty.on_cone(held)
    hidden_step = step.slope_errors / abs(step.curvatures)
    return bool((lost & (flat | (second[:, None] * along * hidden_step > _LONG * first[:, None]))).any())
