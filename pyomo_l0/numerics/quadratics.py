"""The quadratic terms of a tape. A last variable, always 1, carries the offsets, so each term is a quadratic form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from . import limits
from .arrays import (
    Array,
    Matrix,
    as_csr,
    dense,
    first_row,
    in_fastest_storage,
    is_dense,
    row_range,
    scale_rows,
    stacked_rows,
)
from .definiteness import is_semidefinite
from .magnitudes import row_terms
from .operations import is_quadratic
from .tape import Affine, Tape


@dataclass(frozen=True)
class SumOfProducts:
    """The function sum(weights * (left @ v) * (right @ v)), where v is x followed by 1."""

    weights: Array
    left: sparse.csr_array
    right: sparse.csr_array

    def where(self, mask: Array) -> SumOfProducts:
        kept = np.flatnonzero(mask)
        return SumOfProducts(self.weights[kept], self.left[kept], self.right[kept])

    @property
    def is_positive_square(self) -> Array:
        return (self.weights > 0) & (np.diff((self.left != self.right).indptr) == 0)

    def matrix(self) -> sparse.csr_array:
        """Returns the symmetric M for which the function is v @ M @ v."""
        used, size = np.union1d(self.left.indices, self.right.indices), self.left.shape[1]
        left, right = (in_fastest_storage(factors[:, used]) for factors in (self.left, self.right))
        half = left.T @ scale_rows(self.weights / 2, right)
        entries = sparse.coo_array(half + half.T)
        matrix = sparse.csr_array((entries.data, (used[entries.row], used[entries.col])), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix

    def is_convex(self) -> bool:
        return bool(self.is_positive_square.all()) or is_sparse_semidefinite(self.matrix()[:-1, :-1])

    def is_nonnegative(self) -> bool:
        return bool(self.is_positive_square.all()) or is_sparse_semidefinite(self.matrix())


def coupled_columns(matrix: sparse.csr_array) -> Array:
    """Returns the columns of a symmetric matrix that have an entry beside the diagonal."""
    return np.flatnonzero(np.diff(matrix.indptr) > (matrix.diagonal() != 0))


def is_sparse_semidefinite(matrix: sparse.csr_array) -> bool:
    """Returns whether a symmetric matrix is semidefinite, and False if it is too large to tell."""
    if (matrix.diagonal() < 0).any() or len(coupled := coupled_columns(matrix)) > limits.RELAXATION_HESSIAN_ORDER + 1:
        return False
    return not len(coupled) or is_semidefinite(dense(matrix[coupled][:, coupled]))


def quadratic_sources(tape: Tape) -> list[int]:
    """Returns the sources of the layers that multiply affine functions."""
    return [
        source
        for source, layer in enumerate(tape.layers, start=1)
        if is_quadratic(layer.operation) and all(set(argument.parts) == {0} for argument in layer.arguments)
    ]


def quadratic_rows(tape: Tape, affine: Affine) -> Array:
    """Returns a mask of the rows of a map on the tape that have only affine and quadratic terms."""
    is_quadratic_row = np.ones(len(affine.offset), dtype=bool)
    for source in set(affine.parts) - {0, *quadratic_sources(tape)}:
        is_quadratic_row &= row_terms(affine.parts[source], np.ones(tape.layers[source - 1].size)) == 0
    return is_quadratic_row


def row_of(affine: Affine, source: int, row: int, size: int) -> Array:
    """Returns the coefficients that one row of a map has on a source of this size."""
    return first_row(row_range(affine.parts[source], row, row + 1)) if source in affine.parts else np.zeros(size)


def _with_offsets(matrix: Matrix, offsets: Array) -> sparse.csr_array:
    if is_dense(matrix):
        return as_csr(np.column_stack([matrix, offsets]))
    return sparse.hstack([sparse.csr_array(matrix), sparse.csr_array(offsets[:, None])], format="csr")


def products_of(
    tape: Tape, affine: Affine, row: int, sign: float = 1.0, constant: float | None = None
) -> SumOfProducts:
    """Returns the quadratic terms of one row of a map, times the sign.

    Given a constant, the result includes the row's linear terms, and that constant in place of the row's offset.
    """
    none = sparse.csr_array((0, tape.size + 1))
    one = _with_offsets(np.zeros((1, tape.size)), np.ones(1))
    terms = [(np.zeros(0), none, none)]
    for source in quadratic_sources(tape):
        layer = tape.layers[source - 1]
        if len(nodes := np.flatnonzero(weights := row_of(affine, source, row, layer.size))):
            factors = [_with_offsets(argument.parts[0][nodes], argument.offset[nodes]) for argument in layer.arguments]
            terms.append((weights[nodes], factors[0], factors[-1]))
    if constant:
        terms.append((np.array([constant]), one, one))
    if constant is not None and (slope := row_of(affine, 0, row, tape.size)).any():
        terms.append((np.ones(1), _with_offsets(slope[None], np.zeros(1)), one))
    weights_of_terms, left, right = zip(*terms, strict=True)
    stacked = (stacked_rows(list(factors)) for factors in (left, right))
    return SumOfProducts(sign * np.concatenate(weights_of_terms), *stacked)
