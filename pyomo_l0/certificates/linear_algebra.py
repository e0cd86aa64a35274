"""Rank and least squares for a matrix of rows: dense while that is cheap, sparse beyond."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, dense
from ..numerics.factorisation import Factors, factorise, saddle

_SHIFT = 1e-10


def is_small(rows: int, columns: int) -> bool:
    return rows * columns <= 2e6 and rows * columns * min(rows, columns) <= 5e8


class Rows:
    """The rows should have length 1 or 0."""

    def __init__(self, matrix: Matrix) -> None:
        self.used = np.unique(matrix.indices)
        self.width, self.matrix = matrix.shape[1], matrix[:, self.used]
        self.count = matrix.shape[0]
        self.small = is_small(*self.matrix.shape)

    @cached_property
    def _factors(self) -> Factors | None:
        return factorise(saddle(sparse.eye_array(len(self.used)), self.matrix, _SHIFT))

    def _gram_solve(self, right: Array) -> Array:
        """Solves (A A' + shift) y = right."""
        assert self._factors is not None
        return -self._factors.solve(np.append(np.zeros(len(self.used)), right))[len(self.used) :]

    def weakest(self) -> tuple[float, Array] | None:
        """The smallest singular value and the combination of rows that has it; None if that costs too much memory."""
        if self.small:
            rows = dense(self.matrix[: len(self.used) + 1])
            padded = np.hstack([rows, np.zeros((len(rows), max(0, len(rows) - len(self.used))))])
            left, values, _ = np.linalg.svd(padded, full_matrices=False)
            return float(values[-1]), np.append(left[:, -1], np.zeros(self.count - len(rows)))
        if self._factors is None:
            return None
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

        vector = np.random.default_rng(0).standard_normal(self.count)
        try:
            operator = LinearOperator((self.count,) * 2, self._gram_solve, dtype=float)
            vector = eigsh(operator, k=1, v0=vector, tol=1e-3)[1][:, 0] if self.count > 1 else vector / abs(vector)
        except ArpackError:
            return None
        best = float(np.linalg.norm(self.matrix.T @ vector)), vector
        for _ in range(8 if best[0] < 1e-3 else 0):  # removes the factorisation's own error from a null vector
            vector = vector - self._gram_solve(self.matrix @ (self.matrix.T @ vector))
            vector /= np.linalg.norm(vector)
            best = min(best, (float(np.linalg.norm(self.matrix.T @ vector)), vector), key=lambda pair: pair[0])
        return best

    def combination(self, target: Array) -> Array:
        """The y for which A' y is nearest to `target`."""
        target = target[self.used]
        if self.small:
            return np.linalg.lstsq(dense(self.matrix).T, target, rcond=1e-10)[0]
        if self._factors is None:
            from scipy.sparse.linalg import lsqr

            return lsqr(self.matrix.T, target, atol=1e-13, btol=1e-13, iter_lim=3000)[0]
        found = np.zeros(self.count)
        for _ in range(6):
            found += self._gram_solve(self.matrix @ (target - self.matrix.T @ found))
        return found

    def direction(self, slopes: Array) -> Array:
        """The shortest d with A d = slopes, for independent rows."""
        found = np.zeros(self.width)
        if self.small:
            found[self.used] = np.linalg.lstsq(dense(self.matrix), slopes, rcond=None)[0]
        for _ in range(0 if self.small else 4):
            found[self.used] += self.matrix.T @ self._gram_solve(slopes - self.matrix @ found[self.used])
        return found


def minimal_dependency(matrix: Matrix, combination: Array, tolerance: float) -> Array:
    """Cuts a vanishing combination of rows down to one from which no row can be left out.

    The shortest dependent prefix of its rows has exactly one such combination.
    """
    members = np.flatnonzero(abs(combination) > 1e-9 * abs(combination).max())
    independent, dependent, best = 0, len(members), combination[members]
    trial = dependent - 1  # most often the combination is minimal already
    while dependent - independent > 1:
        found = Rows(matrix[members[:trial]]).weakest()
        if found is not None and found[0] <= tolerance:
            dependent, best = trial, found[1]
        else:
            independent = trial
        trial = (independent + dependent) // 2
    minimal = np.zeros(len(combination))
    minimal[members[:dependent]] = np.where(abs(best) > 1e-7 * abs(best).max(), best, 0.0)
    return minimal
