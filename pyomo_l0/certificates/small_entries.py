"""Decides which small entries of a point are read as zero, by evaluating the model with them at zero."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, first_row, max_abs, scale_columns
from ..numerics.magnitudes import row_terms
from ..numerics.tolerances import TOLERANCE
from .feasibility import CONSTRAINT, FeasibilityCheck
from .given_point import GivenPoint
from .hessians import objective_hessian
from .restoration import relaxed_to_current_values, restore_feasibility
from .sizes import SOLVER_ERROR, SPANS

_MOST_ROUNDS = 8  # each round leaves out the entries that made the previous round fail
_SIGNIFICANT = 0.1  # of the largest effect on a function that changed
_MOST_COMPENSATION = 100  # tolerances by which a variable may move to make up for many small entries in a constraint


def _small_entries(given: GivenPoint, tolerance: float) -> Array:
    """Returns the entries that are small beside their natural size, and beside 1 or the largest entry."""
    user_model, functions = given.user_model, given.user_model.functions
    values = abs(given.entry_values)
    natural = row_terms(given.finite_jacobian, given.sizes.natural)[functions.entry_output]
    plain = functions.entry_column >= 0
    natural[plain] = given.sizes.natural[functions.entry_column[plain]]
    natural = np.minimum(natural, max(1.0, max_abs(values)))
    min_size = user_model.sparsity.min_size
    by_min_size = np.where(min_size > 0, max(1 / SPANS, tolerance) * min_size, np.inf)
    small = ~given.zero & (values <= np.minimum(tolerance * natural, by_min_size))
    changes = np.flatnonzero(small & user_model.has_reference)
    columns, references = user_model.column[changes], user_model.reference[changes]
    small[changes] = (user_model.lower[columns] <= references) & (references <= user_model.upper[columns])
    return small


def _allowed_loss(given: GivenPoint, small: Array, tolerance: float) -> float:
    """Returns what zeroing may cost: a thousandth of rho for each entry, or without a rho a share of the slopes.

    The largest entry can dwarf the real nonzeros. So only the small entries' slopes are multiplied by its whole length.
    """
    user_model, largest = given.user_model, max_abs(given.entry_values)
    is_plain = user_model.column >= 0
    slopes = abs(first_row(given.finite_jacobian)[user_model.column[is_plain]])
    by_slopes = slopes @ np.where(small[is_plain], largest, min(largest, 1.0))
    scale = SPANS * user_model.sparsity.typical_cost * np.count_nonzero(small) or by_slopes
    return float(tolerance * scale + 2 * given.point.errors[0])


def _zeroed(given: GivenPoint, small: Array, tolerance: float) -> GivenPoint | None:
    """Returns the point with these entries at zero, or None if the objective or a constraint would get worse."""
    zero = given.zero | small
    feasibility = FeasibilityCheck(given, zero=zero, fixed_zeros=zero)
    share = SOLVER_ERROR / TOLERANCE * max(1.0, tolerance / TOLERANCE)
    trial = restore_feasibility(feasibility, given.x, relaxed_to_current_values(feasibility), share)
    if trial is None or not trial.zero[zero].all():
        return None
    compensation = abs(trial.x - given.user_model.with_exact_zeros(given.x, zero))
    if (compensation > _MOST_COMPENSATION * (tolerance * given.sizes.capped + given.sizes.rounding)).any():
        return None
    loss = trial.point.varying_objective - given.point.varying_objective
    return trial if loss <= _allowed_loss(given, small, tolerance) else None


def _significant_entries(given: GivenPoint, small: Array, tolerance: float) -> Array:
    """Returns the small entries with the largest effects on the functions that zeroing them all would change."""
    user_model, entries = given.user_model, np.flatnonzero(small)
    zero = given.zero | small
    zeroed = given.moved_to(user_model.with_exact_zeros(given.x, zero))
    feasibility = FeasibilityCheck(given, zero=zero, fixed_zeros=zero)
    constraints = np.flatnonzero(feasibility.conditions.kind == CONSTRAINT)
    added_violation = abs(relaxed_to_current_values(feasibility).excess(zeroed.point))
    worse = added_violation - SOLVER_ERROR / TOLERANCE * feasibility.allowed
    loss = zeroed.point.varying_objective - given.point.varying_objective
    changed = np.append(not loss <= _allowed_loss(given, small, tolerance), ~(worse[constraints] <= 0))

    moves = abs(zeroed.x - given.x)
    effects = sparse.coo_array(scale_columns(abs(given.finite_jacobian[np.flatnonzero(changed)]), moves))
    largest = np.zeros(len(changed))
    np.maximum.at(largest, effects.row, effects.data)
    has_effect = np.zeros(len(moves), dtype=bool)
    has_effect[effects.col[(effects.data > 0) & (effects.data >= _SIGNIFICANT * largest[effects.row])]] = True
    if changed[0]:
        curvature = abs(objective_hessian(given.point, np.arange(len(moves))).diagonal())
        has_effect |= (moves > 0) & ~(curvature * moves**2 <= _SIGNIFICANT * abs(loss) / len(entries))
    exact = entries[user_model.column[entries] >= 0]
    significant = np.zeros(len(small), dtype=bool)
    other_columns = user_model.other_column[exact]
    significant[exact] = has_effect[user_model.column[exact]] | ((other_columns >= 0) & has_effect[other_columns])
    if not significant.any():
        significant[entries] = abs(given.entry_values[entries]) >= _SIGNIFICANT * max_abs(given.entry_values[entries])
    return significant


def without_small_entries(given: GivenPoint, tolerance: float) -> GivenPoint:
    """Returns the point with its small entries at zero, as far as the objective and the constraints allow."""
    if not given.is_defined:
        return given
    small = _small_entries(given, tolerance)
    for _ in range(_MOST_ROUNDS):
        if not small.any():
            break
        if (trial := _zeroed(given, small, tolerance)) is not None:
            return GivenPoint(given.user_model, trial.x)
        small &= ~_significant_entries(given, small, tolerance)
    return given
