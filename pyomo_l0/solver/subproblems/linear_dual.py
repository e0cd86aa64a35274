"""The dual bound of a linear program from any multipliers. The bound holds however early the simplex method stopped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array, block, max_abs
from ...numerics.least_squares import is_small, solve_least_squares

Box = tuple[Array, Array]
"""A lower and an upper bound on each variable."""

SAFETY_MARGIN = 1e-14  # of the magnitudes that enter the bound; subtracted from the bound to cover rounding
NO_SLOPE = 1e-10  # of its terms: a smaller reduced cost of a variable with neither a bound nor curvature is noise
CHARGED_RANGE = 1e3  # such noise still lowers the bound, as if the variable could reach this many times its size
_NOISE, _NEARLY_FLAT = 1e-11, 1e-9  # of the largest multiplier, and of the largest terms in a reduced cost


@dataclass(frozen=True)
class LinearRows:
    """The rows `lower <= matrix @ x <= upper` of a linear program."""

    matrix: sparse.csr_array
    lower: Array
    upper: Array

    def lagrangian_terms(self, multipliers: Array) -> tuple[Array, Array, Array]:
        """Returns the rows' terms in the Lagrangian: constants, slopes, and the magnitudes summed in each slope."""
        sides = np.where(multipliers > 0, self.upper, self.lower)
        used = (multipliers != 0) & np.isfinite(sides)
        rows, size = self.matrix, self.matrix.shape[1]
        terms = rows.data * np.repeat(multipliers * used, np.diff(rows.indptr))
        slopes, magnitudes = np.bincount(rows.indices, terms, size), np.bincount(rows.indices, abs(terms), size)
        return -multipliers[used] * sides[used], slopes, magnitudes


def refined(cost: Array, rows: LinearRows, multipliers: Array, box: Box) -> Array:
    """Corrects the multipliers where their error gives a variable a reduced cost towards an infinite bound."""

    def without_noise(numbers: Array) -> Array:
        return np.where(abs(numbers) > _NOISE * max_abs(multipliers), numbers, 0.0)

    multipliers = without_noise(multipliers)
    _, slopes, magnitudes = rows.lagrangian_terms(multipliers)
    slopes, magnitudes = slopes + cost, magnitudes + abs(cost)
    is_flat = np.isinf(box).any(axis=0) & (magnitudes > 0) & (abs(slopes) <= _NEARLY_FLAT * max_abs(magnitudes))
    is_wrong = np.isinf(np.where(slopes > 0, *box)) & (abs(slopes) > NO_SLOPE * magnitudes)
    used, flat = np.flatnonzero(multipliers), np.flatnonzero(is_flat)
    if is_wrong.any() and is_flat[is_wrong].all() and len(used) and is_small(len(used), len(flat)):
        multipliers[used] -= solve_least_squares(block(rows.matrix, used, flat).T, slopes[flat])
    return without_noise(multipliers)


def linear_bound(cost: Array, rows: LinearRows, multipliers: Array, box: Box, point: Array) -> tuple[float, Array]:
    """Returns the minimum of the Lagrangian over the box, and the reduced costs. `point` gives the variables' sizes."""
    constants, slopes, magnitudes = rows.lagrangian_terms(multipliers)
    slopes, magnitudes = slopes + cost, magnitudes + abs(cost)
    minimiser = np.where(slopes > 0, box[0], np.where(slopes < 0, box[1], 0.0))
    is_noise = np.isinf(minimiser) & (abs(slopes) <= NO_SLOPE * magnitudes)
    minimiser = np.where(is_noise, np.sign(minimiser) * CHARGED_RANGE * np.maximum(abs(point), 1.0), minimiser)
    bound = float(constants.sum() + slopes @ minimiser)
    if not np.isfinite(bound):
        return -np.inf, slopes
    terms = abs(constants).sum() + magnitudes @ abs(np.where(is_noise, point, minimiser))
    return bound - SAFETY_MARGIN * float(terms), slopes


def least_violation(rows: LinearRows, multipliers: Array, box: Box) -> float:
    """Returns by how much this combination of the constraints is violated everywhere in the box.

    A positive value proves that the constraints conflict, by Farkas's lemma.
    """
    zeros = np.zeros(rows.matrix.shape[1])
    return linear_bound(zeros, rows, multipliers, box, zeros)[0]
