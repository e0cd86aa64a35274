"""Finds the counted rows that a point violates. Near it they stay violated, so the checks leave them out."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, finite_or_zero
from .feasibility import FeasibilityCheck
from .given_point import GivenPoint
from .user_model import UserModel


def with_violated_rows_released(user_model: UserModel, x: Array, must_hold: Array | None = None) -> GivenPoint:
    """Returns the point with each violation at its true value, on a model in which the violated rows have no bounds.

    A row holds if it does within the tolerance of feasibility, or if its entry is in the mask `must_hold`.
    """
    entries, rows = user_model.counted_rows
    columns, x = user_model.column[entries], x.copy()
    x[columns] = 0.0
    given = GivenPoint(user_model, x)
    if not len(entries) or not given.is_defined:
        return given
    feasibility = FeasibilityCheck(given, zero=given.zero, held=given.zero)
    excess = finite_or_zero(feasibility.excess[rows])
    is_violated = (abs(excess) > feasibility.allowed[rows]) & (True if must_hold is None else ~must_hold[entries])
    if not is_violated.any():
        return given
    x = x.copy()
    x[columns[is_violated]] = excess[is_violated]
    return GivenPoint(user_model.without_rows(rows[is_violated], columns[is_violated], x), x)


def is_a_violation(user_model: UserModel) -> Array:
    """Returns a mask of the entries that stand for a counted row."""
    return np.isin(np.arange(len(user_model.column)), user_model.counted_rows[0])
