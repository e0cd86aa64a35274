"""The shortest move that brings a nearly feasible point onto its constraints, by Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, inverse_or_one, max_abs, scale_columns, scale_rows
from .clock import Clock
from .least_squares import NormalisedRows
from .magnitudes import row_lengths
from .tolerances import ROUNDING

_MOST_STEPS = 40  # where a gradient vanishes, each step only halves the distance
_PROGRESS, _STEPS_WITHOUT_PROGRESS = 0.7, 3  # a step that ends on a bound gains little, but the next one can


@dataclass(frozen=True)
class ConstraintResiduals:
    """Holds the violations of the rows at one point, and gives their Jacobian there."""

    excess: Array  # positive above a row's upper limit, negative below its lower one
    allowed: Array
    equalities: Array  # a mask
    jacobian: Callable[[Array], Matrix]  # of the rows with these numbers


def _newton(
    residuals_at: Callable[[Array], ConstraintResiduals],
    x: Array,
    lower: Array,
    upper: Array,
    sizes: Array,
    clock: Clock | None,
) -> Array | None:
    held: Array | bool = False
    least, idle = np.inf, 0
    for _ in range(_MOST_STEPS):
        residuals = residuals_at(x)
        violated = ~(abs(residuals.excess) <= residuals.allowed)
        if not violated.any():
            return x
        held = held | violated | residuals.equalities
        rows = scale_columns(sparse.csr_array(residuals.jacobian(np.flatnonzero(held))), sizes)
        rows.eliminate_zeros()
        lengths = row_lengths(rows)
        changes = -(residuals.excess * violated)[held] * inverse_or_one(lengths)
        distance = max_abs(changes)
        has_progress = ROUNDING < distance < _PROGRESS * least  # below rounding, it only shrinks noise
        least, idle = (distance, 0) if has_progress else (least, idle + 1)
        if not np.isfinite(distance + lengths.sum()) or not rows.nnz or idle > _STEPS_WITHOUT_PROGRESS:
            return None
        target = x + sizes * NormalisedRows(scale_rows(inverse_or_one(lengths), rows), clock).direction(changes)
        target[abs(target) <= 10 * ROUNDING * abs(x)] = 0.0  # what is left of a cancellation is no value
        x = np.clip(target, lower, upper)
        sizes = np.where(x == target, sizes, 0.0)
    return None


def restored(
    residuals_at: Callable[[Array], ConstraintResiduals],
    x: Array,
    *,
    lower: Array,
    upper: Array,
    sizes: Array,
    clock: Clock | None = None,
) -> Array | None:
    """Returns a point near x at which no row exceeds its allowance, or None. A variable of size 0 stays.

    Variables on a bound leave it only if the others cannot restore feasibility.
    """
    on_bound = (x <= lower) | (x >= upper)
    found = _newton(residuals_at, x, lower, upper, np.where(on_bound, 0.0, sizes), clock)
    if found is None and sizes[on_bound].any():
        return _newton(residuals_at, x, lower, upper, sizes, clock)
    return found
