"""Chooses the diagonal d to split off a quadratic objective.

The dual bound is concave in d. Newton steps raise it, with a log-det barrier that keeps the rest convex.
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, inverse_or_one, max_abs
from ...numerics.definiteness import is_definite

_SINGULAR = 1e-9  # an eigenvalue of the scaled Hessian below which no useful d exists
_SAFETY = 1e-13  # times the order: subtracted from the scaled Hessian's diagonal, to cover rounding in its factors
_NOISE = 1e-14  # of the largest eigenvalue: a smaller one is rounding
_TOWARDS_ZERO = 0.9  # of the way to d = 0
_LONGEST_STEP = 8.0  # the longest step in the barrier's own norm; its theory allows 1, and backtracking guards the rest
_TOWARDS_SINGULAR = 0.6  # of the way to a singular matrix, from where later steps would be tiny
_BACKTRACKS = 12
_STEPS_TO_THE_LARGEST, _BARRIER_DECAY = 20, 0.7


def _schur_complement(hessian: Array, kept: Array, others: Array) -> Array:
    """Returns the Schur complement on the variables `kept`, with the `others` minimised out."""
    block = hessian[np.ix_(kept, kept)]
    others = others[hessian.diagonal()[others] > 0]
    if not len(others):
        return block
    scale = hessian.diagonal()[others] ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * hessian[np.ix_(others, others)] * scale)
    coupling = (hessian[np.ix_(kept, others)] * scale) @ vectors / np.sqrt(np.maximum(values, _NOISE * values[-1]))
    return block - coupling @ coupling.T


def _inverse(matrix: Array) -> Array | None:
    """Returns the inverse, or None unless the matrix is positive definite."""
    from scipy.linalg.lapack import dpotrf, dpotri

    factor, failed = dpotrf(matrix, lower=True)
    if failed:
        return None
    half = dpotri(factor, lower=True, overwrite_c=True)[0]
    return half + half.T - np.diag(half.diagonal())


class Diagonal:
    """A diagonal d for which hessian - 2 * diag(d) is positive definite.

    d is positive on `columns`. The variables `others` can move too, but have d = 0.
    """

    def __init__(self, hessian: Array, columns: Array, others: Array, guesses: list[Array]) -> None:
        """Starts from the first guess for d that is positive and keeps the matrix definite, if there is one."""
        self._size, self.columns = len(hessian), columns[hessian.diagonal()[columns] > 0]
        self._scale = hessian.diagonal()[self.columns] / 2
        root = hessian.diagonal()[self.columns] ** -0.5
        self._schur = root[:, None] * _schur_complement(hessian, self.columns, others) * root
        self._schur.flat[:: len(root) + 1] -= _SAFETY * len(root)
        self._shares, self._inverse = np.zeros(len(root)), np.zeros((0, 0))
        self.exists = len(root) > 0 and self._begin([d[self.columns] / self._scale for d in guesses])

    def _begin(self, guesses: list[Array]) -> bool:
        if any((guess > 0).all() and self._moved_to(_TOWARDS_ZERO * guess) for guess in guesses):
            return True
        inverse = _inverse(self._schur)
        if inverse is None or max_abs(inverse) * _SINGULAR > 1:
            return False
        # Start from each variable's largest d alone, over an eigenvalue (by power iteration) of their coupling.
        roots = inverse.diagonal() ** -0.5  # the square roots of those largest values
        vector = np.ones(len(roots)) + np.cos(np.arange(len(roots)))
        scaled = roots[:, None] * inverse * roots
        for _ in range(_BACKTRACKS):
            vector = scaled @ (vector / np.linalg.norm(vector))
        return any(self._moved_to(roots**2 / np.linalg.norm(vector) * 0.7 * 0.5**count) for count in range(_BACKTRACKS))

    def _moved_to(self, shares: Array) -> bool:
        inverse = _inverse(self._schur - np.diag(shares))
        if inverse is not None:
            self._shares, self._inverse = shares, inverse
        return inverse is not None

    @property
    def d(self) -> Array:
        d = np.zeros(self._size)
        d[self.columns] = self._shares * self._scale
        return d

    def step(self, slopes: Array, barrier: float) -> None:
        """Takes a damped Newton step on slopes @ d + barrier * (log det(hessian - 2 diag(d)) + sum(log d))."""
        from scipy.linalg.lapack import dposv

        shares = self._shares
        gradient = slopes[self.columns] * self._scale / barrier - self._inverse.diagonal() + 1 / shares
        _, move, failed = dposv(self._inverse**2 + np.diag(shares**-2), gradient)
        if failed:
            return
        decrement = np.sqrt(gradient @ move)
        length = min(1.0, _LONGEST_STEP / decrement, _TOWARDS_ZERO / max(float((-move / shares).max()), 1e-300))
        for _ in range(_BACKTRACKS):
            if is_definite(self._schur - np.diag(shares + length * move / _TOWARDS_SINGULAR)):
                self._moved_to(shares + length * move)
                return
            length /= 2


def large_diagonal(hessian: Array, is_wanted: Array) -> Array:
    """Returns a d of nearly the largest sum, relative to the Hessian's diagonal, for the wanted variables."""
    diagonal = Diagonal(hessian, np.flatnonzero(is_wanted), np.flatnonzero(~is_wanted), [])
    if not diagonal.exists:
        return np.zeros(len(hessian))
    slopes = inverse_or_one(hessian.diagonal())
    for step in range(_STEPS_TO_THE_LARGEST):
        diagonal.step(slopes, barrier=float(np.mean(slopes * diagonal.d)) * _BARRIER_DECAY**step)
    return diagonal.d
