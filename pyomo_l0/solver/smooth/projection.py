"""Feasible sets with an easy projection: bounds, and balls on separate groups of variables."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array
from ...numerics.nlp import Nlp
from ...numerics.tolerances import FEASIBILITY

_ENTRIES_PER_VARIABLE = 4  # balls have a diagonal Hessian, but the bound on its entries counts some twice


@dataclass
class Region:
    """Bounds and balls. In ball b, the sum of stretch * (x - centre)^2 over its members is at most radii[b]^2."""

    lower: Array
    upper: Array
    members: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    ball_of: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # per member, as are the next two
    stretch: Array = field(default_factory=lambda: np.zeros(0))
    centre: Array = field(default_factory=lambda: np.zeros(0))
    radii: Array = field(default_factory=lambda: np.zeros(0))
    sides: Array = field(default_factory=lambda: np.zeros(0))  # -1 for a ball written as -|x|^2 >= -r^2

    def _per_ball(self, numbers: Array) -> Array:
        return np.bincount(self.ball_of, numbers, len(self.radii))

    def metric(self, diagonal: Array) -> Array:
        """Returns the nearest diagonal metric in which every ball is round."""
        metric = diagonal.copy()
        ratios = self._per_ball(diagonal[self.members]) / self._per_ball(self.stretch)
        metric[self.members] = ratios[self.ball_of] * self.stretch
        return metric

    def project(self, x: Array, shrinkage: Array | None = None) -> Array:
        """Returns the projection of x. `shrinkage` soft-thresholds x first, which gives the step for an l1 term."""
        if shrinkage is not None:
            x = x - np.minimum(np.maximum(x, -shrinkage), shrinkage)
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        if len(self.radii):
            offset = x[self.members] - self.centre
            excess = np.maximum(np.sqrt(self._per_ball(self.stretch * offset**2)) / self.radii, 1.0)
            x[self.members] = self.centre + offset / excess[self.ball_of]
        return x

    def multipliers(self, x: Array, slope: Array) -> Array:
        offset = x[self.members] - self.centre
        is_active = self._per_ball(self.stretch * offset**2) >= self.radii**2 * (1 - FEASIBILITY)
        outwards = np.maximum(-self._per_ball(slope[self.members] * offset), 0)
        return self.sides * is_active * outwards / (2 * self.radii**2)


def region_of(nlp: Nlp, counted: int = 0) -> Region | None:
    """Returns the region, or None unless every constraint is a ball. The first `counted` variables have l1 terms."""
    if not nlp.rows:
        return Region(nlp.lower, nlp.upper)
    if not nlp.nonlinear_rows.all():
        return None
    tape, size = nlp.tape.selected(np.arange(1, nlp.rows + 1)).pruned(), nlp.tape.size
    origin = tape.at(np.zeros(size))
    if not tape.is_quadratic or origin.hessian_entries() > _ENTRIES_PER_VARIABLE * size:
        return None
    mixed = sparse.csr_array(origin.hessian(np.random.default_rng(0).uniform(1, 2, nlp.rows)))
    linear = sparse.csr_array(origin.jacobian())
    squares = ((sparse.csr_array(tape.at(np.ones(size)).jacobian()) - linear) / 2).tocoo()
    rows, members, stretch = squares.row, squares.col, abs(squares.data)
    sides = np.sign(np.bincount(rows, squares.data, nlp.rows))
    slopes = linear[rows, members] if len(rows) else stretch
    separate = len(np.unique(members)) == len(members) and not sparse.triu(mixed, 1).count_nonzero()
    if not separate or (squares.data * sides[rows] <= 0).any() or np.count_nonzero(slopes) != linear.count_nonzero():
        return None
    centre = -slopes / (2 * squares.data)
    at_centre = origin.values - np.bincount(rows, squares.data * centre**2, nlp.rows)
    inner, outer = (sides * (np.where(sides * way > 0, nlp.row_upper, nlp.row_lower) - at_centre) for way in (-1, 1))
    if not ((inner <= 0) & (outer > 0) & np.isfinite(outer)).all():
        return None
    # Clipping and then scaling is the projection only if each bound and l1 corner is at the centre or beyond the ball.
    half_widths = np.sqrt(outer[rows] / stretch)
    gaps = np.array([centre - nlp.lower[members], nlp.upper[members] - centre])
    if not ((gaps == 0) | (gaps >= half_widths)).all() or centre[members < counted].any():
        return None
    return Region(nlp.lower, nlp.upper, members, rows, stretch, centre, np.sqrt(outer), sides)
