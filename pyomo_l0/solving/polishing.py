"""Polishes a solver's answer on the user's own model: to exact zeros, to feasibility, and to stationarity."""

from __future__ import annotations

import numpy as np

from ..certificates.feasibility import Feasibility
from ..certificates.given_point import GivenPoint
from ..certificates.judge import Examination
from ..certificates.restoration import relaxed_to_current_values, restore_feasibility
from ..certificates.user_model import UserModel
from ..certificates.violated_rows import is_a_violation, with_violated_rows_released
from ..errors import NUMERICAL_FAILURES
from ..numerics.arrays import Array
from ..numerics.clock import Clock, OutOfTime
from ..numerics.tolerances import TOLERANCE

_NEWTON_STEPS = 8  # from a solver's answer, two or three reach rounding
_SHARES = (1e-6, 0.5)  # of the tolerance: as exactly as may be, or else just feasible


def _read(user_model: UserModel, given: GivenPoint) -> Examination:
    """Returns the examination of a point at which `certify` would read no further entry as zero.

    `given` may have epigraph variables after those of the model.
    """
    examination = Examination(GivenPoint(user_model, given.x[: user_model.written_variables]), TOLERANCE)
    while examination.given is not examination.original:
        examination = Examination(examination.given, TOLERANCE)
    return examination


def _with_zeros(user_model: UserModel, x: Array, zero: Array) -> GivenPoint:
    given = GivenPoint(user_model, user_model.with_exact_zeros(x, zero))
    if not given.is_defined or given.zero[zero].all():
        return given
    feasibility = Feasibility(given, zero=zero, held=zero)
    return restore_feasibility(feasibility, given.x, relaxed_to_current_values(feasibility), _SHARES[0]) or given


def _feasible(examination: Examination) -> Examination:
    if examination.feasible.holds or not examination.given.is_defined:
        return examination
    given = examination.problem.given  # on a corner, the slope of one piece would lead across it
    feasibility = Feasibility(given, zero=given.zero, held=given.zero)
    for share in _SHARES:
        if (moved := restore_feasibility(feasibility, given.x, feasibility.conditions, share)) is not None:
            return _read(examination.given.user_model, moved)
    return examination


def _after_newton_step(examination: Examination) -> Examination | None:
    if not examination.feasible.holds or not examination.differentiable:
        return None
    try:
        stationarity = examination.on_support
        if stationarity.holds or stationarity.step is None or stationarity.leads_to_a_plateau:
            return None
        gain = stationarity.improvement()
    except (OutOfTime, *NUMERICAL_FAILURES):  # the certificate meets the same failure, and reports it
        return None
    if gain is None or (gain.point.x == examination.problem.given.x).all():
        return None
    moved = _feasible(_read(examination.given.user_model, gain.point))
    costs_more = moved.given.user_model.counting.cost @ (1.0 * moved.given.on - examination.given.on) > 0
    return moved if moved.feasible.holds and not costs_more else None


def polished(user_model: UserModel, x: Array, zero: Array, clock: Clock, to_stationarity: bool = True) -> Examination:
    """Returns the examination of the polished point, `.given.x`. `zero` marks the entries that must be zero."""
    if not len(user_model.counted_rows[0]):
        return _polished(user_model, x, zero, clock, to_stationarity)
    given = with_violated_rows_released(user_model, x, must_hold=zero)
    zero = np.where(is_a_violation(user_model), given.zero, zero)
    examination = _polished(given.user_model, given.x, zero, clock, to_stationarity)
    if (examination.given.x == given.x).all():
        return examination
    moved = with_violated_rows_released(user_model, examination.given.x, must_hold=zero)
    return _read(moved.user_model, moved)


def _polished(user_model: UserModel, x: Array, zero: Array, clock: Clock, to_stationarity: bool) -> Examination:
    examination = _feasible(_read(user_model, _with_zeros(user_model, x, zero)))
    for _ in range(_NEWTON_STEPS if to_stationarity else 0):
        if clock.expired or (nearer := _after_newton_step(examination)) is None:
            break
        examination = nearer
    return examination
