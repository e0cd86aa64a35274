"""Sparse symmetric factorisation whose memory is known before it starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix
from .clock import Clock

MOST_FILL = 2e7  # entries of the factors; SuperLU then needs about half a gigabyte
_RESTARTS, _ITERATIONS, _ROUND, _PROGRESS = 6, 4000, 1e-9, 0.1  # of MINRES: what a round aims at, and must gain
_CROWDED = (4, 30)  # a row this many times as full as the median is tried as a border of the band


def envelope_order(matrix: Matrix) -> tuple[Array, float]:
    """An ordering of a symmetric matrix with its few dense rows last, and a bound on the fill that it causes."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = matrix.shape[0]
    pattern = sparse.csr_array(abs(matrix) + sparse.eye_array(size))
    degrees = np.diff(pattern.indptr)
    best = np.arange(size), size * size / 2
    for cut in {size, *(factor * int(np.median(degrees)) for factor in _CROWDED)}:
        thin, crowded = np.flatnonzero(degrees <= cut), np.flatnonzero(degrees > cut)
        core = pattern[thin][:, thin]
        order = reverse_cuthill_mckee(sparse.csr_matrix(core), symmetric_mode=True)
        core = core[order][:, order]
        widths = np.arange(len(thin)) - np.minimum.reduceat(core.indices, core.indptr[:-1])
        fill = float(widths.sum()) + len(crowded) * size
        if fill < best[1]:
            best = np.concatenate([thin[order], crowded]), fill
    return best


@dataclass
class Factors:
    order: Array
    lu: Any

    def solve(self, right: Array) -> Array:
        answer = np.empty_like(right)
        answer[self.order] = self.lu.solve(right[self.order])
        return answer

    @property
    def negative_pivots(self) -> int | None:
        """The number of negative eigenvalues, unless a zero pivot forced a row exchange."""
        symmetric = (self.lu.perm_r == self.lu.perm_c).all()
        return int(np.count_nonzero(self.lu.U.diagonal() < 0)) if symmetric else None


def factorise(matrix: Matrix) -> Factors | None:
    """Without pivoting, which suits quasi-definite matrices. None if singular or too large."""
    from scipy.sparse.linalg import splu

    order, fill = envelope_order(matrix)
    if fill > MOST_FILL:
        return None
    permuted = sparse.csc_array(sparse.csr_array(matrix)[order][:, order])
    try:
        return Factors(order, splu(permuted, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True}))
    except RuntimeError:
        return None


def saddle(corner: Matrix, rows: Matrix, shift: float) -> Matrix:
    """[[corner, rows'], [rows, -shift * I]]."""
    if not rows.shape[0]:
        return sparse.csr_array(corner)
    rows = sparse.csr_array(rows)
    return sparse.block_array([[sparse.csr_array(corner), rows.T], [rows, -shift * sparse.eye_array(rows.shape[0])]])


def solve_by_iterations(matrix: Matrix, right: Array, allowed: Array, clock: Clock) -> Array | None:
    """For a symmetric system that is too large to factorise. None unless each residual ends within `allowed`."""
    from scipy.sparse.linalg import minres

    matrix, found, residual = sparse.csr_array(matrix), np.zeros(len(right)), right
    for _ in range(_RESTARTS):
        if (abs(residual) <= allowed).all():
            return found
        size = np.linalg.norm(residual)
        step = minres(matrix, residual / size, rtol=_ROUND, maxiter=_ITERATIONS, callback=lambda _: clock.check())[0]
        found += size * step
        residual = right - matrix @ found
        if not np.linalg.norm(residual) < _PROGRESS * size:
            break
    return found if (abs(residual) <= allowed).all() else None
