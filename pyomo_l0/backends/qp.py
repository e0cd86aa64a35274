"""Small dense quadratic programs, by DAQP's dual active-set method."""

from __future__ import annotations

import numpy as np

from ..errors import NumericalFailure
from ..numerics.arrays import Array

_EQUALITY, _INFEASIBLE = 5, (-1, -6)  # DAQP's codes; -6 stands for equalities that contradict each other
_SETTINGS = {
    "primal_tol": 1e-11,  # a hundredth of what feasibility allows
    "zero_tol": 1e-20,  # DAQP compares it with a row's squared length, so its default drops a row of 1e-6
}


def solve_qp(
    hessian: Array, slope: Array, matrix: Array, lower: Array, upper: Array, **settings: float
) -> tuple[Array, Array] | None:
    """Minimises d' hessian d / 2 + slope' d, for a positive definite Hessian.

    `lower` and `upper` bound d and then `matrix @ d`, and the multipliers come in that order. None if infeasible.
    `settings` are DAQP's.
    """
    import daqp

    size = hessian.diagonal().max()
    kinds = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
    step, _, flag, details = daqp.solve(
        hessian / size, slope / size, matrix, upper, lower, kinds, **{**_SETTINGS, **settings}
    )
    if flag <= 0 and flag not in _INFEASIBLE:
        raise NumericalFailure(f"DAQP ended with the code {flag}")
    if flag > 0 and not np.isfinite(step.sum()):
        raise NumericalFailure("DAQP has returned a point that is not finite")
    return (step, details["lam"] * size) if flag > 0 else None


def try_qp(
    hessian: Array, slope: Array, matrix: Array, lower: Array, upper: Array, **settings: float
) -> tuple[Array, Array] | None:
    """Calls `solve_qp`, and also returns None if DAQP fails. Callers must conclude nothing from None."""
    try:
        return solve_qp(hessian, slope, matrix, lower, upper, **settings)
    except NumericalFailure:
        return None
