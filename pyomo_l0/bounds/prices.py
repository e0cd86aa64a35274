"""The prices of max_nonzeros and min_nonzeros. Each gives a bound, which is concave in it."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .choices import OFF, OPEN
from .dual import Dual, Rows

_MOST_FACTOR = 4.0  # by which one step changes a price that has not been bracketed


class PriceSearch:
    """Moves one price at a time, towards the one at which the relaxed indicators just fill their count."""

    def __init__(self, rows: Rows, choices: Array, prices: Array) -> None:
        self._rows, self._choices, self.prices = rows, choices, prices
        self._row = -1
        self._ends: dict[bool, tuple[float, float]] = {}  # the price and the excess, by whether that is positive

    def moved(self, on: Array, dual: Dual, accuracy: float) -> bool:
        """Moves one price, and returns False if none is worth moving."""
        excess = self._rows.counts @ on - self._rows.most
        excess[(self.prices == 0) & (excess < 0)] = 0.0
        if not excess.any():
            return False
        row = int(np.argmax(abs(excess)))
        if row != self._row:
            self._row, self._ends = row, {}
        price = float(self.prices[row])
        self._ends[bool(excess[row] > 0)] = (price, float(excess[row]))
        target = self._between_the_ends() if len(self._ends) == 2 else self._beyond(price, float(excess[row]), on, dual)
        gain = (target - price) * excess[row] / 2
        if price and gain <= accuracy:
            return False
        self.prices = self.prices.copy()
        self.prices[row] = target
        return target != price

    def _between_the_ends(self) -> float:
        (low, above), (high, below) = self._ends[True], self._ends[False]
        share = np.clip(above / (above - below), 0.1, 0.9)
        return float((np.sqrt(low) + share * (np.sqrt(high) - np.sqrt(low))) ** 2)

    def _beyond(self, price: float, excess: float, on: Array, dual: Dual) -> float:
        """Returns the next price, before a bracket. A fractional indicator goes with one over its price's root."""
        members = (self._rows.counts[self._row] != 0) & (self._choices == OPEN)
        if not price:
            room = int(
                abs(
                    self._rows.most[self._row]
                    - self._rows.counts[self._row] @ ((self._choices != OPEN) & (self._choices != OFF))
                )
            )
            margins = np.sort(
                abs(dual.margins[members & np.isfinite(dual.margins) & ((on > 0) == (self._rows.most[self._row] >= 0))])
            )[::-1]
            return float(margins[min(room, len(margins) - 1)] or margins[0] or 1.0) if len(margins) else 1.0
        fractional = float(on[members & (on < 1)].sum())
        factor = (
            (fractional / (fractional - excess)) ** 2
            if fractional > max(excess, 0)
            else _MOST_FACTOR ** np.sign(excess)
        )
        return price * float(np.clip(factor, 1 / _MOST_FACTOR, _MOST_FACTOR))
