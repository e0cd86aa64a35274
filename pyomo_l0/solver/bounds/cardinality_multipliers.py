"""The prices of max_nonzeros and min_nonzeros. Each is a row in the QP of a step, which gives its next price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array

_MOST_FACTOR = 4.0  # by which one step changes the price on which the knees rest


@dataclass(frozen=True)
class Counts:
    """The rows `matrix @ on <= room`, on the relaxed indicators of the working set's variables."""

    matrix: Array
    room: Array
    prices: Array

    def next_prices(self, multipliers: Array, knee_prices: Array, has_no_knee_without_price: Array) -> Array:
        """Returns the multipliers, as far as the envelope at the present prices can stand for theirs."""
        typical = np.maximum(self.prices, knee_prices.mean() if len(knee_prices) else 0.0)
        least = self.prices / _MOST_FACTOR * (self.matrix @ has_no_knee_without_price > self.room)
        return np.clip(multipliers, least, self.prices + (_MOST_FACTOR - 1) * typical)


def first_price(gains: Array, room: float) -> float:
    """Returns a price for a limit whose members have none: the gain of the best that it has no room for."""
    gains = np.sort(gains[np.isfinite(gains)])[::-1]
    return float(gains[min(int(room), len(gains) - 1)] or gains[0] or 1.0) if len(gains) else 1.0
