"""Repeated products with one matrix. SciPy runs a sparse one on one core, so a large one is shared by two threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, is_dense
from .clock import Clock
from .threads import blas_threads

_WORTH_SHARING = 5e5  # entries; a product then takes several times as long as waking a thread


@dataclass(frozen=True)
class _Part:
    rows: slice
    matrix: Matrix
    transposed: Matrix


@dataclass(frozen=True)
class Products:
    parts: list[_Part]
    helper: Executor | None = None  # takes the second part

    def _each(self, product: Callable[[_Part], Array]) -> list[Array]:
        if self.helper is None:
            return [product(part) for part in self.parts]
        second = self.helper.submit(product, self.parts[1])
        return [product(self.parts[0]), second.result()]

    def _sum(self, product: Callable[[_Part], Array]) -> Array:
        first, *others = self._each(product)
        return sum(others, first)

    def times(self, vector: Array) -> Array:
        return np.concatenate(self._each(lambda part: part.matrix @ vector))

    def transposed_times(self, weights: Array) -> Array:
        return self._sum(lambda part: part.transposed @ weights[part.rows])

    def gram_times(self, weights: Array, vector: Array) -> Array:
        """Returns A' diag(weights) A @ vector."""
        return self._sum(lambda part: part.transposed @ (weights[part.rows] * (part.matrix @ vector)))


def _part(matrix: Matrix, first: int, end: int) -> _Part:
    """Returns a range of rows that shares the matrix's memory, where SciPy's slices and `.T` would copy it."""
    entries, shape = slice(matrix.indptr[first], matrix.indptr[end]), (end - first, matrix.shape[1])
    rows, transposed = sparse.csr_array(shape), sparse.csc_array(shape[::-1])
    for view in (rows, transposed):
        view.data, view.indices = matrix.data[entries], matrix.indices[entries]
        view.indptr = matrix.indptr[first : end + 1] - matrix.indptr[first]
    return _Part(slice(first, end), rows, transposed)


@contextmanager
def products_with(matrix: Matrix) -> Iterator[Products]:
    """Yields the products with a matrix. Its split, and so the rounding, does not depend on the number of cores."""
    if is_dense(matrix) or matrix.nnz < _WORTH_SHARING:
        yield Products([_Part(slice(None), matrix, matrix.T)])
        return
    matrix = matrix.tocsr()
    middle = int(np.searchsorted(matrix.indptr, matrix.nnz // 2))
    helper = ThreadPoolExecutor(1, initializer=partial(np.seterr, **np.geterr()))  # each thread has its own setting
    # Between the products, idle BLAS threads would spin on the helper's core.
    with helper, blas_threads(single=True):
        yield Products([_part(matrix, 0, middle), _part(matrix, middle, matrix.shape[0])], helper)


@contextmanager
def operator_of(matrix: Matrix, clock: Clock) -> Iterator[Any]:
    """Yields the matrix as an operator for SciPy's solvers, which raises OutOfTime when the time is up."""
    from scipy.sparse.linalg import LinearOperator

    with products_with(matrix) as products:

        def times(vector: Array) -> Array:
            clock.check()
            return products.times(vector)

        yield LinearOperator(matrix.shape, times, products.transposed_times, dtype=float)
