"""Solves linear equalities for as many variables as they determine, the basic ones, in terms of the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...numerics.arrays import DENSE_FILL, Array, Matrix, block, entries_of, max_abs
from ...numerics.factorisation import sparse_lu
from ...numerics.least_squares import independent_rows
from ...numerics.magnitudes import row_max

_DEPENDENT = 1e-9  # a pivot of rows of size 1, below which the solution would keep too few digits
_STALE = 30.0  # a basis is chosen again when its variables respond this much more strongly than they did at first
_AVOIDED = 0.01  # the weight of a variable that was fixed before, and would invalidate the basis when it is fixed again
_DENSE_ORDER = 200  # up to here, a dense factorisation is faster than SuperLU's
Solve = Callable[[Array, bool], Array]
"""Solves with a matrix, or with its transpose."""


@dataclass(frozen=True)
class Basis:
    rows: Array  # the independent equalities
    basic: Array
    most_response: float = np.inf  # the largest entry of `directions` at which the basis counts as stale


def _pivots(rows: Array) -> tuple[Array, float]:
    """Returns the columns in the order in which Gaussian elimination takes them, and its least pivot."""
    from scipy.linalg.lapack import dgetrf

    factors, exchanges, _ = dgetrf(rows.T)
    order = list(range(rows.shape[1]))
    for position, other in enumerate(exchanges.tolist()):
        order[position], order[other] = order[other], order[position]
    return np.array(order), float(abs(factors.diagonal()).min())


def _chosen_basis(matrix: Matrix, equalities: Array, movable: Array, is_avoided: Array) -> Basis | None:
    rows = block(matrix, equalities, movable)
    lengths = row_max(rows)
    nonzero_rows = np.flatnonzero(lengths)
    rows, equalities = rows[nonzero_rows] / lengths[nonzero_rows, None], equalities[nonzero_rows]
    rows[:, is_avoided[movable]] *= _AVOIDED
    if not len(nonzero_rows):
        return None
    order, least = _pivots(rows) if len(rows) <= rows.shape[1] else (np.zeros(0, dtype=int), 0.0)
    if least <= _DEPENDENT:
        kept = independent_rows(rows, _DEPENDENT)
        equalities, order = equalities[kept], _pivots(rows[kept])[0]
    return Basis(equalities, movable[np.sort(order[: len(equalities)])])


def _factorised(matrix: Matrix, basis: Basis) -> Solve | None:
    """Returns a solver for the basis matrix, or None if that is singular."""
    from scipy.linalg.lapack import dgetrf, dgetrs

    order = len(basis.rows)
    if order > _DENSE_ORDER:
        rows, columns, numbers = entries_of(matrix, basis.rows, basis.basic)
        if len(numbers) < DENSE_FILL * order**2:
            # Its rows are SuperLU's columns, as they need no sorting then.
            transpose = sparse.csc_array((numbers, columns, np.searchsorted(rows, np.arange(order + 1))), (order,) * 2)
            try:
                lu = sparse_lu(transpose)
            except np.linalg.LinAlgError:
                return None
            return lambda right, transposed: lu.solve(right, "N" if transposed else "T")
    factors, exchanges, is_singular = dgetrf(block(matrix, basis.rows, basis.basic))
    return None if is_singular else lambda right, transposed: dgetrs(factors, exchanges, right, int(transposed))[0]


@dataclass(frozen=True)
class Elimination:
    """`directions @ u` leaves the equalities as they are, where u is the move of the variables `others`."""

    basis: Basis
    others: Array
    directions: Array
    solve: Solve

    def move_for(self, changes: Array) -> Array:
        """Returns the move of the basic variables that changes the equalities by `changes`, indexed by constraint."""
        move = np.zeros(len(self.directions))
        move[self.basis.basic] = self.solve(changes[self.basis.rows], False)
        return move

    def multipliers(self, slope: Array) -> Array:
        """Returns the multipliers of the basis's rows that cancel this gradient in the basic variables."""
        return -self.solve(slope[self.basis.basic], True)


class Eliminator:
    """Keeps the last basis for other points and other fixed variables, since choosing one is the costly part."""

    def __init__(self) -> None:
        self._basis: Basis | None = None
        self._shape, self._was_fixed = (0, 0), np.zeros(0, dtype=bool)

    def eliminate(self, matrix: Matrix, equalities: Array, movable: Array) -> Elimination | None:
        """Returns the elimination of the rows `equalities` on the columns `movable`, or None without a basis."""
        if matrix.shape != self._shape:
            self._basis = None
            self._shape = matrix.shape
            self._was_fixed = np.zeros(matrix.shape[1], dtype=bool)
        self._was_fixed |= np.bincount(movable, minlength=matrix.shape[1]) == 0
        basis = self._basis
        elimination = None if basis is None else _on_basis(matrix, basis, movable)
        if elimination is None or not _covers_all_equalities(matrix, equalities, elimination):
            basis = _chosen_basis(matrix, equalities, movable, self._was_fixed)
            elimination = None if basis is None else _on_basis(matrix, basis, movable)
        self._basis = None if elimination is None else elimination.basis
        return elimination


def _on_basis(matrix: Matrix, basis: Basis, movable: Array) -> Elimination | None:
    is_other = np.zeros(matrix.shape[1], dtype=bool)
    is_other[movable] = True
    if not is_other[basis.basic].all() or (solve := _factorised(matrix, basis)) is None:
        return None
    is_other[basis.basic] = False
    others = np.flatnonzero(is_other)
    directions = np.zeros((matrix.shape[1], len(others)))
    directions[others, np.arange(len(others))] = 1.0
    if len(others):
        directions[basis.basic] = -solve(block(matrix, basis.rows, others), False)
    response = max(max_abs(directions), 1.0)
    if not response < basis.most_response:
        return None
    return Elimination(
        replace(basis, most_response=min(basis.most_response, _STALE * response)), others, directions, solve
    )


def _covers_all_equalities(matrix: Matrix, equalities: Array, elimination: Elimination) -> bool:
    """Returns whether the rows of the basis are still equalities, and the other equalities still depend on them."""
    if np.array_equal(equalities, elimination.basis.rows):
        return True
    rest = np.setdiff1d(equalities, elimination.basis.rows)
    is_within = len(rest) + len(elimination.basis.rows) == len(equalities)
    return is_within and max_abs((matrix @ elimination.directions)[rest]) <= _DEPENDENT
