"""Symmetric systems [[corner, rows'], [rows, -shift * I]], solved in ways whose memory is known before they start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .arrays import DENSE_FILL, Array, Matrix, count_entries, dense, with_short_indices

MOST_FILL = 2e7  # entries of the factors; SuperLU then needs about half a gigabyte
_CROWDED = (4, 30)  # a row this many times as full as the median is tried as a border of the band
_FEW_ROWS = 1000  # their Schur complement is then decomposed in under a second


def saddle(corner: Matrix, rows: Matrix, shift: float) -> Matrix:
    corner = with_short_indices(sparse.csr_array(corner))
    if not rows.shape[0]:
        return corner
    rows = with_short_indices(sparse.csr_array(rows))
    last = sparse.diags_array(np.full(rows.shape[0], -shift, dtype=rows.dtype), format="csr", dtype=rows.dtype)
    top = sparse.hstack([corner, rows.T.tocsr()], format="csr")
    return sparse.vstack([top, sparse.hstack([rows, last], format="csr")], format="csr")


def saddle_times(corner: Matrix, rows: Matrix, shift: float, vector: Array) -> Array:
    top, bottom = np.split(vector, [corner.shape[0]])
    return np.append(corner @ top + rows.T @ bottom, rows @ top - shift * bottom)


def _pattern(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix)
    return sparse.csr_array((np.ones(matrix.nnz, dtype=np.int8), matrix.indices.copy(), matrix.indptr), matrix.shape)


def envelope_order(corner: Matrix, rows: Matrix) -> tuple[Array, float]:
    """An ordering with the few dense rows last, and a bound on the fill that it causes."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = saddle(_pattern(_pattern(corner) + sparse.eye_array(corner.shape[0])), _pattern(rows), 1)
    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    best = np.arange(size), size * size / 2
    for cut in {size, *(factor * int(np.median(degrees)) for factor in _CROWDED)}:
        thin, crowded = np.flatnonzero(degrees <= cut), np.flatnonzero(degrees > cut)
        core = pattern[thin][:, thin] if len(crowded) else pattern
        order = reverse_cuthill_mckee(sparse.csr_matrix(core), symmetric_mode=True)
        places = np.argsort(order).astype(np.int32)
        widths = places - np.minimum.reduceat(places[core.indices], core.indptr[:-1])
        fill = float(widths.sum(dtype=np.int64)) + len(crowded) * size
        if fill < best[1]:
            best = np.concatenate([thin[order], crowded]), fill
    return best


class Factors(Protocol):
    def solve(self, right: Array) -> Array:
        """For a vector, or for each column of a matrix."""

    @property
    def negative_pivots(self) -> int | None:
        """The number of negative eigenvalues, unless a zero pivot forced a row exchange."""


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
    """For a positive diagonal corner. The work is a product of dense matrices, and a factor of the rows' order."""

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


def schur_factors(corner: Matrix, rows: Matrix, shift: Array | float) -> SchurFactors | None:
    """None unless the rows are few and dense, and the corner is a positive diagonal."""
    count, width = rows.shape
    if not 0 < count <= min(_FEW_ROWS, width) or count * width > MOST_FILL:
        return None
    diagonal = corner.diagonal()
    if count_entries(corner) > width or not (diagonal > 0).all() or count_entries(rows) <= DENSE_FILL * count * width:
        return None
    try:
        return SchurFactors(diagonal, dense(rows), shift)
    except np.linalg.LinAlgError:  # rounding has swallowed the shift
        return None


def factorise(corner: Matrix, rows: Matrix, shift: float) -> Factors | None:
    """Without pivoting, which suits quasi-definite matrices. None if singular or too large."""
    from scipy.sparse.linalg import splu

    if (factors := schur_factors(corner, rows, shift)) is not None:
        return factors
    order, fill = envelope_order(corner, rows)
    if fill > MOST_FILL:
        return None
    permuted = sparse.csc_array(saddle(corner, rows, shift)[order][:, order])
    try:
        return _SparseFactors(order, splu(permuted, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True}))
    except RuntimeError:
        return None
