"""The nonmonotone spectral projected gradient method of Birgin, Martinez and Raydan, in a diagonal metric."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array, largest
from ..numerics.clock import Clock
from ..numerics.nlp import DIVERGED, Outcome
from .projection import Region

Smooth = Callable[[Array], tuple[float, Callable[[], Array]]]
"""The value, and a function that gives the gradient."""
Prices = Callable[[Array], tuple[float, Array]]
"""The value of a term that is concave in |x|, and its slope in each |x_i|."""

_MEMORY = 10


@dataclass
class Descent:
    outcome: Outcome
    x: Array
    slope: Array  # the gradient, with the prices of the nonzero entries
    iterations: int


def fixed_prices(weights: Array) -> Prices:
    return lambda x: (float(weights @ abs(x)), weights)


def iteration_limit(options: dict[str, Any], work: float) -> int:
    """`max_iter`, the one option of the first-order engines. By default it falls as an evaluation gets dearer."""
    limit = options.get("max_iter", int(np.clip(2e9 / (work + 1), 100, 2000)))
    if set(options) - {"max_iter"} or not isinstance(limit, Integral) or limit < 1:
        raise ModelError(f"the engines spg and alm take only a positive max_iter in solver_options, not {options}")
    return int(limit)


def as_metric(diagonal: Array) -> Array:
    """Curvatures, with those that are missing or far from the rest replaced."""
    diagonal = abs(diagonal)
    known = (diagonal > 0) & (diagonal < 1e50)
    typical = float(np.median(diagonal[known])) if known.any() else 1.0
    return np.where(known, np.maximum(diagonal, 1e-4 * typical), typical)


def descend(
    smooth: Smooth, prices: Prices, region: Region, metric: Array, x: Array, tolerance: float, most: int, clock: Clock
) -> Descent:
    """Stops when a projected gradient step of length 1 is shorter than `tolerance`, which needs no multipliers."""
    x, root, spectral = region.project(x), np.sqrt(metric), 1.0
    (value, gradient_at), (price, weights) = smooth(x), prices(x)
    if not np.isfinite(value):
        return Descent(Outcome.FAILED, x, 0 * x, 0)
    gradient, recent, outcome = gradient_at(), deque([value + price], _MEMORY), Outcome.STALLED
    count = 0
    for count in range(most):
        if count % 4 == 0:
            if largest(root * (region.project(x - gradient / metric, weights / metric) - x)) <= tolerance:
                outcome = Outcome.CONVERGED
                break
            if clock.expired or largest(x) > DIVERGED:
                outcome = Outcome.STOPPED if clock.expired else Outcome.UNBOUNDED
                break
        target = region.project(x - spectral / metric * gradient, spectral / metric * weights)
        direction, length, trial = target - x, 1.0, target
        expected, reference = gradient @ direction + weights @ (abs(target) - abs(x)), max(recent)
        while True:
            (value, gradient_at), (price, trial_weights) = smooth(trial), prices(trial)
            if np.isfinite(value) and value + price <= reference + 1e-4 * length * expected + 1e-14 * abs(reference):
                break
            rise = value + price - recent[-1] - length * expected
            length *= float(np.clip(-expected * length / (2 * rise), 0.05, 0.5)) if 0 < rise < np.inf else 0.1
            if not length * largest(direction) > 1e-15 * largest(x) + 1e-30:
                return Descent(Outcome.STALLED, x, gradient + weights * np.sign(x), count)
            trial = x + length * direction
        step, change = trial - x, (new_gradient := gradient_at()) - gradient
        curvature = step @ change
        if curvature <= 0:
            spectral *= 10
        else:
            long, short = (
                step @ (metric * step) / curvature,
                curvature / (change[step != 0] ** 2 @ (1 / metric[step != 0])),
            )
            spectral = short if short < 0.5 * long else long
        x, gradient, weights, spectral = trial, new_gradient, trial_weights, float(np.clip(spectral, 1e-12, 1e14))
        recent.append(value + price)
    return Descent(outcome, x, gradient + weights * np.sign(x), count)
