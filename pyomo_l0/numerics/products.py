"""Repeated products with one matrix. SciPy runs a sparse one on one core, so threads share a large one."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, is_dense
from .clock import Clock
from .threads import blas_threads

_WORTH_SHARING = 5e5  # entries; a product then takes several times as long as waking a thread
_ENTRIES_PER_SUM = 20  # for each column, so that adding up the parts' transposed products costs little beside them
_MOST_PARTS = 16  # memory delivers no more to further cores


@dataclass(frozen=True)
class _RowBlock:
    rows: slice
    matrix: Matrix
    transposed: Matrix


@dataclass(frozen=True)
class ThreadedProducts:
    """Products with a matrix that is split into blocks of rows."""

    parts: list[_RowBlock]
    workers: Executor | None = None  # threads for all parts but the first

    def _each(self, product: Callable[[_RowBlock], Array]) -> list[Array]:
        if self.workers is None:
            return [product(part) for part in self.parts]
        others = self.workers.map(product, self.parts[1:])
        return [product(self.parts[0]), *others]

    def _sum(self, product: Callable[[_RowBlock], Array]) -> Array:
        first, *others = self._each(product)
        return sum(others, first)

    def times(self, vector: Array) -> Array:
        return np.concatenate(self._each(lambda part: part.matrix @ vector))

    def transposed_times(self, weights: Array) -> Array:
        return self._sum(lambda part: part.transposed @ weights[part.rows])

    def gram_times(self, weights: Array, vector: Array) -> Array:
        """Returns A' diag(weights) A @ vector."""
        return self._sum(lambda part: part.transposed @ (weights[part.rows] * (part.matrix @ vector)))


def _part(matrix: Matrix, first: int, end: int) -> _RowBlock:
    """Returns a range of rows that shares the matrix's memory, where SciPy's slices and `.T` would copy it."""
    entries, shape = slice(matrix.indptr[first], matrix.indptr[end]), (end - first, matrix.shape[1])
    rows, transposed = sparse.csr_array(shape), sparse.csc_array(shape[::-1])
    for view in (rows, transposed):
        view.data, view.indices = matrix.data[entries], matrix.indices[entries]
        view.indptr = matrix.indptr[first : end + 1] - matrix.indptr[first]
    return _RowBlock(slice(first, end), rows, transposed)


@contextmanager
def products_with(matrix: Matrix) -> Iterator[ThreadedProducts]:
    """Yields the products with a matrix. The split, and so the rounding, does not depend on the number of cores."""
    if is_dense(matrix) or matrix.nnz < _WORTH_SHARING:
        yield ThreadedProducts([_RowBlock(slice(None), matrix, matrix.T)])
        return
    matrix = matrix.tocsr()
    count = int(np.clip(matrix.nnz // (_WORTH_SHARING + _ENTRIES_PER_SUM * matrix.shape[1]), 2, _MOST_PARTS))
    cuts = [0, *np.searchsorted(matrix.indptr, np.arange(1, count) * (matrix.nnz // count)).tolist(), matrix.shape[0]]
    same_errors = partial(np.seterr, **np.geterr())  # each thread has its own setting
    workers = ThreadPoolExecutor(min(count - 1, os.cpu_count() or 1), initializer=same_errors)
    # Between the products, idle BLAS threads would spin on the workers' cores.
    with workers, blas_threads(single=True):
        yield ThreadedProducts([_part(matrix, first, end) for first, end in pairwise(cuts)], workers)


@contextmanager
def operator_of(matrix: Matrix, clock: Clock) -> Iterator[Any]:
    """Yields the matrix as an operator for SciPy's solvers, which raises OutOfTime when the time is up."""
    from scipy.sparse.linalg import LinearOperator

    with products_with(matrix) as products:

        def times(vector: Array) -> Array:
            clock.check()
            return products.times(vector)

        yield LinearOperator(matrix.shape, times, products.transposed_times, dtype=float)
