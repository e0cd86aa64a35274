"""The d of a quadratic objective. The bound is concave in it, and rises by Newton steps in a log-det barrier."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, inverse_or_one, max_abs
from ...numerics.definiteness import is_definite

_SINGULAR = 1e-9  # an eigenvalue of the scaled Hessian that leaves no room worth having
_SAFETY = 1e-13  # times the order: kept back from the scaled Hessian, for the rounding of its factorisation
_LOST = 1e-14  # of the largest eigenvalue
_TO_THE_EDGE = 0.9  # of the way to d = 0
_STRIDE = 8.0  # the longest step in the barrier's own norm; its theory allows 1, and backtracking guards the rest
_TO_THE_EDGE_OF_ROOM = 0.6  # of the way to a singular matrix, from where later steps would be tiny
_BACKTRACKS = 12
_STEPS_TO_THE_LARGEST, _BARRIER_DECAY = 20, 0.7


def _complement(hessian: Array, kept: Array, others: Array) -> Array:
    """Returns the Schur complement on the variables `kept`, with the `others` minimised out."""
    block = hessian[np.ix_(kept, kept)]
    others = others[hessian.diagonal()[others] > 0]
    if not len(others):
        return block
    scale = hessian.diagonal()[others] ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * hessian[np.ix_(others, others)] * scale)
    coupling = (hessian[np.ix_(kept, others)] * scale) @ vectors / np.sqrt(np.maximum(values, _LOST * values[-1]))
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
    """Keeps hessian - 2 * diag(d) positive definite, with d > 0 on `columns`. `others` can move too, and get no d."""

    def __init__(self, hessian: Array, columns: Array, others: Array, guesses: list[Array]) -> None:
        """Starts from the first of the guesses for d that is positive and leaves room, if any does."""
        self._size, self.columns = len(hessian), columns[hessian.diagonal()[columns] > 0]
        self._scale = hessian.diagonal()[self.columns] / 2
        root = hessian.diagonal()[self.columns] ** -0.5
        self._room = root[:, None] * _complement(hessian, self.columns, others) * root
        self._room.flat[:: len(root) + 1] -= _SAFETY * len(root)
        self._shares, self._inverse = np.zeros(len(root)), np.zeros((0, 0))
        self.has_room = len(root) > 0 and self._begin([d[self.columns] / self._scale for d in guesses])

    def _begin(self, guesses: list[Array]) -> bool:
        if any((guess > 0).all() and self._moved_to(_TO_THE_EDGE * guess) for guess in guesses):
            return True
        inverse = _inverse(self._room)
        if inverse is None or max_abs(inverse) * _SINGULAR > 1:
            return False
        # Each variable's own room, divided by what they all take from each other.
        own = inverse.diagonal() ** -0.5
        vector, scaled = np.ones(len(own)) + np.cos(np.arange(len(own))), own[:, None] * inverse * own
        for _ in range(_BACKTRACKS):
            vector = scaled @ (vector / np.linalg.norm(vector))
        return any(self._moved_to(own**2 / np.linalg.norm(vector) * 0.7 * 0.5**count) for count in range(_BACKTRACKS))

    def _moved_to(self, shares: Array) -> bool:
        inverse = _inverse(self._room - np.diag(shares))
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
        length = min(1.0, _STRIDE / decrement, _TO_THE_EDGE / max(float((-move / shares).max()), 1e-300))
        for _ in range(_BACKTRACKS):
            if is_definite(self._room - np.diag(shares + length * move / _TO_THE_EDGE_OF_ROOM)):
                self._moved_to(shares + length * move)
                return
            length /= 2


def large_diagonal(hessian: Array, is_wanted: Array) -> Array:
    """Returns a d of nearly the largest sum, in shares of the diagonal, for the wanted variables."""
    diagonal = Diagonal(hessian, np.flatnonzero(is_wanted), np.flatnonzero(~is_wanted), [])
    if not diagonal.has_room:
        return np.zeros(len(hessian))
    slopes = inverse_or_one(hessian.diagonal())
    for step in range(_STEPS_TO_THE_LARGEST):
        diagonal.step(slopes, barrier=float(np.mean(slopes * diagonal.d)) * _BARRIER_DECAY**step)
    return diagonal.d
