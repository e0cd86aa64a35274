"""Polishes a solver's answer on the user's own model: to exact zeros, to feasibility, and to stationarity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..certificates.feasibility import FeasibilityCheck
from ..certificates.given_point import GivenPoint
from ..certificates.judge import Examination
from ..certificates.restoration import EXACTLY, relaxed_to_current_values, restore_feasibility
from ..certificates.user_model import UserModel
from ..certificates.violated_constraints import is_a_violation, without_violated_constraints
from ..errors import NUMERICAL_FAILURES
from ..numerics.arrays import Array
from ..numerics.clock import Clock, OutOfTime
from ..numerics.tolerances import TOLERANCE

_NEWTON_STEPS = 8  # from a solver's answer, two or three reach rounding
_TOLERANCE_SHARES = (1e-6, 0.5)  # of the feasibility tolerance: first nearly exact, and failing that just feasible


def _with_zeros(user_model: UserModel, x: Array, zero: Array) -> GivenPoint:
    given = GivenPoint(user_model, user_model.with_exact_zeros(x, zero))
    if not given.is_defined or given.zero[zero].all():
        return given
    feasibility = FeasibilityCheck(given, zero=zero, fixed_zeros=zero)
    conditions = relaxed_to_current_values(feasibility)
    return restore_feasibility(feasibility, given.x, conditions, _TOLERANCE_SHARES[0]) or given


@dataclass(frozen=True)
class Polish:
    """The settings and the steps of a polish. Without `to_stationarity`, it ends at a feasible point."""

    clock: Clock
    to_stationarity: bool = True
    zero_tolerance: float = TOLERANCE
    is_too_far: Callable[[Examination], bool] = lambda _: False  # ends the Newton steps at such a point

    def of(self, user_model: UserModel, x: Array, zero: Array) -> Examination:
        """Returns the examination of the polished point, `.given.x`. `zero` marks the entries that must be zero."""
        if not len(user_model.counted_constraints[0]):
            return self._polished(user_model, x, zero)
        given = without_violated_constraints(user_model, x, must_hold=zero)
        zero = np.where(is_a_violation(user_model), given.zero, zero)
        examination = self._polished(given.user_model, given.x, zero)
        if (examination.given.x == given.x).all():
            return examination
        moved = without_violated_constraints(user_model, examination.given.x, must_hold=zero)
        return self._examined(moved.user_model, moved)

    def exactly_feasible(self, given: GivenPoint) -> Examination | None:
        """Returns the examination of the nearest point that has no violation beyond rounding, or None."""
        feasibility = FeasibilityCheck(given, zero=given.zero, fixed_zeros=given.zero)
        moved = restore_feasibility(feasibility, given.x, feasibility.conditions, EXACTLY)
        return None if moved is None else self._examined(given.user_model, moved)

    def _polished(self, user_model: UserModel, x: Array, zero: Array) -> Examination:
        examination = self._feasible(self._examined(user_model, _with_zeros(user_model, x, zero)))
        if not self.to_stationarity:
            return examination
        for _ in range(_NEWTON_STEPS):
            if self.clock.expired or self.is_too_far(examination):
                break
            if (nearer := self._after_newton_step(examination)) is None:
                break
            examination = nearer
        return examination

    def _examined(self, user_model: UserModel, given: GivenPoint) -> Examination:
        """Returns the examination of a point at which `certify` would read no further entry as zero.

        `given` may have epigraph variables after those of the model.
        """
        examination = Examination(GivenPoint(user_model, given.x[: user_model.written_variables]), self.zero_tolerance)
        while examination.given is not examination.original:
            examination = Examination(examination.given, self.zero_tolerance)
        return examination

    def _feasible(self, examination: Examination) -> Examination:
        if examination.feasible.holds or not examination.given.is_defined:
            return examination
        given = examination.problem.given  # on a corner, the slope of one piece would lead across it
        feasibility = FeasibilityCheck(given, zero=given.zero, fixed_zeros=given.zero)
        for share in _TOLERANCE_SHARES:
            if (moved := restore_feasibility(feasibility, given.x, feasibility.conditions, share)) is not None:
                return self._examined(examination.given.user_model, moved)
        return examination

    def _after_newton_step(self, examination: Examination) -> Examination | None:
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
        moved = self._feasible(self._examined(examination.given.user_model, gain.point))
        costs_more = moved.given.user_model.sparsity.cost @ (1.0 * moved.given.on - examination.given.on) > 0
        return moved if moved.feasible.holds and not costs_more else None
