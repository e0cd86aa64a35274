"""Operations that treat dense and sparse matrices alike."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

Array = np.ndarray[Any, Any]
Matrix = Any  # a two-dimensional ndarray or a scipy.sparse array

# Below this width the fixed cost of a scipy.sparse call exceeds the dense arithmetic.
NARROW = 150
_SMALL_ENTRIES = 30_000  # likewise, for a narrow matrix with many rows
DENSE_FILL = 0.25  # from this share of nonzeros, BLAS on all entries is faster than indexing


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    return matrix if is_dense(matrix) else matrix.toarray()


def count_entries(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix) if is_dense(matrix) else matrix.nnz)


def in_fastest_storage(matrix: Matrix) -> Matrix:
    """The matrix in whichever of dense and CSR storage is faster for its shape and fill."""
    rows, columns = matrix.shape
    if (columns <= NARROW and rows * columns <= _SMALL_ENTRIES) or count_entries(matrix) > DENSE_FILL * rows * columns:
        return dense(matrix)
    return sparse.csr_array(matrix)


def scale_rows(factors: Array, matrix: Matrix) -> Matrix:
    if is_dense(matrix):
        return factors[:, None] * matrix
    matrix = matrix.tocsr()
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    if is_dense(matrix):
        return matrix * factors
    matrix = matrix.tocsr()
    data = matrix.data * factors[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def row_max(matrix: Matrix) -> Array:
    """The largest magnitude in each row."""
    if 0 in matrix.shape:
        return np.zeros(matrix.shape[0])
    largest = abs(matrix).max(axis=1)
    return dense(largest).ravel()


def zeros(rows: int, columns: int) -> Matrix:
    if columns <= NARROW and rows * columns <= _SMALL_ENTRIES:
        return np.zeros((rows, columns))
    return sparse.csr_array((rows, columns))


def max_abs(values: Array) -> float:
    """The infinity norm; 0 for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def inverse_or_one(numbers: Array) -> Array:
    return np.divide(1.0, numbers, out=np.ones(len(numbers)), where=numbers > 0)


def finite_part(matrix: Matrix) -> Matrix:
    """A sparse matrix with 0 for each entry that is NaN or infinite."""
    matrix = matrix.copy()
    matrix.data = finite_or_zero(matrix.data)
    return matrix
