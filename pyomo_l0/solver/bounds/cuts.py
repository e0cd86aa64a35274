"""The convex terms of an extended formulation, and their tangents.

Each term has an epigraph variable, which is at least the term's value. If an indicator z switches off all variables of
a term f(x), the tangents are those of the perspective z * f(x / z) + (1 - z) * f(0). The perspective equals f at
integral z, and is higher in between.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array, entries_of, scale_rows
from ...numerics.magnitudes import row_max
from ...numerics.tape import Tape

NO_COLUMN = -1
_LEAST_DENOMINATOR = 1e-4  # below it, the ratio of a point would give a tangent that is too steep to be of use
_TOWARDS_THE_INSIDE = (1e-4, 0.1, 0.5, 0.9)
_STEEPEST = 1e9  # a tangent beyond this slope belongs to a singularity


class Cuts(NamedTuple):
    """The rows `matrix @ v >= lower`."""

    matrix: sparse.csr_array
    lower: Array


class Terms(Protocol):
    @property
    def epigraphs(self) -> Array:
        """The column of each term's epigraph variable."""

    def tangents(self, v: Array, lower: Array, upper: Array) -> Cuts:
        """Returns a cut for each term, taken at the point v, or at the nearest point within the bounds."""


def _denominators(v: Array, columns: Array) -> Array:
    return np.where(columns == NO_COLUMN, 1.0, np.maximum(v[columns], _LEAST_DENOMINATOR))


@dataclass(frozen=True)
class Squares:
    """The terms factor * base**2 / denominator. A denominator is an indicator, the value of a norm, or none."""

    epigraphs: Array
    factors: Array
    bases: Array
    denominators: Array
    largest_ratios: Array  # of base / denominator, where that is not the base's own range

    @property
    def is_of_norm(self) -> Array:
        return np.isfinite(self.largest_ratios)

    def tangents(self, v: Array, lower: Array, upper: Array) -> Cuts:
        ratios = v[self.bases] / _denominators(v, self.denominators)
        least = np.where(self.is_of_norm, -self.largest_ratios, lower[self.bases])
        ratios = np.clip(ratios, least, np.where(self.is_of_norm, self.largest_ratios, upper[self.bases]))
        has_none, at_ratios = self.denominators == NO_COLUMN, self.factors * ratios**2
        coefficients = np.column_stack([np.ones(len(ratios)), -2 * self.factors * ratios, at_ratios * ~has_none])
        columns = np.column_stack([self.epigraphs, self.bases, np.where(has_none, self.epigraphs, self.denominators)])
        starts = np.arange(0, coefficients.size + 1, 3)
        matrix = sparse.csr_array((coefficients.ravel(), columns.ravel(), starts), shape=(len(ratios), len(v)))
        return Cuts(matrix, -at_ratios * has_none)


@dataclass(frozen=True)
class TapeTerms:
    """The outputs of a tape. Either each depends on the entries of one indicator alone, or none has a perspective."""

    epigraphs: Array
    tape: Tape
    indicators: Array  # per term, the column of its indicator or NO_COLUMN
    indicators_of_variables: Array  # likewise
    inside: Array  # a point within the bounds at which every term is defined

    @cached_property
    def _at_zero(self) -> Array:
        return np.where(self.indicators == NO_COLUMN, 0.0, self.tape.at(np.zeros(self.tape.size)).values)

    def tangents(self, v: Array, lower: Array, upper: Array) -> Cuts:
        size = self.tape.size
        x = np.clip(v[:size] / _denominators(v, self.indicators_of_variables), lower[:size], upper[:size])
        cuts = self._tangents_at(x, len(v))
        for share in _TOWARDS_THE_INSIDE:  # a term may have no tangent on the edge of its domain, as log(x) at 0
            if (is_lacking := np.isinf(cuts.lower)).any():
                nearer = self._tangents_at(x + share * (self.inside - x), len(v))
                matrix = cuts.matrix + scale_rows(1.0 * is_lacking, nearer.matrix)
                cuts = Cuts(matrix, np.where(is_lacking, nearer.lower, cuts.lower))
        return cuts

    def _tangents_at(self, x: Array, width: int) -> Cuts:
        """Returns the tangents at x. A term without one gets an empty row, whose lower side is -inf."""
        point, count = self.tape.at(x), len(self.epigraphs)
        entry_terms, entry_columns, slopes = entries_of(point.jacobian())
        intercepts = point.values - np.bincount(entry_terms, slopes * x[entry_columns], count)
        is_usable = np.isfinite(intercepts) & (row_max(point.jacobian()) < _STEEPEST)
        has_none, terms = self.indicators == NO_COLUMN, np.arange(count)
        coefficients = np.concatenate([np.ones(count), -slopes, np.where(has_none, 0.0, self._at_zero - intercepts)])
        rows = np.concatenate([terms, entry_terms, terms])
        columns = np.concatenate([self.epigraphs, entry_columns, np.where(has_none, self.epigraphs, self.indicators)])
        order, ends = np.argsort(rows, kind="stable"), np.append(0, np.cumsum(np.bincount(rows, minlength=count)))
        matrix = sparse.csr_array(
            (np.where(is_usable[rows], coefficients, 0.0)[order], columns[order], ends), (count, width)
        )
        return Cuts(matrix, np.where(is_usable, np.where(has_none, intercepts, self._at_zero), -np.inf))
