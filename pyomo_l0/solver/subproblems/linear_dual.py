"""The bound that any multipliers give a linear program. It holds however early the simplex method has stopped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array, block, max_abs
from ...numerics.least_squares import is_small, solve_least_squares

Box = tuple[Array, Array]
"""A lower and an upper bound on each variable."""

SAFETY_MARGIN = 1e-14  # of the magnitudes that enter the bound, taken off it against rounding
NO_SLOPE = 1e-10  # of its terms: what a solve leaves of the slope of a variable with neither a bound nor a d
CHARGED_RANGE = 1e3  # such a slope is still charged, over this many times the variable's scale or magnitude
_NOISE, _NEARLY_FLAT = 1e-11, 1e-9  # of the largest multiplier, and of the largest terms in a slope


@dataclass(frozen=True)
class LinearRows:
    matrix: sparse.csr_array
    lower: Array
    upper: Array

    def priced(self, multipliers: Array) -> tuple[Array, Array, Array]:
        """Returns what the rows add to the bound, to the slopes, and to the magnitudes in those."""
        limits = np.where(multipliers > 0, self.upper, self.lower)
        used, rows, size = (multipliers != 0) & np.isfinite(limits), self.matrix, self.matrix.shape[1]
        terms = rows.data * np.repeat(multipliers * used, np.diff(rows.indptr))
        slopes, magnitudes = np.bincount(rows.indices, terms, size), np.bincount(rows.indices, abs(terms), size)
        return -multipliers[used] * limits[used], slopes, magnitudes


def refined(cost: Array, rows: LinearRows, multipliers: Array, box: Box) -> Array:
    """Returns the multipliers without the error that gives a slope to a variable with no bound in that direction."""

    def without_noise(numbers: Array) -> Array:
        return np.where(abs(numbers) > _NOISE * max_abs(multipliers), numbers, 0.0)

    multipliers = without_noise(multipliers)
    _, slopes, magnitudes = rows.priced(multipliers)
    slopes, magnitudes = slopes + cost, magnitudes + abs(cost)
    is_flat = np.isinf(box).any(axis=0) & (magnitudes > 0) & (abs(slopes) <= _NEARLY_FLAT * max_abs(magnitudes))
    is_wrong = np.isinf(np.where(slopes > 0, *box)) & (abs(slopes) > NO_SLOPE * magnitudes)
    used, flat = np.flatnonzero(multipliers), np.flatnonzero(is_flat)
    if is_wrong.any() and is_flat[is_wrong].all() and len(used) and is_small(len(used), len(flat)):
        multipliers[used] -= solve_least_squares(block(rows.matrix, used, flat).T, slopes[flat])
    return without_noise(multipliers)


def linear_bound(cost: Array, rows: LinearRows, multipliers: Array, box: Box, point: Array) -> tuple[float, Array]:
    """Returns the least of the Lagrangian over the box, and its slopes. The point gives the variables' magnitudes."""
    of_rows, slopes, magnitudes = rows.priced(multipliers)
    slopes, magnitudes = slopes + cost, magnitudes + abs(cost)
    places = np.where(slopes > 0, box[0], np.where(slopes < 0, box[1], 0.0))
    is_noise = np.isinf(places) & (abs(slopes) <= NO_SLOPE * magnitudes)
    places = np.where(is_noise, np.sign(places) * CHARGED_RANGE * np.maximum(abs(point), 1.0), places)
    bound = float(of_rows.sum() + slopes @ places)
    if not np.isfinite(bound):
        return -np.inf, slopes
    terms = abs(of_rows).sum() + magnitudes @ abs(np.where(is_noise, point, places))
    return bound - SAFETY_MARGIN * float(terms), slopes


def least_violation(rows: LinearRows, multipliers: Array, box: Box) -> float:
    """Returns by how much this combination of the constraints is violated everywhere in the box.

    A positive value proves that they conflict, by Farkas's lemma.
    """
    zeros = np.zeros(rows.matrix.shape[1])
    return linear_bound(zeros, rows, multipliers, box, zeros)[0]
