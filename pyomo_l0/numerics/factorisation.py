"""Direct solvers for KKT systems [[hessian, rows'], [rows, -shift * I]], which decline what would not fit in memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .arrays import DENSE_FILL, Array, Matrix, count_entries, dense, with_short_indices
from .ordering import bordered_band_order, minimum_degree_order

MOST_FILL = 2e7  # entries of the factors; SuperLU then needs about half a gigabyte
_MOST_OPERATIONS = 2e9  # for a factor whose band is too large: beyond half a second, iterations are the faster way
_MINIMUM_DEGREE_GAIN = 5  # that order has about this much less fill than a band; beyond, finding it is wasted time
_FEW_ROWS = 1000  # their Schur complement is then decomposed in under a second


def saddle(hessian: Matrix, rows: Matrix, shift: float) -> Matrix:
    """Returns the KKT matrix in CSR storage."""
    hessian = with_short_indices(sparse.csr_array(hessian))
    if not rows.shape[0]:
        return hessian
    rows = with_short_indices(sparse.csr_array(rows))
    last = sparse.diags_array(np.full(rows.shape[0], -shift, dtype=rows.dtype), format="csr", dtype=rows.dtype)
    top = sparse.hstack([hessian, rows.T.tocsr()], format="csr")
    return sparse.vstack([top, sparse.hstack([rows, last], format="csr")], format="csr")


def saddle_times(hessian: Matrix, rows: Matrix, shift: float, vector: Array) -> Array:
    """Returns the KKT matrix times a vector, without forming the matrix."""
    top, bottom = np.split(vector, [hessian.shape[0]])
    return np.append(hessian @ top + rows.T @ bottom, rows @ top - shift * bottom)


def _pattern(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix)
    return sparse.csr_array((np.ones(matrix.nnz, dtype=np.int8), matrix.indices.copy(), matrix.indptr), matrix.shape)


def _kkt_pattern(hessian: Matrix, rows: Matrix) -> Matrix:
    return saddle(_pattern(_pattern(hessian) + sparse.eye_array(hessian.shape[0])), _pattern(rows), 1)


def envelope_order(hessian: Matrix, rows: Matrix) -> tuple[Array, float]:
    """Returns a band ordering of the KKT matrix, and a bound on the fill that it causes."""
    return bordered_band_order(_kkt_pattern(hessian, rows))


def _order_within_memory(hessian: Matrix, rows: Matrix) -> Array | None:
    """Returns an ordering in which the factor has at most MOST_FILL entries, or None.

    A band ordering is quick to find. Minimum degree is tried only where the band has much fill, but not far too much.
    """
    pattern = _kkt_pattern(hessian, rows)
    band, envelope = bordered_band_order(pattern)
    if pattern.nnz < envelope <= _MINIMUM_DEGREE_GAIN * MOST_FILL and _MINIMUM_DEGREE_GAIN * pattern.nnz <= MOST_FILL:
        pattern = _pattern(pattern)
        order, counts = minimum_degree_order(pattern + pattern.T)  # rounding can leave a Hessian's pattern unsymmetric
        if counts.sum() < min(envelope, MOST_FILL) and (envelope <= MOST_FILL or counts @ counts <= _MOST_OPERATIONS):
            return order
    return band if envelope <= MOST_FILL else None


class Factors(Protocol):
    def solve(self, right: Array) -> Array:
        """Returns the solution for a vector, or for each column of a matrix."""

    @property
    def negative_pivots(self) -> int | None:
        """Returns the number of negative eigenvalues, or None if rows were exchanged."""


@dataclass
class _SparseFactors:
    order: Array
    lu: Any

    def solve(self, right: Array) -> Array:
        answer = np.empty_like(right)
        answer[self.order] = self.lu.solve(right[self.order])
        return answer

    @property
    def negative_pivots(self) -> int | None:
        symmetric = (self.lu.perm_r == self.lu.perm_c).all()
        return int(np.count_nonzero(self.lu.U.diagonal() < 0)) if symmetric else None


class SchurFactors:
    """Solves a KKT system whose Hessian is a positive diagonal, by a Cholesky factor of its dense Schur complement."""

    def __init__(self, diagonal: Array, rows: Array, shift: Array | float) -> None:
        from scipy.linalg import cho_factor

        self._root = np.sqrt(diagonal)
        self._rows, self.negative_pivots = rows / self._root, len(rows)
        complement = self._rows @ self._rows.T + shift * np.eye(len(rows))
        self._factor = cho_factor(complement, check_finite=False)

    def solve(self, right: Array) -> Array:
        from scipy.linalg import cho_solve

        top, bottom = np.split(right, [len(self._root)])
        top = (top.T / self._root).T
        multipliers = cho_solve(self._factor, self._rows @ top - bottom, check_finite=False)
        return np.concatenate([((top - self._rows.T @ multipliers).T / self._root).T, multipliers])


def schur_factors(hessian: Matrix, rows: Matrix, shift: Array | float) -> SchurFactors | None:
    """Returns the factors if the rows are few and dense and the Hessian is a positive diagonal, and else None."""
    count, width = rows.shape
    if not 0 < count <= min(_FEW_ROWS, width) or count * width > MOST_FILL:
        return None
    diagonal = hessian.diagonal()
    if count_entries(hessian) > width or not (diagonal > 0).all() or count_entries(rows) <= DENSE_FILL * count * width:
        return None
    try:
        return SchurFactors(diagonal, dense(rows), shift)
    except np.linalg.LinAlgError:  # the shift is lost in rounding
        return None


def sparse_lu(matrix: Matrix, **options: Any) -> Any:
    """Returns SuperLU's factors of a square matrix, or raises a LinAlgError if it is singular or not finite."""
    from scipy.sparse.linalg import splu

    try:
        return splu(sparse.csc_array(matrix), **options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


def factorise(hessian: Matrix, rows: Matrix, shift: float) -> Factors | None:
    """Returns factors without pivoting, which suit a quasi-definite matrix; None if it is singular or too large."""
    if (factors := schur_factors(hessian, rows, shift)) is not None:
        return factors
    if (order := _order_within_memory(hessian, rows)) is None:
        return None
    permuted = saddle(hessian, rows, shift)[order][:, order]
    try:
        lu = sparse_lu(permuted, permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except np.linalg.LinAlgError:
        return None
    return _SparseFactors(order, lu)


def factorise_indefinite(hessian: Matrix, rows: Matrix, shift: float, most_fill: float) -> Factors | None:
    """Returns factors with pivoting, or None if the envelope exceeds `most_fill`. Raises a LinAlgError if singular."""
    if (factors := schur_factors(hessian, rows, shift)) is not None:
        return factors
    size = sum(rows.shape)
    if size**2 / 2 > most_fill and envelope_order(hessian, rows)[1] > most_fill:
        return None
    return _SparseFactors(np.arange(size), sparse_lu(saddle(hessian, rows, shift)))
