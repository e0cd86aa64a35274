"""The Lagrangian bound from any point and any multipliers.

Write f = g + sum(d * x**2) with g convex, so that g lies above its tangent at the point. With the linear and the
cardinality constraints dualised, the problem separates by indicator, and each part is minimised exactly. The bound
holds however poor the point is.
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

_FAR_OUT = 1e6  # in scaled units. Beyond it the terms are so large that the slope of a ray would pass for noise


@dataclass(frozen=True)
class Dual:
    bound: float
    reduced_costs: Array  # per indicator: what being on adds to the bound, compared with being off
    gains: Array  # per variable: by how much it lowers the bound while its indicator is on, before the indicator's cost
    slopes: Array  # per variable
    minimisers: Array  # per variable: the value at which it has that gain


class DualConstraints:
    """The linear constraints, and the cardinality and side constraints as `cardinality @ on <= most`."""

    def __init__(self, problem: Problem) -> None:
        matrix, self.lower, self.upper = problem.nlp.linear_rows()
        self.matrix: Matrix = in_fastest_storage(matrix)
        self._magnitudes = abs(self.matrix)
        self.cardinality, self.most = problem.sparsity.rows.matrix, problem.sparsity.rows.most

    def signed(self, multipliers: Array) -> Array:
        """Returns the multipliers, with 0 for each whose sign belongs to an infinite side."""
        return np.where(np.isfinite(np.where(multipliers > 0, self.upper, self.lower)), multipliers, 0.0)

    def sides_times(self, multipliers: Array) -> Array:
        return multipliers * np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, 0.0))

    def slope_terms(self, multipliers: Array) -> Array:
        return abs(multipliers) @ self._magnitudes


def _separable_minimum(slopes: Array, d: Array, ranges: Ranges, x: Array, terms: Array) -> tuple[Array, Array]:
    """Returns per variable the minimum of slope * t + d * t**2 over its ranges, and the minimiser."""
    descents = np.array([-slopes, slopes])
    minimisers = np.fmin(np.fmax(descents / (2 * d), ranges.near), ranges.far)
    if (unbounded := np.isinf(minimisers)).any():
        is_noise = abs(slopes) <= NO_SLOPE * terms * (max_abs(x) <= _FAR_OUT)
        minimisers = np.where(unbounded & is_noise, CHARGED_RANGE * np.maximum(abs(x), 1.0), minimisers)
    values = np.where(np.isinf(minimisers), -np.inf, minimisers * (d * minimisers - descents))
    values[ranges.near > ranges.far] = np.inf
    return np.minimum(values[0], values[1]), np.where(values[0] <= values[1], minimisers[0], -minimisers[1])


@dataclass(frozen=True)
class DualFunction:
    """The Lagrangian dual function of one node."""

    problem: Problem
    rows: DualConstraints
    choices: Array
    ranges: Ranges

    def dual(self, x: Array, at_x: Value, d: Array, multipliers: Array, mu: Array, costs: Array) -> Dual:
        """Returns the bound from the tangent at x. `mu` >= 0 has the multipliers of the cardinality constraints."""
        sparsity, entries, rows = self.problem.sparsity, self.problem.entries, self.rows
        multipliers, diagonal_slopes = rows.signed(multipliers), 2 * d * x
        rest_slopes = at_x.gradient - diagonal_slopes
        slopes = rest_slopes + multipliers @ rows.matrix
        terms = rows.slope_terms(multipliers) + abs(diagonal_slopes) + at_x.magnitude / np.maximum(abs(x), 1.0)
        least, minimisers = _separable_minimum(slopes, d, self.ranges, x, terms)
        reduced_costs = costs + mu @ rows.cardinality + sparsity.per_indicator(least[:entries])
        of_indicators = np.where(
            self.choices == OPEN, np.minimum(reduced_costs, 0.0), np.where(self.choices == OFF, 0.0, reduced_costs)
        )
        parts = np.concatenate(
            [
                [at_x.value],
                (diagonal_slopes / 2 - at_x.gradient) * x,
                -rows.sides_times(multipliers),
                -mu * rows.most,
                of_indicators,
                least[entries:],
            ]
        )
        bound = float(parts.sum())
        if np.isfinite(bound):
            bound -= SAFETY_MARGIN * (float(abs(parts).sum()) + at_x.magnitude)
        return Dual(-np.inf if np.isnan(bound) else bound, reduced_costs, -least, slopes, minimisers)

    def is_refuted_by(self, multipliers: Array, mu: Array) -> bool:
        """Returns whether this combination of the linear and cardinality constraints proves the node infeasible."""
        zeros = np.zeros(self.problem.nlp.tape.size)
        multipliers = self.rows.signed(multipliers)
        tolerated = FEASIBILITY * float((abs(multipliers) + abs(self.rows.sides_times(multipliers))).sum())
        no_costs = np.zeros(self.problem.sparsity.indicators)
        return self.dual(zeros, Value(0.0, zeros, 0.0), zeros, multipliers, mu, no_costs).bound > tolerated
