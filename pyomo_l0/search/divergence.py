"""What it means when a solver's variables run off: a ray, a distant minimum, or an objective that only levels off."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np
from scipy import sparse

from ..engines.highs import Highs, LinearProgram
from ..engines.large import solve_large
from ..engines.presolve import cold_start, solve_reduced
from ..numerics.arrays import Array, inverse_or_one, max_abs
from ..numerics.clock import Clock
from ..numerics.magnitudes import row_max
from ..numerics.nlp import Nlp
from ..numerics.tolerances import ROUNDING

_CANCELLED = 2 * ROUNDING  # of its terms: a sum of a basic solution that is zero but for rounding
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


def pulls_without_resistance(nlp: Nlp) -> bool:
    """Whether a curved objective is linear in some variable that has no bound where it gains."""
    if nlp.is_linear:
        return False
    slopes = nlp.linear_objective() * ~nlp.tape.nonlinear_variables
    return bool(np.isinf(np.where(slopes > 0, nlp.lower, nlp.upper))[slopes != 0].any())


def has_ray(nlp: Nlp, clock: Clock) -> bool:
    """Whether the objective falls along a direction that keeps the bounds, the rows and every nonlinear term."""
    tape = nlp.tape
    linear = sparse.csr_array(tape.outputs.parts.get(0, (nlp.rows + 1, tape.size)))
    arguments = [sparse.csr_array(a.parts[0]) for layer in tape.layers for a in layer.arguments if 0 in a.parts]
    matrix, cost = sparse.vstack([linear[1:], *arguments], format="csr"), linear[[0]].toarray()[0]
    constant = np.zeros(matrix.shape[0] - nlp.rows)
    program = LinearProgram(
        cost=cost / (max_abs(cost) or 1.0),
        matrix=matrix,
        row_lower=np.append(np.where(np.isfinite(nlp.row_lower), 0.0, -np.inf), constant),
        row_upper=np.append(np.where(np.isfinite(nlp.row_upper), 0.0, np.inf), constant),
        lower=np.where(np.isfinite(nlp.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(nlp.upper), 0.0, 1.0),
    )
    found = Highs(program, clock).solve().x
    if found is None:
        return False
    # HiGHS's tolerance is absolute, and would pass a long chain of small factors. Here each row is held to its terms.
    ray = np.clip(found, program.lower, program.upper)
    rates, rounding = matrix @ ray, _CANCELLED * (abs(matrix) @ abs(ray))
    holds = (rates >= program.row_lower - rounding) & (rates <= program.row_upper + rounding)
    return bool(holds.all() and cost @ ray < -_CANCELLED * (abs(cost) @ abs(ray)))


def _further(nlp: Nlp, x: Array, clock: Clock) -> tuple[Array, bool] | None:
    """The best point within one stride of x, solved in units of x's own sizes, and whether the stride held it back."""
    sizes, jacobian = np.maximum(abs(x), 1.0), nlp.tape.at(x).jacobian()
    factors = inverse_or_one(row_max(jacobian, sizes))
    scaled = nlp.in_new_units(np.zeros(len(x)), sizes).with_outputs_times(factors)
    boxed = scaled.within(np.maximum(scaled.lower, -_STRIDE), np.minimum(scaled.upper, _STRIDE))
    found = solve_reduced(partial(solve_large, clock=clock), boxed, cold_start(boxed, x / sizes))
    if not found.outcome.usable:
        return None
    return found.x * sizes, bool((abs(found.x) > _STRIDE / 2).any())


def follow(nlp: Nlp, x: Array, clock: Clock) -> FarPoint:
    """From a feasible point far out, in strides, until the objective turns, levels off, or has fallen for very long."""
    if has_ray(nlp, clock):
        return FarPoint(Ending.RAY, x)
    value, last_gain, levelling = nlp.tape.at(x).values[0], 0.0, 0
    while max_abs(x) < _HORIZON and levelling < _ROUNDS_OF_LEVELLING and not clock.expired:
        further = _further(nlp, x, clock)
        if further is None:
            return FarPoint(Ending.FINITE if levelling else Ending.STILL_FALLING, x)
        gain = value - nlp.tape.at(further[0]).values[0]
        x, value, held_back = further[0], value - gain, further[1]
        if not held_back:
            return FarPoint(Ending.FINITE, x)
        levelling, last_gain = levelling + 1 if gain <= _LEVELLING * last_gain else 0, gain
    return FarPoint(Ending.FINITE if levelling else Ending.STILL_FALLING, x)
