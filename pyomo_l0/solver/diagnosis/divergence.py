"""Explains why a solver's variables diverge: a ray, a distant minimum, or an objective that only levels off."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ...numerics.arrays import Array, inverse_or_one, max_abs
from ...numerics.magnitudes import row_max
from ...numerics.nlp import Nlp
from ..subproblems.refit import Diverged, Refitter
from .rays import has_ray

_STRIDE = 1e3  # the factor by which the variables may grow in one round
_HORIZON = 1e50  # in scaled units: no model intends such a value, and its square does not overflow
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


def _solved_within_a_stride(refitter: Refitter, nlp: Nlp, x: Array) -> Array | None:
    """Returns the best point that a solver finds if each variable may grow by the factor _STRIDE, or None."""
    sizes, jacobian = np.maximum(abs(x), 1.0), nlp.tape.at(x).jacobian()
    factors = inverse_or_one(row_max(jacobian, sizes))
    scaled = nlp.in_new_units(np.zeros(len(x)), sizes).with_outputs_times(factors)
    boxed = scaled.within(np.maximum(scaled.lower, -_STRIDE), np.minimum(scaled.upper, _STRIDE))
    result = refitter.solve_smooth(boxed, x / sizes, accurate=True)
    return result.x * sizes if result.is_feasible else None


def _further(refitter: Refitter, nlp: Nlp, x: Array) -> Array | None:
    """Returns the better of a solver's point and x with its huge values scaled up, which skips local minima."""
    stretched = nlp.clip(np.where(abs(x) > max_abs(x) / _STRIDE, _STRIDE * x, x))
    is_lower = nlp.is_feasible(stretched) and nlp.tape.at(stretched).values[0] < nlp.tape.at(x).values[0]
    points = [_solved_within_a_stride(refitter, nlp, x), stretched if is_lower else None]
    return min((z for z in points if z is not None), key=lambda z: nlp.tape.at(z).values[0], default=None)


def follow(refitter: Refitter, diverged: Diverged) -> FarPoint:
    """Continues from a huge feasible point, until the objective rises, levels off, or has fallen for very long."""
    nlp = refitter.nlp.within(*refitter.problem.bounds(diverged.state))
    x, clock = diverged.x, refitter.clock
    if has_ray(nlp, clock):
        return FarPoint(Ending.RAY, x)
    last_gain, levelling = 0.0, 0
    while max_abs(x) < _HORIZON and levelling < _ROUNDS_OF_LEVELLING and not clock.expired:
        if (further := _further(refitter, nlp, x)) is None:
            break
        if (abs(further) <= _STRIDE / 2 * np.maximum(abs(x), 1.0)).all():
            return FarPoint(Ending.FINITE, further)
        gain = nlp.tape.at(x).values[0] - nlp.tape.at(further).values[0]
        levelling = levelling + 1 if gain <= _LEVELLING * last_gain else 0
        x, last_gain = further, gain
    return FarPoint(Ending.FINITE if levelling else Ending.STILL_FALLING, x)
