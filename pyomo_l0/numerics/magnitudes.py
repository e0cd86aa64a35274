"""Sums and maxima over the magnitudes of a matrix's entries.

A large matrix is taken in blocks of rows, since a copy of it would be much of the memory that a solve needs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, is_dense, row_range

_AT_ONCE = 1e6  # entries
_WORTH_PICKING = 1e5  # entries, from which leaving out the rows without a weight saves time


def _blocks(matrix: Matrix) -> Iterator[tuple[slice, Matrix]]:
    matrix = matrix if is_dense(matrix) else matrix.tocsr()
    if matrix.size <= _AT_ONCE:
        yield slice(None), matrix
        return
    step = int(matrix.shape[0] * _AT_ONCE / matrix.size) + 1
    for first in range(0, matrix.shape[0], step):
        yield slice(first, first + step), row_range(matrix, first, first + step)


def _mapped(function: Callable[[Array], Array], block: Matrix) -> Matrix:
    """Returns the block with `function`, which must map 0 to 0, applied to each entry."""
    if is_dense(block):
        return function(block)
    return sparse.csr_array((function(block.data), block.indices, block.indptr), block.shape)


def _is_small_and_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray) and matrix.size <= _WORTH_PICKING


def _column_sums(function: Callable[[Array], Array], matrix: Matrix, weights: Array) -> Array:
    if _is_small_and_dense(matrix):
        return weights @ function(matrix)
    total = np.zeros(matrix.shape[1])
    for rows, block in _blocks(matrix):
        block_weights, used = weights[rows], np.flatnonzero(weights[rows])
        if 2 * len(used) < len(block_weights) and block.size > _WORTH_PICKING:
            block, block_weights = block[used], block_weights[used]
        total += _mapped(function, block).T @ block_weights
    return total


def row_terms(matrix: Matrix, sizes: Array, columns: Array | None = None) -> Array:
    """Returns |matrix| @ sizes, or |matrix[:, columns]| @ sizes."""
    if columns is None and _is_small_and_dense(matrix):
        return abs(matrix) @ sizes
    blocks = (block if columns is None else block[:, columns] for _, block in _blocks(matrix))
    return np.concatenate([_mapped(np.abs, block) @ sizes for block in blocks])


def column_terms(matrix: Matrix, weights: Array, columns: Array | None = None) -> Array:
    """Returns weights @ |matrix|, for these columns or all."""
    if columns is None:
        return _column_sums(np.abs, matrix, weights)
    return np.sum([column_terms(block[:, columns], weights[rows]) for rows, block in _blocks(matrix)], axis=0)


def column_counts(matrix: Matrix, rows: Array) -> Array:
    """Returns the number of nonzeros in each column, within the rows of this mask."""
    return _column_sums(lambda numbers: 1.0 * (numbers != 0), matrix, 1.0 * rows)


def column_squares(matrix: Matrix, weights: Array) -> Array:
    """Returns weights @ matrix**2."""
    if is_dense(matrix):
        return np.einsum("r,rc,rc->c", weights, matrix, matrix)
    return _column_sums(np.square, matrix, weights)


def _row_max(block: Matrix, factors: Array | None) -> Array:
    if is_dense(block):
        return abs(block if factors is None else block * factors).max(axis=1, initial=0.0)
    largest, filled = np.zeros(block.shape[0]), np.flatnonzero(np.diff(block.indptr))
    numbers = abs(block.data if factors is None else block.data * factors[block.indices])
    largest[filled] = np.maximum.reduceat(numbers, block.indptr[filled])
    return largest


def row_max(matrix: Matrix, column_factors: Array | None = None) -> Array:
    """Returns the largest magnitude in each row, after the columns are multiplied by the factors."""
    return np.concatenate([_row_max(block, column_factors) for _, block in _blocks(matrix)])


def column_max(matrix: Matrix, row_factors: Array | None = None) -> Array:
    largest = np.zeros(matrix.shape[1])
    for rows, block in _blocks(matrix):
        transposed = block.T if is_dense(block) else block.T.tocsr()
        largest = np.maximum(largest, _row_max(transposed, None if row_factors is None else row_factors[rows]))
    return largest


def row_squares(matrix: Matrix, weights: Array) -> Array:
    """Returns matrix**2 @ weights."""
    return np.concatenate([_mapped(np.square, block) @ weights for _, block in _blocks(matrix)])


def row_lengths(matrix: Matrix) -> Array:
    return np.sqrt(row_squares(matrix, np.ones(matrix.shape[1])))
