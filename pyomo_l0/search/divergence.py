"""What it means when a solver's variables run off: a ray, a distant minimum, or an objective that only levels off."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..numerics.arrays import Array, inverse_or_one, max_abs
from ..numerics.magnitudes import row_max
from ..numerics.nlp import Nlp
from .rays import has_ray
from .refit import Diverged, Refitter

_STRIDE = 1e3  # the factor by which the variables may grow in one round
_HORIZON = 1e50  # in scaled units: no model means such a value, and its square is still a number
_LEVELLING = 0.5  # gains that shrink to this share in each round add up to a finite sum
_ROUNDS_OF_LEVELLING = 3


class Ending(Enum):
    RAY = "ray"  # the objective is proven to fall without end
    STILL_FALLING = "still falling"
    FINITE = "finite"  # at a minimum, or where the objective has levelled off


@dataclass(frozen=True)
class FarPoint:
    ending: Ending
    x: Array


def _further(refitter: Refitter, nlp: Nlp, x: Array) -> tuple[Array, bool] | None:
    """The best point within one stride of x, solved in units of x's own sizes, and whether the stride held it back."""
    sizes, jacobian = np.maximum(abs(x), 1.0), nlp.tape.at(x).jacobian()
    factors = inverse_or_one(row_max(jacobian, sizes))
    scaled = nlp.in_new_units(np.zeros(len(x)), sizes).with_outputs_times(factors)
    boxed = scaled.within(np.maximum(scaled.lower, -_STRIDE), np.minimum(scaled.upper, _STRIDE))
    found = refitter.solve_smooth(boxed, x / sizes, accurate=True)
    if not found.is_feasible:
        return None
    return found.x * sizes, bool((abs(found.x) > _STRIDE / 2).any())


def follow(refitter: Refitter, diverged: Diverged) -> FarPoint:
    """From a feasible point far out, in strides, until the objective turns, levels off, or has fallen for very long."""
    nlp, x, clock = refitter.nlp.within(*refitter.problem.bounds(diverged.state)), diverged.x, refitter.clock
    if has_ray(nlp, clock):
        return FarPoint(Ending.RAY, x)
    value, last_gain, levelling = nlp.tape.at(x).values[0], 0.0, 0
    while max_abs(x) < _HORIZON and levelling < _ROUNDS_OF_LEVELLING and not clock.expired:
        further = _further(refitter, nlp, x)
        if further is None:
            return FarPoint(Ending.FINITE if levelling else Ending.STILL_FALLING, x)
        gain = value - nlp.tape.at(further[0]).values[0]
        x, value, held_back = further[0], value - gain, further[1]
        if not held_back:
            return FarPoint(Ending.FINITE, x)
        levelling, last_gain = levelling + 1 if gain <= _LEVELLING * last_gain else 0, gain
    return FarPoint(Ending.FINITE if levelling else Ending.STILL_FALLING, x)
