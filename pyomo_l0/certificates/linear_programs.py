"""The one call of a linear programming solver that the checks share."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.arrays import Array, Matrix, stored_numbers
from ..numerics.clock import Clock

LP_ACCURACY = 1e-9
_LP_SECONDS = 20.0


def solve_lp(cost: Array, rows: Matrix, right_side: Array, is_inequality: Array, bounds: Any, clock: Clock) -> Any:
    """Returns SciPy's result for minimising cost @ x with rows @ x == right_side, or <= where `is_inequality`."""
    from scipy.optimize import linprog

    if not all(np.isfinite(part).all() for part in (cost, stored_numbers(rows), right_side)):
        raise FloatingPointError("a linear program has a coefficient that is not finite")
    below, equal = np.flatnonzero(is_inequality), np.flatnonzero(~is_inequality)
    options = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), LP_ACCURACY)
    options["time_limit"] = min(_LP_SECONDS, clock.remaining)
    return linprog(cost, rows[below], right_side[below], rows[equal], right_side[equal], bounds, options=options)
