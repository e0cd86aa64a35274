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
    """The compiled reformulation. Its last row is the sum of the products, which `at` moves into the objective."""

    nlp: Nlp
    y: Array  # per indicator: its column, or -1
    plus: Array  # per entry, likewise
    minus: Array

    def at(self, alpha: float) -> Nlp:
        """Returns Pen(alpha), whose objective includes alpha times the sum of the products."""
        nlp, rows = self.nlp, self.nlp.rows
        weights = sparse.csr_array(
            (np.append(np.ones(rows), alpha), (np.append(np.arange(rows), 0), np.arange(rows + 1))),
            shape=(rows, rows + 1),
        )
        return Nlp(nlp.tape.combined(weights), nlp.lower, nlp.upper, nlp.row_lower[:-1], nlp.row_upper[:-1])

    def lift(self, x: Array, y: Array) -> Array:
        """Returns the point of the reformulation for x and y, with the split entries as their two parts."""
        full = np.zeros(self.nlp.tape.size)
        full[: len(x)] = x
        full[self.y[self.y >= 0]] = y[self.y >= 0]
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
    """min f + sum p(y) + alpha * sum |x| y, with y measured in units of s, so that 1 means y = s."""

    problem: Problem
    slope_per_alpha: Array  # per indicator: its l1 weight at alpha = 1 and y = s
    response: tuple[Array, Array]  # see Penalty.response
    lifted: Lifted | None = None

    @cached_property
    def _areas(self) -> Array:
        knots, y_at_knots = self.response
        return np.concatenate([[0.0], np.cumsum(np.diff(knots) * (y_at_knots[1:] + y_at_knots[:-1]) / 2)])

    @cached_property
    def _with_cost(self) -> Array:
        return np.flatnonzero(self.problem.sparsity.cost > 0)

    def eliminated(self, alpha: float, magnitudes: Array) -> tuple[Array, float]:
        """Returns the optimal y for these magnitudes, and the value of the penalty terms at that y."""
        sparsity, with_cost = self.problem.sparsity, self._with_cost
        knots, y_at_knots = self.response
        products = alpha * self.slope_per_alpha * magnitudes
        ratio = np.minimum(products[with_cost] / sparsity.cost[with_cost], knots[-1])
        knot = np.searchsorted(knots, ratio, side="right") - 1
        y, values = np.zeros((2, len(products)))  # without a cost, y = 0 costs nothing
        y[with_cost] = np.interp(ratio, knots, y_at_knots)
        areas = self._areas[knot] + (ratio - knots[knot]) * (y_at_knots[knot] + y[with_cost]) / 2
        values[with_cost] = sparsity.cost[with_cost] * areas
        for at_most in sparsity.max_nonzeros:
            # Beyond the largest few, an indicator must keep y = s.
            stays_at_s = at_most.members & ~_largest(products, at_most.members, at_most.most)
            y[stays_at_s], values[stays_at_s] = 1.0, products[stays_at_s]
        return y, float(values.sum())


@dataclass
class Iterate:
    """The answer to one penalised problem."""

    x: Array
    partners: Array  # the y variables, divided by s
    multipliers: Array
