"""Finds the counted constraints that a point violates. They stay violated nearby, so the checks leave them out."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, finite_or_zero
from .feasibility import FeasibilityCheck
from .given_point import GivenPoint
from .user_model import UserModel


def without_violated_constraints(user_model: UserModel, x: Array, must_hold: Array | None = None) -> GivenPoint:
    """Returns the point with each violation at its true value, on a model without the violated constraints.

    A constraint counts as satisfied within the feasibility tolerance, or if its entry is in the mask `must_hold`.
    """
    entries, constraints = user_model.counted_constraints
    columns, x = user_model.column[entries], x.copy()
    x[columns] = 0.0
    given = GivenPoint(user_model, x)
    if not len(entries) or not given.is_defined:
        return given
    feasibility = FeasibilityCheck(given, zero=given.zero, fixed_zeros=given.zero)
    excess = finite_or_zero(feasibility.excess[constraints])
    is_violated = (abs(excess) > feasibility.allowed[constraints]) & (
        True if must_hold is None else ~must_hold[entries]
    )
    if not is_violated.any():
        return given
    x = x.copy()
    x[columns[is_violated]] = excess[is_violated]
    return GivenPoint(user_model.without_constraints(constraints[is_violated], columns[is_violated], x), x)


def is_a_violation(user_model: UserModel) -> Array:
    """Returns a mask of the entries that stand for a counted constraint."""
    return np.isin(np.arange(len(user_model.column)), user_model.counted_constraints[0])
