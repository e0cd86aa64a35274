"""Rank and least squares for a matrix of rows: dense while that is cheap, sparse beyond."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, dense, filled_columns, inverse_or_one, max_abs, scale_columns, scale_rows
from .clock import Clock
from .factorisation import Factors, factorise
from .magnitudes import column_squares, row_squares
from .products import operator_of
from .tolerances import TOLERANCE

_SHIFT = 1e-10  # lets dependent rows be factorised; refinement removes its effect
_DENSE_ENTRIES, _DENSE_OPERATIONS = 2e6, 5e8  # an SVD then takes about a second
_RANK = 1e-12  # of the largest singular value: what rounding leaves of a dependency
_ALWAYS_SVD = 50  # the order up to which an SVD is quick
_CLEAR_RANK = 1e-9  # a relative pivot that is far above _RANK
_REFINEMENTS = 6  # each gains several digits
_LSQR = {"atol": 1e-14, "btol": 1e-14, "iter_lim": 3000}  # to rounding, or for some seconds
_ROUGH = 1e-3  # an eigenvector of this accuracy decides a rank
_NO_MEMBER = 1e-9  # of the largest weight in a combination; a smaller weight is the error of a singular vector


def is_small(rows: int, columns: int) -> bool:
    return rows * columns <= _DENSE_ENTRIES and rows * columns * min(rows, columns) <= _DENSE_OPERATIONS


def solve_least_squares(matrix: Array, target: Array, cutoff: float | None = _RANK) -> Array:
    """Returns the shortest x that minimises |matrix @ x - target|, for a dense matrix.

    Singular values below `cutoff` times the largest count as zero; None stands for the machine's precision.
    """
    from scipy.linalg import lstsq

    if min(matrix.shape) > _ALWAYS_SVD and np.isfinite(matrix.sum() + target.sum()):  # QR is several times as fast
        x, _, rank, _ = lstsq(matrix, target, cond=max(_CLEAR_RANK, cutoff or 0.0), lapack_driver="gelsy")
        if rank == min(matrix.shape):
            return x
    return np.linalg.lstsq(matrix, target, rcond=cutoff)[0]


def independent_rows(rows: Array, tolerance: float) -> Array:
    """Returns the sorted indices of the rows whose pivots in a QR factorisation with pivoting exceed `tolerance`."""
    from scipy.linalg import qr

    if not np.isfinite(rows).all():
        raise np.linalg.LinAlgError("the rows are not finite")
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(abs(triangle.diagonal()) > tolerance)])


def null_space(rows: Array, tolerance: float) -> Array:
    """Returns an orthonormal basis of the null space, as columns. Singular values up to `tolerance` count as zero."""
    if not rows.size:
        return np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return right[np.count_nonzero(values > tolerance) :].T


def rough_eigenvector(times: Callable[[Array], Array], size: int, **options: Any) -> Array | None:
    """Returns an extreme eigenvector of a symmetric map to a few digits, or None. `options` are those of `eigsh`."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    if size == 1:
        return np.ones(1)
    operator = LinearOperator((size, size), times, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        return eigsh(operator, k=1, v0=start, tol=_ROUGH, **options)[1][:, 0]
    except ArpackError:
        return None


class NormalisedRows:
    """Solves least-squares problems with rows of length 1 or 0. Iterations can raise OutOfTime."""

    def __init__(self, matrix: Matrix, clock: Clock | None = None) -> None:
        self._clock = clock or Clock()
        self.count, self.width = matrix.shape
        is_used = filled_columns(matrix)
        self.used = np.flatnonzero(is_used)
        self.matrix = matrix if is_used.all() else matrix[:, self.used]
        self.small = is_small(*self.matrix.shape)

    @cached_property
    def _factors(self) -> Factors | None:
        return factorise(sparse.eye_array(len(self.used)), sparse.csr_array(self.matrix), _SHIFT)

    @cached_property
    def decomposition(self) -> tuple[Array, Array, Array]:
        """Returns the SVD on the columns that are used, with the whole null space."""
        return np.linalg.svd(dense(self.matrix), full_matrices=self.count < len(self.used))

    @property
    def needs_iterations(self) -> bool:
        return not self.small and self._factors is None

    def _gram_solve(self, right: Array) -> Array:
        """Returns the y with (A A' + shift) y = right."""
        assert self._factors is not None
        return -self._factors.solve(np.append(np.zeros(len(self.used)), right))[len(self.used) :]

    @cached_property
    def least_singular_pair(self) -> tuple[float, Array] | None:
        """Returns the least singular value and its left vector, or None if that takes too much memory."""
        if self.small and self.count <= len(self.used) <= 2 * self.count:  # the null space costs little more
            left, values, _ = self.decomposition
            return float(values[-1]), left[:, -1]
        if self.small:
            rows = dense(self.matrix[: len(self.used) + 1])
            padded = np.hstack([rows, np.zeros((len(rows), max(0, len(rows) - len(self.used))))])
            left, values, _ = np.linalg.svd(padded, full_matrices=False)
            return float(values[-1]), np.append(left[:, -1], np.zeros(self.count - len(rows)))
        if self._factors is None or (vector := rough_eigenvector(self._gram_solve, self.count)) is None:
            return None
        best = float(np.linalg.norm(self.matrix.T @ vector)), vector
        if not best[0] < _ROUGH:
            return best
        for _ in range(_REFINEMENTS):  # takes the shift's error out of a null vector
            vector = vector - self._gram_solve(self.matrix @ (self.matrix.T @ vector))
            vector /= np.linalg.norm(vector)
            best = min(best, (float(np.linalg.norm(self.matrix.T @ vector)), vector), key=lambda pair: pair[0])
        return best

    def _lsqr(self, matrix: Matrix, target: Array, *, transposed: bool, start: Array | None = None) -> Array:
        from scipy.sparse.linalg import lsqr

        with operator_of(matrix, self._clock) as operator:
            return lsqr(operator.T if transposed else operator, target, x0=start, **_LSQR)[0]

    def _combination_by_iterations(self, target: Array) -> Array:
        """Computes `combination` by LSQR, first on equilibrated equations, which suits a consistent system."""
        weights = inverse_or_one(column_squares(self.matrix, np.ones(self.count))) ** 0.5
        factors = inverse_or_one(row_squares(self.matrix, weights**2)) ** 0.5
        scaled = scale_rows(factors, scale_columns(self.matrix, weights))
        y = factors * self._lsqr(scaled, weights * target, transposed=True)
        del scaled  # as large as the matrix
        is_met = max_abs(self.matrix.T @ y - target) <= TOLERANCE * max_abs(target)
        return y if is_met else self._lsqr(self.matrix, target, transposed=True, start=y)

    def combination(self, target: Array) -> Array:
        """Returns the y for which A' y is nearest to `target`."""
        target = target[self.used]
        if self.small:
            return solve_least_squares(dense(self.matrix).T, target)
        if self._factors is None:
            return self._combination_by_iterations(target)
        y = np.zeros(self.count)
        for _ in range(_REFINEMENTS):
            y += self._gram_solve(self.matrix @ (target - self.matrix.T @ y))
        return y

    def direction(self, changes: Array) -> Array:
        """Returns the shortest d for which A d is nearest to `changes`."""
        step = np.zeros(self.width)
        if self.small:
            step[self.used] = solve_least_squares(dense(self.matrix), changes)
        elif self._factors is None:
            step[self.used] = self._lsqr(self.matrix, changes, transposed=False)
        else:
            for _ in range(_REFINEMENTS):
                step[self.used] += self.matrix.T @ self._gram_solve(changes - self.matrix @ step[self.used])
        return step


def _likely_dependent_prefix(matrix: Matrix, tolerance: float) -> int:
    """Returns the number of rows up to the first that a QR factorisation finds in the span of those before it."""
    rows = NormalisedRows(matrix)
    if not rows.small or not rows.matrix.shape[1]:
        return rows.count
    distances = abs(np.diagonal(np.linalg.qr(dense(rows.matrix).T, mode="r")))
    return int(np.argmax(np.append(distances, 0.0) <= tolerance)) + 1


def minimal_dependency(matrix: Matrix, combination: Array, tolerance: float, clock: Clock) -> Array:
    """Returns a vanishing combination of rows, taken from the given one, from which no row can be left out.

    The shortest dependent prefix of its rows has exactly one such combination.
    """
    members = np.flatnonzero(abs(combination) > _NO_MEMBER * abs(combination).max())
    independent, dependent = 0, len(members)  # lengths of prefixes, for a bisection
    best = combination[members]
    length = _likely_dependent_prefix(matrix[members], tolerance)
    guesses = [min(length, dependent) - 1, length]
    while dependent - independent > 1:
        clock.check()
        guesses = [guess for guess in guesses if independent < guess < dependent]
        trial = guesses.pop() if guesses else (independent + dependent) // 2
        singular_pair = NormalisedRows(matrix[members[:trial]]).least_singular_pair
        if singular_pair is not None and singular_pair[0] <= tolerance:
            dependent, best = trial, singular_pair[1]
        else:
            independent = trial
    minimal = np.zeros(len(combination))
    minimal[members[:dependent]] = np.where(abs(best) > _NO_MEMBER * abs(best).max(), best, 0.0)
    return minimal
