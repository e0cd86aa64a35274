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
_LARGE = 1e4  # entries, from which 32-bit indices are worth a conversion
DENSE_FILL = 0.25  # from this share of nonzeros, BLAS on all entries is faster than indexing


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    return matrix if is_dense(matrix) else matrix.toarray()


def as_csr(matrix: Matrix) -> sparse.csr_array:
    """Returns what `sparse.csr_array` does, in a third of its time for a small dense matrix."""
    if not is_dense(matrix):
        return matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)
    rows, columns = np.nonzero(matrix)
    ends = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return with_short_indices(sparse.csr_array((matrix[rows, columns], columns, ends), shape=matrix.shape))


def stacked_rows(blocks: list[Matrix], width: int | None = None) -> sparse.csr_array:
    """Returns the blocks one above the other, widened with zeros, with less overhead than `sparse.vstack`."""
    parts = [as_csr(part) for part in blocks]
    starts = np.cumsum([0, *(part.nnz for part in parts)])
    ends = np.concatenate([[0], *(part.indptr[1:] + start for part, start in zip(parts, starts, strict=False))])
    numbers, columns = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "indices"))
    shape = len(ends) - 1, width or parts[0].shape[1]
    return with_short_indices(sparse.csr_array((numbers, columns, ends), shape=shape))


def count_entries(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix) if is_dense(matrix) else matrix.nnz)


def stored_numbers(matrix: Matrix) -> Array:
    return matrix if is_dense(matrix) else matrix.data


def filled_rows(matrix: Matrix) -> Array:
    """Returns a mask of the rows that have an entry."""
    return matrix.any(axis=1) if is_dense(matrix) else np.diff(matrix.indptr) > 0


def filled_columns(matrix: Matrix) -> Array:
    if is_dense(matrix):
        return matrix.any(axis=0)
    is_filled = np.zeros(matrix.shape[1], dtype=bool)
    is_filled[matrix.indices] = True
    return is_filled


def from_entries(numbers: Array, rows: Array, columns: Array, shape: tuple[int, int], as_dense: bool) -> Matrix:
    """Returns the matrix with these entries. Entries at the same position are summed."""
    if as_dense:
        return np.bincount(rows * shape[1] + columns, numbers, shape[0] * shape[1]).astype(float).reshape(shape)
    return with_short_indices(sparse.csr_array((numbers, (rows, columns)), shape=shape))


def identity_rows(chosen: Array, count: int, as_dense: bool = False) -> Matrix:
    """Returns the chosen rows of an identity matrix of order `count`."""
    if as_dense:
        return 1.0 * (chosen[:, None] == np.arange(count))
    rows = sparse.csr_array((np.ones(len(chosen)), chosen, np.arange(len(chosen) + 1)), shape=(len(chosen), count))
    return with_short_indices(rows)


def zeros_like(matrix: Matrix, shape: tuple[int, int] | None = None) -> Matrix:
    """Returns zeros in the storage of this matrix, and by default in its shape."""
    return (np.zeros if is_dense(matrix) else sparse.csr_array)(shape or matrix.shape)


def prefers_dense(shape: tuple[int, int], entries: int) -> bool:
    rows, columns = shape
    return (columns <= NARROW and rows * columns <= _SMALL_ENTRIES) or entries > DENSE_FILL * rows * columns


def in_fastest_storage(matrix: Matrix) -> Matrix:
    """Returns the matrix in whichever of dense and CSR storage is faster for its shape and fill."""
    if prefers_dense(matrix.shape, 0) or prefers_dense(matrix.shape, count_entries(matrix)):
        return dense(matrix)
    return with_short_indices(as_csr(matrix))


def with_short_indices(matrix: Matrix) -> Matrix:
    """Returns a large CSR matrix with 32-bit indices, which save a quarter of its memory."""
    if is_dense(matrix):
        return matrix
    if matrix.indices.dtype == np.int32 or not _LARGE < max(matrix.nnz, *matrix.shape) < np.iinfo(np.int32).max:
        return matrix
    indices, ends = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data, indices, ends), shape=matrix.shape)


def scale_rows(factors: Array, matrix: Matrix) -> Matrix:
    if is_dense(matrix):
        return factors[:, None] * matrix
    matrix = matrix.tocsr()
    data = np.repeat(np.asarray(factors, dtype=float), np.diff(matrix.indptr))
    data *= matrix.data
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    if is_dense(matrix):
        return matrix * factors
    matrix = matrix.tocsr()
    data = np.asarray(factors, dtype=float)[matrix.indices]
    data *= matrix.data
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns)) if prefers_dense((rows, columns), 0) else sparse.csr_array((rows, columns))


def max_abs(values: Array) -> float:
    """Returns the infinity norm, which is 0 for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def inverse_or_one(numbers: Array) -> Array:
    return np.divide(1.0, numbers, out=np.ones(len(numbers)), where=numbers > 0)


def finite_part(matrix: Matrix) -> Matrix:
    """Returns the matrix with 0 for each NaN or infinite entry; the matrix itself if it has none."""
    if np.isfinite(stored_numbers(matrix)).all():
        return matrix
    if is_dense(matrix):
        return finite_or_zero(matrix)
    matrix = matrix.copy()
    matrix.data = finite_or_zero(matrix.data)
    return matrix


def _numbering(chosen: Array, count: int) -> Array:
    numbers = np.full(count, -1)
    numbers[chosen] = np.arange(len(chosen))
    return numbers


def entries_of(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> tuple[Array, Array, Array]:
    """Returns the rows, columns and values of the entries, row by row. Sorted `rows` and `columns` pick a block."""
    if is_dense(matrix):
        entry_rows, entry_columns = np.nonzero(matrix)
        numbers = matrix[entry_rows, entry_columns]
    else:
        matrix = matrix.tocsr()
        entry_rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        entry_columns, numbers = matrix.indices, matrix.data
    if rows is None or columns is None:
        return entry_rows, entry_columns, numbers
    entry_rows = _numbering(rows, matrix.shape[0])[entry_rows]
    entry_columns = _numbering(columns, matrix.shape[1])[entry_columns]
    inside = (entry_rows >= 0) & (entry_columns >= 0)
    return entry_rows[inside], entry_columns[inside], numbers[inside]


def block(matrix: Matrix, rows: Array, columns: Array) -> Array:
    """Returns a dense block, far faster than SciPy's indexing on a small matrix. No index may occur twice."""
    if is_dense(matrix):
        return matrix.take(rows, axis=0).take(columns, axis=1)
    entry_rows, entry_columns, numbers = entries_of(matrix, rows, columns)
    submatrix = np.zeros((len(rows), len(columns)))
    submatrix[entry_rows, entry_columns] = numbers
    return submatrix


def row_range(matrix: Matrix, first: int, end: int | None = None) -> Matrix:
    """Returns matrix[first:end], which may share the matrix's memory and so must not be changed."""
    if is_dense(matrix):
        return matrix[first:end]
    matrix = matrix.tocsr()
    ends = matrix.indptr[first : None if end is None else end + 1]
    part = slice(ends[0], ends[-1])
    return sparse.csr_array((matrix.data[part], matrix.indices[part], ends - ends[0]), (len(ends) - 1, matrix.shape[1]))


def first_row(matrix: Matrix) -> Array:
    """Returns the first row as a dense vector."""
    if is_dense(matrix):
        return matrix[0]
    matrix = matrix.tocsr()
    end = matrix.indptr[1]
    return np.bincount(matrix.indices[:end], matrix.data[:end], matrix.shape[1]).astype(float)


def rows_of_stack(top: Matrix, bottom: Matrix, chosen: Array) -> Matrix:
    """Returns the chosen rows of `top` stacked on `bottom`. The other rows of sparse matrices are not copied."""
    if is_dense(top):
        return np.concatenate([top, bottom])[chosen]
    is_top = chosen < top.shape[0]
    stacked = sparse.vstack([top[chosen[is_top]], bottom[chosen[~is_top] - top.shape[0]]], format="csr")
    order = np.argsort(~is_top, kind="stable")
    return stacked if (order == np.arange(len(order))).all() else stacked[np.argsort(order)]
