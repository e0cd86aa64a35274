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
    """The violations of the constraints at one point, and a function that gives their Jacobian there."""

    excess: Array  # positive above a constraint's upper bound, negative below its lower one
    allowed: Array
    equalities: Array  # a mask
    jacobian: Callable[[Array], Matrix]  # of the constraints with these indices


def _newton(
    residuals_at: Callable[[Array], ConstraintResiduals],
    x: Array,
    lower: Array,
    upper: Array,
    sizes: Array,
    clock: Clock | None,
) -> Array | None:
    is_active: Array | bool = False
    least_distance, steps_without_progress = np.inf, 0
    for _ in range(_MOST_STEPS):
        residuals = residuals_at(x)
        violated = ~(abs(residuals.excess) <= residuals.allowed)
        if not violated.any():
            return x
        is_active = is_active | violated | residuals.equalities
        rows = scale_columns(sparse.csr_array(residuals.jacobian(np.flatnonzero(is_active))), sizes)
        rows.eliminate_zeros()
        lengths = row_lengths(rows)
        changes = -(residuals.excess * violated)[is_active] * inverse_or_one(lengths)
        distance = max_abs(changes)
        has_progress = ROUNDING < distance < _PROGRESS * least_distance  # below rounding, it only shrinks noise
        if has_progress:
            least_distance, steps_without_progress = distance, 0
        else:
            steps_without_progress += 1
        if (
            not np.isfinite(distance + lengths.sum())
            or not rows.nnz
            or steps_without_progress > _STEPS_WITHOUT_PROGRESS
        ):
            return None
        target = x + sizes * NormalisedRows(scale_rows(inverse_or_one(lengths), rows), clock).direction(changes)
        target[abs(target) <= 10 * ROUNDING * abs(x)] = 0.0  # the remainder of a cancellation is rounding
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
    """Returns a point near x with no more than the allowed violations, or None. A variable of size 0 is fixed.

    Variables on a bound leave it only if the others cannot restore feasibility.
    """
    on_bound = (x <= lower) | (x >= upper)
    feasible = _newton(residuals_at, x, lower, upper, np.where(on_bound, 0.0, sizes), clock)
    if feasible is None and sizes[on_bound].any():
        return _newton(residuals_at, x, lower, upper, sizes, clock)
    return feasible
