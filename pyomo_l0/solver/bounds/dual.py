"""The bound that any point and any multipliers give.

With f = g + sum(d * x**2) and g convex, g lies above its tangent at the point. With the rows and the counts priced,
what remains separates by indicator, and each part is minimised exactly. The bound holds however poor the point is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array, Matrix, in_fastest_storage, max_abs
from ...numerics.problem import Problem
from ...numerics.tolerances import FEASIBILITY
from ..subproblems.linear_dual import CHARGED_RANGE, NO_SLOPE, SAFETY_MARGIN
from .choices import OFF, OPEN, Ranges
from .objectives import Value

_FAR_OUT = 1e6  # scales. Beyond it the terms are so large that they would excuse the slope of a ray


@dataclass(frozen=True)
class Dual:
    bound: float
    margins: Array  # per indicator: what being on adds to the bound, beside being off
    gains: Array  # per variable: what it takes off the bound while its indicator is on, before the price
    slopes: Array  # per variable
    places: Array  # per variable: where it has that gain


class DualConstraints:
    """The linear rows, and the counts as rows over the indicators: counts @ on <= most."""

    def __init__(self, problem: Problem) -> None:
        matrix, self.lower, self.upper = problem.nlp.linear_rows()
        self.matrix: Matrix = in_fastest_storage(matrix)
        self._magnitudes = abs(self.matrix)
        self.counts, self.most = problem.sparsity.rows.matrix, problem.sparsity.rows.most

    def signed(self, multipliers: Array) -> Array:
        """Returns the multipliers, with 0 for those whose sign belongs to a side with no limit."""
        return np.where(np.isfinite(np.where(multipliers > 0, self.upper, self.lower)), multipliers, 0.0)

    def limits_times(self, multipliers: Array) -> Array:
        return multipliers * np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, 0.0))

    def slope_terms(self, multipliers: Array) -> Array:
        return abs(multipliers) @ self._magnitudes


def _least(slopes: Array, d: Array, ranges: Ranges, x: Array, terms: Array) -> tuple[Array, Array]:
    """Returns per variable the least of slope * t + d * t**2 over its ranges, and the t that has it."""
    descents = np.array([-slopes, slopes])
    places = np.fmin(np.fmax(descents / (2 * d), ranges.near), ranges.far)
    if (unbounded := np.isinf(places)).any():
        is_noise = abs(slopes) <= NO_SLOPE * terms * (max_abs(x) <= _FAR_OUT)
        places = np.where(unbounded & is_noise, CHARGED_RANGE * np.maximum(abs(x), 1.0), places)
    values = np.where(np.isinf(places), -np.inf, places * (d * places - descents))
    values[ranges.near > ranges.far] = np.inf
    return np.minimum(values[0], values[1]), np.where(values[0] <= values[1], places[0], -places[1])


@dataclass(frozen=True)
class Pricing:
    problem: Problem
    rows: DualConstraints
    choices: Array
    ranges: Ranges

    def dual(self, x: Array, at_x: Value, d: Array, multipliers: Array, prices: Array, costs: Array) -> Dual:
        """Returns the dual bound at x. `prices` (>= 0) are those of the counts, and `costs` the indicators' own."""
        sparsity, entries, rows = self.problem.sparsity, self.problem.entries, self.rows
        multipliers, diagonal_slopes = rows.signed(multipliers), 2 * d * x
        own_slopes = at_x.gradient - diagonal_slopes
        slopes = own_slopes + multipliers @ rows.matrix
        terms = rows.slope_terms(multipliers) + abs(diagonal_slopes) + at_x.magnitude / np.maximum(abs(x), 1.0)
        least, places = _least(slopes, d, self.ranges, x, terms)
        margins = costs + prices @ rows.counts + sparsity.per_indicator(least[:entries])
        of_indicators = np.where(
            self.choices == OPEN, np.minimum(margins, 0.0), np.where(self.choices == OFF, 0.0, margins)
        )
        parts = np.concatenate(
            [
                [at_x.value],
                (diagonal_slopes / 2 - at_x.gradient) * x,
                -rows.limits_times(multipliers),
                -prices * rows.most,
                of_indicators,
                least[entries:],
            ]
        )
        bound = float(parts.sum())
        if np.isfinite(bound):
            bound -= SAFETY_MARGIN * (float(abs(parts).sum()) + at_x.magnitude)
        return Dual(-np.inf if np.isnan(bound) else bound, margins, -least, slopes, places)

    def is_refuted_by(self, multipliers: Array, prices: Array) -> bool:
        """Returns whether this combination of the rows and the counts proves the node infeasible."""
        zeros = np.zeros(self.problem.nlp.tape.size)
        multipliers = self.rows.signed(multipliers)
        tolerated = FEASIBILITY * float((abs(multipliers) + abs(self.rows.limits_times(multipliers))).sum())
        free = np.zeros(self.problem.sparsity.indicators)
        return self.dual(zeros, Value(0.0, zeros, 0.0), zeros, multipliers, prices, free).bound > tolerated
