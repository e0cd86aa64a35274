"""Moves that are tried on the user's model: onto the constraints, and to zero for small entries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array, first_row, max_abs, scale_columns
from ..numerics.magnitudes import row_terms
from ..numerics.restoration import Misfit, restored
from ..numerics.tolerances import TOLERANCE
from .feasibility import BOUND, CONSTRAINT, ZERO, Conditions, Feasibility
from .given_point import GivenPoint
from .hessians import Hessian
from .sizes import SOLVER_ERROR, SPANS

_TRIALS = 8  # each leaves out the entries that spoiled the one before
_CULPRIT = 0.1  # of the largest effect on a function that changed
_MAKING_UP = 100  # tolerances by which a variable may move to make up for many small entries in its row


def onto(feasibility: Feasibility, x: Array, conditions: Conditions, share: float) -> GivenPoint | None:
    """A point near x with the held zeros exact, where `conditions` hold to this share of their tolerance."""
    given, frame, held = feasibility.given, feasibility.given.frame, feasibility.held
    slack = np.where(conditions.kind == ZERO, 0.0, share * (feasibility.allowed - feasibility.rounding))
    lower, upper, bounds = frame.lower.copy(), frame.upper.copy(), conditions.kind == BOUND
    lower[conditions.index[bounds]], upper[conditions.index[bounds]] = (
        conditions.lower[bounds],
        conditions.upper[bounds],
    )
    pinned, latest = frame.pinned(held), given

    def misfit_at(z: Array) -> Misfit:
        nonlocal latest
        latest = trial = given.moved_to(frame.with_exact_zeros(z, held))
        excess = conditions.excess(trial.point) if trial.is_defined else np.full(len(slack), np.nan)
        # A bound that a pinned variable misses cannot be mended; the check of feasibility judges it.
        excess[np.flatnonzero(bounds)[pinned[conditions.index[bounds]]]] = 0.0
        return Misfit(
            excess=excess,
            allowed=slack + conditions.rounding(trial),
            equalities=(conditions.lower == conditions.upper) & ~bounds,
            slopes=lambda rows: conditions.slopes(trial.finite_jacobian, rows),
        )

    x = frame.with_exact_zeros(np.clip(x, lower, upper), held)
    found = restored(misfit_at, x, lower=lower, upper=upper, sizes=np.where(pinned, 0.0, given.sizes.typical))
    return latest if found is not None and latest.is_defined else None


def no_worse_than_now(feasibility: Feasibility) -> Conditions:
    """The conditions, with each constraint and bound widened to the value that it has."""
    conditions, values = feasibility.conditions, feasibility.values
    kept = np.isin(conditions.kind, (CONSTRAINT, BOUND))
    lower = np.where(conditions.kind == ZERO, 0.0, np.minimum(conditions.lower, values))
    upper = np.where(conditions.kind == ZERO, 0.0, np.maximum(conditions.upper, values))
    equal = kept & (conditions.lower == conditions.upper)
    return replace(conditions, lower=np.where(equal, values, lower), upper=np.where(equal, values, upper))


def _small_entries(given: GivenPoint, tolerance: float) -> Array:
    """Small beside their natural size, and either in the user's units or beside the largest entry."""
    frame, functions, values = given.frame, given.frame.functions, abs(given.entry_values)
    natural = row_terms(given.finite_jacobian, given.sizes.natural)[functions.entry_output]
    plain = functions.entry_column >= 0
    natural[plain] = given.sizes.natural[functions.entry_column[plain]]
    natural = np.minimum(natural, max(1.0, max_abs(values)))
    least = np.where(frame.counting.min_size > 0, max(1 / SPANS, tolerance) * frame.counting.min_size, np.inf)
    small = ~given.zero & (values <= np.minimum(tolerance * natural, least))
    anchored = np.flatnonzero(small & (frame.column >= 0) & (frame.partner < 0))
    columns, anchors = frame.column[anchored], frame.anchor[anchored]
    small[anchored] = (frame.lower[columns] <= anchors) & (anchors <= frame.upper[columns])
    return small


def _allowed_loss(given: GivenPoint, count: int, tolerance: float) -> float:
    """A thousandth of rho for each entry. Without a rho, the tolerance of what the entries' slopes amount to."""
    frame = given.frame
    slopes = first_row(given.finite_jacobian)[frame.column[frame.column >= 0]]
    unit = SPANS * frame.counting.typical_cost * count or abs(slopes).sum() * max_abs(given.entry_values)
    return float(tolerance * unit + 2 * given.point.errors[0])


def _zeroed(given: GivenPoint, small: Array, tolerance: float) -> GivenPoint | None:
    """The point with these entries at zero, if the objective and every row are then as good as unchanged."""
    zero = given.zero | small
    feasibility = Feasibility(given, zero=zero, held=zero)
    share = SOLVER_ERROR / TOLERANCE * max(1.0, tolerance / TOLERANCE)
    trial = onto(feasibility, given.x, no_worse_than_now(feasibility), share)
    if trial is None or not trial.zero[zero].all():
        return None
    made_up = abs(trial.x - given.frame.with_exact_zeros(given.x, zero))
    if (made_up > _MAKING_UP * (tolerance * given.sizes.capped + given.sizes.rounding)).any():
        return None
    loss = trial.point.varying_objective - given.point.varying_objective
    return trial if loss <= _allowed_loss(given, int(small.sum()), tolerance) else None


def _culprits(given: GivenPoint, small: Array, tolerance: float) -> Array:
    """The small entries with the largest effects on the functions that zeroing them all would change."""
    frame, entries = given.frame, np.flatnonzero(small)
    zero = given.zero | small
    plain = given.moved_to(frame.with_exact_zeros(given.x, zero))
    feasibility = Feasibility(given, zero=zero, held=zero)
    rows = np.flatnonzero(feasibility.conditions.kind == CONSTRAINT)
    worse = abs(no_worse_than_now(feasibility).excess(plain.point)) - SOLVER_ERROR / TOLERANCE * feasibility.allowed
    loss = plain.point.varying_objective - given.point.varying_objective
    changed = np.append(not loss <= _allowed_loss(given, len(entries), tolerance), ~(worse[rows] <= 0))

    moves = abs(plain.x - given.x)
    effects = scale_columns(abs(given.finite_jacobian[np.flatnonzero(changed)]), moves).tocoo()
    largest = np.zeros(len(changed))
    np.maximum.at(largest, effects.row, effects.data)
    guilty = np.zeros(len(moves), dtype=bool)
    guilty[effects.col[(effects.data > 0) & (effects.data >= _CULPRIT * largest[effects.row])]] = True
    if changed[0]:
        curved = abs(Hessian(given.point, np.eye(1, len(given.point.values))[0], np.arange(len(moves))).diagonal())
        guilty |= (moves > 0) & ~(curved * moves**2 <= _CULPRIT * abs(loss) / len(entries))
    exact = entries[frame.column[entries] >= 0]
    culprits = np.zeros(len(small), dtype=bool)
    culprits[exact] = guilty[frame.column[exact]] | ((frame.partner[exact] >= 0) & guilty[frame.partner[exact]])
    if not culprits.any():
        culprits[entries] = abs(given.entry_values[entries]) >= _CULPRIT * max_abs(given.entry_values[entries])
    return culprits


def without_small_entries(given: GivenPoint, tolerance: float) -> GivenPoint:
    """An entry is read as zero only if setting it to zero was tried, and changed nothing that matters."""
    if not given.is_defined:
        return given
    small = _small_entries(given, tolerance)
    for _ in range(_TRIALS):
        if not small.any():
            break
        if (trial := _zeroed(given, small, tolerance)) is not None:
            return GivenPoint(given.frame, trial.x)
        small &= ~_culprits(given, small, tolerance)
    return given
