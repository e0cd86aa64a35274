"""The chain rule of a sparse tape, worked out once as arrays of indices.

The sparsity pattern of a derivative does not depend on the point. So each product of two sparse matrices becomes a
gather, a multiplication and a scatter-add, which costs far less than building SciPy's objects anew.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, entries_of, prefers_dense
from .operations import Derivatives

MOST_TERMS = 5e5  # of all sums together. Beyond it the arithmetic outweighs SciPy's overhead, and the lists take memory
Parts = dict[int, Matrix]
"""The matrices of an affine map, by source."""


class TooManyTerms(Exception):
    """The index arrays would have more than MOST_TERMS terms."""


@dataclass(frozen=True)
class Places:
    """A sparsity pattern: the positions of a matrix's entries, sorted by row and then by column."""

    rows: Array
    columns: Array
    shape: tuple[int, int]

    @classmethod
    def of_terms(cls, rows: Array, columns: Array, shape: tuple[int, int]) -> tuple[Places, Array]:
        """Returns the distinct positions, and for each term the index of its position."""
        keys, targets = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
        return cls(keys // max(shape[1], 1), keys % max(shape[1], 1), shape), targets

    def __len__(self) -> int:
        return len(self.rows)

    def starts(self) -> Array:
        """Returns where each row begins, and the end of the last."""
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    def matrix(self, numbers: Array) -> Matrix:
        """Returns the matrix with these numbers as its entries, in the fastest storage."""
        if prefers_dense(self.shape, len(self)):
            matrix = np.zeros(self.shape)
            matrix[self.rows, self.columns] = numbers
            return matrix
        matrix = sparse.csr_array((numbers.copy(), self.columns.copy(), self.starts()), shape=self.shape)
        matrix.eliminate_zeros()
        return matrix


def _spans(starts: Array, chosen: Array) -> tuple[Array, Array]:
    """Returns for each entry of the chosen rows the index of its row in `chosen`, and its index among all entries."""
    counts = starts[chosen + 1] - starts[chosen]
    if counts.sum() > MOST_TERMS:
        raise TooManyTerms
    owners = np.repeat(np.arange(len(chosen)), counts)
    return owners, np.arange(len(owners)) + (starts[chosen] + counts - np.cumsum(counts))[owners]


def _joined(arrays: Sequence[Array], kind: type = int) -> Array:
    return np.concatenate([np.zeros(0, dtype=kind), *arrays])


class _Sum(NamedTuple):
    """The Jacobian of an affine map: factors times the slopes of its sources, summed by position."""

    places: Places
    targets: Array
    factors: Array
    slopes: Array  # their indices among the slopes of all sources
    constant: Array | None  # the result, where the only source is the variables

    def at(self, slopes: Array) -> Array:
        if self.constant is not None:
            return self.constant
        return np.bincount(self.targets, self.factors * slopes[self.slopes], len(self.places))


class _Source(NamedTuple):
    """The Jacobian of the variables, or of a layer's values."""

    places: Places
    starts: Array
    first: int  # the index of its first slope, among those of all sources
    arguments: list[_Sum]
    targets: Array  # the positions in `places` of the arguments' entries, one argument after another


class _Products(NamedTuple):
    """The Hessian's upper triangle: curvatures times pairs of the arguments' slopes, summed by position."""

    places: Places
    targets: Array
    curvatures: Array
    left: Array
    right: Array
    repeats: Array  # 2 where a mixed derivative falls on the diagonal
    whole: Places  # both triangles
    mirrored: Array  # for each entry of `whole`, its index in the upper triangle


@dataclass(frozen=True)
class Slopes:
    """The first derivatives at one point."""

    of_sources: Array
    of_arguments: list[Array]


class ChainRule:
    """The derivatives of a sparse tape. The constructor raises TooManyTerms if matrix products are faster."""

    def __init__(self, size: int, layers: list[tuple[int, list[Parts]]], outputs: tuple[int, Parts]) -> None:
        """Takes each layer as its size and its arguments, and the outputs likewise."""
        self._size = size
        self._terms = 0
        each = np.arange(size)
        self._sources = [_Source(Places(each, each, (size, size)), np.arange(size + 1), 0, [], each)]
        for count, arguments in layers:
            sums = [self._sum(count, parts) for parts in arguments]
            rows, columns = _joined([s.places.rows for s in sums]), _joined([s.places.columns for s in sums])
            places, targets = Places.of_terms(rows, columns, (count, size))
            self._sources.append(_Source(places, places.starts(), self._slope_count, sums, targets))
        self._outputs = self._sum(*outputs)
        self._products: _Products | None = None
        self._has_tried_products = False

    @property
    def _slope_count(self) -> int:
        return self._sources[-1].first + len(self._sources[-1].places)

    def _sum(self, count: int, parts: Parts) -> _Sum:
        rows, columns, factors, slopes = [], [], [], []
        for number, matrix in parts.items():
            source = self._sources[number]
            entry_rows, nodes, numbers = entries_of(matrix)
            owners, entries = _spans(source.starts, nodes)
            rows.append(entry_rows[owners])
            columns.append(source.places.columns[entries])
            factors.append(numbers[owners])
            slopes.append(source.first + entries)
            self._terms += len(entries)
            if self._terms > MOST_TERMS:
                raise TooManyTerms
        places, targets = Places.of_terms(_joined(rows), _joined(columns), (count, self._size))
        numbers = _joined(factors, float)
        constant = None if any(parts) else np.bincount(targets, numbers, len(places))
        return _Sum(places, targets, numbers, _joined(slopes), constant)

    def slopes(self, partials: list[Derivatives]) -> Slopes:
        of_sources, of_arguments = np.ones(self._slope_count), []
        for source, (first, _) in zip(self._sources[1:], partials, strict=True):
            terms = []
            for argument, partial in zip(source.arguments, first, strict=True):
                argument_slopes = argument.at(of_sources)
                of_arguments.append(argument_slopes)
                if partial is None:
                    terms.append(np.zeros(len(argument_slopes)))
                else:
                    terms.append(partial[argument.places.rows] * argument_slopes)
            count = len(source.places)
            summed = terms[0] if len(terms) == 1 else np.bincount(source.targets, np.concatenate(terms), count)
            of_sources[source.first : source.first + count] = summed
        return Slopes(of_sources, of_arguments)

    @property
    def jacobian_places(self) -> Places:
        return self._outputs.places

    def jacobian(self, slopes: Slopes) -> Array:
        return self._outputs.at(slopes.of_sources)

    def hessian_places(self, partials: list[Derivatives]) -> Places | None:
        """Returns the pattern of the upper triangle, or None for too many terms. Any point's `partials` will do."""
        if not self._has_tried_products:
            self._has_tried_products = True
            try:
                self._products = self._new_products(partials)
            except TooManyTerms:
                return None
        return None if self._products is None else self._products.places

    def _new_products(self, partials: list[Derivatives]) -> _Products:
        lists: list[tuple[Array, ...]] = []
        first_curvature = first_slope = 0
        for source, (_, second) in zip(self._sources[1:], partials, strict=True):
            firsts = first_slope + np.cumsum([0, *(len(argument.places) for argument in source.arguments)])
            for i, j in second:
                pattern_i, pattern_j = source.arguments[i].places, source.arguments[j].places
                left, right = _spans(pattern_j.starts(), pattern_i.rows)
                if i == j:
                    left, right = left[left <= right], right[left <= right]
                ends = np.sort([pattern_i.columns[left], pattern_j.columns[right]], axis=0)
                repeats = 1 + (i != j) * (ends[0] == ends[1])
                lists.append(
                    (*ends, first_curvature + pattern_i.rows[left], firsts[i] + left, firsts[j] + right, repeats)
                )
                first_curvature += pattern_i.shape[0]
                if sum(len(listed[0]) for listed in lists) > MOST_TERMS:
                    raise TooManyTerms
            first_slope = firsts[-1]
        rows, columns, *terms = (_joined([listed[at] for listed in lists]) for at in range(6))
        upper, targets = Places.of_terms(rows, columns, (self._size, self._size))
        whole, both = Places.of_terms(
            np.append(upper.rows, upper.columns), np.append(upper.columns, upper.rows), upper.shape
        )
        mirrored = np.zeros(len(whole), dtype=int)
        mirrored[both] = np.tile(np.arange(len(upper)), 2)
        return _Products(upper, targets, terms[0], terms[1], terms[2], terms[3], whole, mirrored)

    def hessian(self, slopes: Slopes, partials: list[Derivatives], adjoints: list[Any]) -> Array:
        """Returns the entries of the upper triangle. Call `hessian_places` first. `adjoints` are per source."""
        products = self._products
        assert products is not None
        weighted = [adjoints[k] * d2 for k, (_, second) in enumerate(partials, start=1) for d2 in second.values()]
        curvatures, of_arguments = _joined(weighted, float), _joined(slopes.of_arguments, float)
        terms = curvatures[products.curvatures] * of_arguments[products.left] * of_arguments[products.right]
        return np.bincount(products.targets, terms * products.repeats, len(products.places))

    def symmetric(self, upper: Array) -> Matrix:
        """Returns the whole Hessian from the entries of its upper triangle."""
        assert self._products is not None
        return self._products.whole.matrix(upper[self._products.mirrored])
