"""Feasibility restoration on the user's model, for the trial points that confirm or refute a verdict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..numerics.restoration import ConstraintResiduals, restored
from ..numerics.tolerances import TOLERANCE
from .feasibility import BOUND, CONSTRAINT, ZERO, Conditions, FeasibilityCheck
from .given_point import GivenPoint
from .sizes import SOLVER_ERROR

EXACTLY = SOLVER_ERROR**2 / TOLERANCE  # of the tolerance: a point then owes no gain to a violation


def restore_feasibility(
    feasibility: FeasibilityCheck, x: Array, conditions: Conditions, share: float
) -> GivenPoint | None:
    """Returns a point near x with exact zeros, where `conditions` hold to `share` of their tolerance, or None."""
    given, fixed_zeros = feasibility.given, feasibility.fixed_zeros
    user_model = given.user_model
    slack = np.where(conditions.kind == ZERO, 0.0, share * (feasibility.allowed - feasibility.rounding))
    bounds = conditions.kind == BOUND
    lower, upper = user_model.lower.copy(), user_model.upper.copy()
    lower[conditions.index[bounds]] = conditions.lower[bounds]
    upper[conditions.index[bounds]] = conditions.upper[bounds]
    is_fixed, latest = user_model.fixed_variables(fixed_zeros), given

    def residuals_at(z: Array) -> ConstraintResiduals:
        nonlocal latest
        latest = trial = given.moved_to(user_model.with_exact_zeros(z, fixed_zeros))
        excess = conditions.excess(trial.point) if trial.is_defined else np.full(len(slack), np.nan)
        # A bound that a fixed variable violates cannot be restored. The feasibility check reports it.
        excess[np.flatnonzero(bounds)[is_fixed[conditions.index[bounds]]]] = 0.0
        return ConstraintResiduals(
            excess=excess,
            allowed=slack + conditions.rounding(trial),
            equalities=(conditions.lower == conditions.upper) & ~bounds,
            jacobian=lambda rows: conditions.slopes(trial.finite_jacobian, rows),
        )

    x = user_model.with_exact_zeros(np.clip(x, lower, upper), fixed_zeros)
    result = restored(residuals_at, x, lower=lower, upper=upper, sizes=np.where(is_fixed, 0.0, given.sizes.typical))
    return latest if result is not None and latest.is_defined else None


def relaxed_to_current_values(feasibility: FeasibilityCheck) -> Conditions:
    """Returns the conditions, with each constraint and bound widened to the value that it has."""
    conditions, values = feasibility.conditions, feasibility.values
    kept = np.isin(conditions.kind, (CONSTRAINT, BOUND))
    lower = np.where(conditions.kind == ZERO, 0.0, np.minimum(conditions.lower, values))
    upper = np.where(conditions.kind == ZERO, 0.0, np.maximum(conditions.upper, values))
    equal = kept & (conditions.lower == conditions.upper)
    return replace(conditions, lower=np.where(equal, values, lower), upper=np.where(equal, values, upper))
