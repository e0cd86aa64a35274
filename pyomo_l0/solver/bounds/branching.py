"""Chooses the indicator to branch on by pseudocosts: the gains in the bound, per unit, of earlier branchings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .choices import OPEN
from .nodes import Relaxed

INTEGRALITY = 1e-6  # a relaxed indicator this close to 0 or 1 is integral
_PRIOR = 0.1  # the weight of the mean over all indicators, relative to one observation of the indicator itself
_LEAST_GAIN = 1e-3  # of the largest; a product would otherwise ignore one child where the other gains nothing


class Branch(NamedTuple):
    """How a node came from its parent."""

    indicator: int
    is_on: bool
    distance: float  # by which the relaxed indicator had to move


class Pseudocosts:
    def __init__(self, indicators: int) -> None:
        self._gains, self._counts = np.zeros((2, 2, indicators))

    def record(self, branch: Branch, gain: float) -> None:
        if branch.distance > INTEGRALITY and np.isfinite(gain):
            self._gains[int(branch.is_on), branch.indicator] += max(gain, 0.0) / branch.distance
            self._counts[int(branch.is_on), branch.indicator] += 1

    def best(self, choices: Array, relaxed: Relaxed) -> int:
        """Returns an open indicator, and a fractional one if there is any."""
        indicators = np.flatnonzero(choices == OPEN)
        on, reduced_costs = relaxed.on[indicators], relaxed.reduced_costs[indicators]
        scores = on  # switching off the largest relaxed indicator tends to raise the bound the most
        if self._counts.any(axis=1).all():
            means = self._gains.sum(axis=1, keepdims=True) / self._counts.sum(axis=1, keepdims=True)
            rates = (self._gains[:, indicators] + _PRIOR * means) / (self._counts[:, indicators] + _PRIOR)
            gains = rates * [on, 1 - on]
            scores = np.maximum(gains, _LEAST_GAIN * gains.max()).prod(axis=0)
        return int(indicators[np.lexsort((reduced_costs, -scores, np.minimum(on, 1 - on) <= INTEGRALITY))[0]])
