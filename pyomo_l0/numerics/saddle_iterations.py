"""MINRES for a symmetric system [[hessian, rows'], [rows, 0]] whose factors would be too large."""

from __future__ import annotations

from functools import partial
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, inverse_or_one
from .clock import Clock
from .factorisation import saddle_times
from .magnitudes import column_squares, row_squares
from .products import operator_of

_ROUNDS, _ITERATIONS = 6, 4000
# The relative residuals that a round aims at and must reach. A restart loses the Krylov subspace, so the aim is tight.
_AIM, _PROGRESS = 1e-13, 0.1
_BETWEEN_CHECKS = 20  # iterations; the true residual costs as much as one


class _ToleranceReached(Exception):
    """Carries an iterate out of SciPy's loop, which has no test for each equation."""


def _preconditioner(hessian: Matrix, rows: Matrix) -> Matrix:
    """Returns a diagonal preconditioner. Without one, columns that many rows share would spread the spectrum."""
    of_columns = inverse_or_one(abs(hessian.diagonal()) + column_squares(rows, np.ones(rows.shape[0])))
    return sparse.diags_array(np.append(of_columns, inverse_or_one(row_squares(rows, of_columns))))


def _round(system: Any, preconditioner: Matrix, right: Array, allowed: Array) -> Array:
    from scipy.sparse.linalg import minres

    iterations = count(1)

    def stop_if_solved(iterate: Array) -> None:
        if next(iterations) % _BETWEEN_CHECKS == 0 and (abs(right - system @ iterate) <= allowed).all():
            raise _ToleranceReached(iterate)

    try:
        return minres(system, right, M=preconditioner, rtol=_AIM, maxiter=_ITERATIONS, callback=stop_if_solved)[0]
    except _ToleranceReached as reached:
        return reached.args[0]


def _refined(system: Any, preconditioner: Matrix, right: Array, allowed: Array) -> Array | None:
    solution, residual = np.zeros(len(right)), right
    for _ in range(_ROUNDS):
        if (abs(residual) <= allowed).all():
            return solution
        size = np.linalg.norm(residual)
        solution += size * _round(system, preconditioner, residual / size, allowed / size)
        residual = right - system @ solution
        if not np.linalg.norm(residual) < _PROGRESS * size:
            break
    return solution if (abs(residual) <= allowed).all() else None


def solve_by_iterations(hessian: Matrix, rows: Matrix, right: Array, allowed: Array, clock: Clock) -> Array | None:
    """Returns the solution, or None unless each residual ends within its entry of `allowed`."""
    from scipy.sparse.linalg import LinearOperator

    with operator_of(rows, clock) as operator:
        system = LinearOperator((len(right),) * 2, partial(saddle_times, hessian, operator, 0.0), dtype=float)
        return _refined(system, _preconditioner(hessian, rows), right, allowed)
