"""The problem Pen(alpha) on arrays, in the two forms that engines use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array
from ...numerics.nlp import Nlp
from ...numerics.problem import Problem


@dataclass
class Lifted:
    """The compiled reformulation. Its last row is the sum of the products, which is no constraint."""

    nlp: Nlp
    y: Array  # per indicator: its column, or -1
    plus: Array  # per entry, likewise
    minus: Array

    def at(self, alpha: float) -> Nlp:
        nlp, rows = self.nlp, self.nlp.rows
        weights = sparse.csr_array(
            (np.append(np.ones(rows), alpha), (np.append(np.arange(rows), 0), np.arange(rows + 1))),
            shape=(rows, rows + 1),
        )
        return Nlp(nlp.tape.combined(weights), nlp.lower, nlp.upper, nlp.row_lower[:-1], nlp.row_upper[:-1])

    def lift(self, x: Array, partners: Array) -> Array:
        full = np.zeros(self.nlp.tape.size)
        full[: len(x)] = x
        full[self.y[self.y >= 0]] = partners[self.y >= 0]
        split = np.flatnonzero(self.plus >= 0)
        full[self.plus[split]], full[self.minus[split]] = np.maximum(x[split], 0), np.maximum(-x[split], 0)
        return full


def _largest(sizes: Array, among: Array, count: int) -> Array:
    """Returns a mask of the `count` largest sizes in `among`. Ties go to the first; the many zeros need no sort."""
    is_positive = among & (sizes > 0)
    positive, zero = np.flatnonzero(is_positive), np.flatnonzero(among & ~is_positive)
    order = np.concatenate([positive[np.argsort(-sizes[positive], kind="stable")], zero])
    chosen = np.zeros(len(sizes), dtype=bool)
    chosen[order[:count]] = True
    return chosen


@dataclass
class Penalised:
    """min f + sum p(y) + alpha * sum |x| y, with y measured in units of s (a partner of 1 means y = s)."""

    problem: Problem
    slope_per_alpha: Array  # per indicator: the price of its magnitude at alpha = 1 and y = s
    response: tuple[Array, Array]  # see Penalty.response
    lifted: Lifted | None = None

    @cached_property
    def _areas(self) -> Array:
        knots, partners = self.response
        return np.concatenate([[0.0], np.cumsum(np.diff(knots) * (partners[1:] + partners[:-1]) / 2)])

    @cached_property
    def _priced(self) -> Array:
        return np.flatnonzero(self.problem.sparsity.cost > 0)

    def eliminated(self, alpha: float, magnitudes: Array) -> tuple[Array, float]:
        """Returns the best partners for these magnitudes, and the value of the penalty terms with them."""
        sparsity, priced = self.problem.sparsity, self._priced
        knots, partners = self.response
        products = alpha * self.slope_per_alpha * magnitudes
        price = np.minimum(products[priced] / sparsity.cost[priced], knots[-1])
        knot = np.searchsorted(knots, price, side="right") - 1
        best, values = np.zeros((2, len(products)))  # without a price, y = 0 costs nothing
        best[priced] = np.interp(price, knots, partners)
        areas = self._areas[knot] + (price - knots[knot]) * (partners[knot] + best[priced]) / 2
        values[priced] = sparsity.cost[priced] * areas
        for limit in sparsity.max_nonzeros:
            # Beyond the largest few, an indicator must keep y = s.
            held = limit.members & ~_largest(products, limit.members, limit.most)
            best[held], values[held] = 1.0, products[held]
        return best, float(values.sum())


@dataclass
class Iterate:
    """The answer to one penalised problem."""

    x: Array
    partners: Array
    multipliers: Array
