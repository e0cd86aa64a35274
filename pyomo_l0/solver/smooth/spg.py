"""The nonmonotone spectral projected gradient method of Birgin, Martinez and Raydan, in a diagonal metric."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, max_abs
from ...numerics.clock import Clock
from ...numerics.nlp import DIVERGED, Outcome
from .projection import Region

Smooth = Callable[[Array], tuple[float, Callable[[], Array]]]
"""Returns the value, and a function that gives the gradient."""
ConcaveTerm = Callable[[Array], tuple[float, Array]]
"""Returns the value of a term that is concave in |x|, and its slope in each |x_i|, which is an l1 weight."""

# The values that the method's authors recommend.
_MEMORY, _SUFFICIENT_DECREASE = 10, 1e-4
_BACKTRACK_LEAST, _BACKTRACK_MOST, _BACKTRACK_BLIND = 0.05, 0.5, 0.1  # bounds on the interpolated step, and without one
_SHORTEST, _LONGEST = 1e-12, 1e14  # spectral steps
_GROWTH_IF_CONCAVE = 10
_PREFER_SHORT = 0.5  # where the two spectral steps differ this much, the short one damps the stiff directions
_TEST_EVERY = 4  # the stopping test costs a projection
_VALUE_NOISE, _TINY_STEP = 1e-14, 1e-15  # relative, of values and of points
_OPERATIONS, _FEWEST, _MOST = 2e9, 100, 2000  # iterations: as many as take some seconds
_LEAST_METRIC, _STEEP = 1e-4, 1e50  # a flatter variable would take huge steps; a steeper one has no curvature at all


@dataclass
class Descent:
    """The point at which a descent method ended."""

    outcome: Outcome
    x: Array
    slope: Array  # the gradient, with the l1 weights of the nonzero entries
    iterations: int


def fixed_l1_weights(weights: Array) -> ConcaveTerm:
    return lambda x: (float(weights @ abs(x)), weights)


def iteration_limit(options: dict[str, Any], work: float) -> int:
    """Returns `max_iter`, the one option of the first-order engines. The default falls as `work` grows."""
    limit = options.get("max_iter", int(np.clip(_OPERATIONS / (work + 1), _FEWEST, _MOST)))
    if set(options) - {"max_iter"} or not isinstance(limit, Integral) or limit < 1:
        raise ModelError(f"the engines spg and alm take only a positive max_iter in solver_options, not {options}")
    return int(limit)


def as_metric(diagonal: Array) -> Array:
    """Returns the curvatures as a metric, with those that are missing or far from the rest replaced."""
    diagonal = abs(diagonal)
    known = (diagonal > 0) & (diagonal < _STEEP)
    typical = float(np.median(diagonal[known])) if known.any() else 1.0
    return np.where(known, np.maximum(diagonal, _LEAST_METRIC * typical), typical)


def descend(
    smooth: Smooth,
    term: ConcaveTerm,
    region: Region,
    metric: Array,
    x: Array,
    *,
    tolerance: float,
    most: int,
    clock: Clock,
) -> Descent:
    """Descends from x until a projected gradient step is shorter than `tolerance`, a test without multipliers."""
    x, root = region.project(x), np.sqrt(metric)
    value, gradient_at = smooth(x)
    term_value, weights = term(x)
    if not np.isfinite(value):
        return Descent(Outcome.FAILED, x, 0 * x, 0)
    gradient = gradient_at()
    recent = deque([value + term_value], _MEMORY)
    spectral = 1.0
    outcome, count = Outcome.STALLED, 0
    for count in range(most):
        if count % _TEST_EVERY == 0:
            if max_abs(root * (region.project(x - gradient / metric, weights / metric) - x)) <= tolerance:
                outcome = Outcome.CONVERGED
                break
            if clock.expired or max_abs(x) > DIVERGED:
                outcome = Outcome.STOPPED if clock.expired else Outcome.UNBOUNDED
                break
        target = region.project(x - spectral / metric * gradient, spectral / metric * weights)
        direction, length, trial = target - x, 1.0, target
        expected = gradient @ direction + weights @ (abs(target) - abs(x))
        reference = max(recent)
        while True:
            value, gradient_at = smooth(trial)
            term_value, trial_weights = term(trial)
            allowed = reference + _SUFFICIENT_DECREASE * length * expected + _VALUE_NOISE * abs(reference)
            if np.isfinite(value) and value + term_value <= allowed:
                break
            rise = value + term_value - recent[-1] - length * expected
            if 0 < rise < np.inf:
                length *= float(np.clip(-expected * length / (2 * rise), _BACKTRACK_LEAST, _BACKTRACK_MOST))
            else:
                length *= _BACKTRACK_BLIND
            if not length * max_abs(direction) > _TINY_STEP * max_abs(x) + _TINY_STEP**2:
                return Descent(Outcome.STALLED, x, gradient + weights * np.sign(x), count)
            trial = x + length * direction
        new_gradient = gradient_at()
        step, change = trial - x, new_gradient - gradient
        curvature = step @ change
        if curvature <= 0:
            spectral *= _GROWTH_IF_CONCAVE
        else:
            long = step @ (metric * step) / curvature
            short = curvature / (change[step != 0] ** 2 @ (1 / metric[step != 0]))
            spectral = short if short < _PREFER_SHORT * long else long
        x, gradient, weights = trial, new_gradient, trial_weights
        spectral = float(np.clip(spectral, _SHORTEST, _LONGEST))
        recent.append(value + term_value)
    return Descent(outcome, x, gradient + weights * np.sign(x), count)
