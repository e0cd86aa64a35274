"""Runs the checks in order, and draws the conclusion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError
from ..modeling.counted import label
from ..modeling.penalties import Penalty
from ..modeling.view import ModelView, fixed_value
from ..numerics.arrays import Array
from ..results import certificate as c
from ..results.certificate import Certificate, Check, finite_or_none
from ..version import versions
from .as_stationarity import check_as_stationarity
from .convexity import is_locally_convex
from .derivatives import ModelFunctions
from .given_point import Reading, read_point
from .linear_algebra import Rows
from .local_model import STEP_TOLERANCE, LocalModel
from .qualifications import check_licq, check_mfcq, check_rcpld
from .s_stationarity import alpha_threshold, check_stationarity, named_multipliers
from .second_order import check_second_order
from .tightened import Tightened

ValueOf = Callable[[Any], float | None]
_NOT_BEST = " That does not mean that the support is the best one."
_UNPROVEN = " It is not proven to be a local minimum. Nor does stationarity mean the best support."


def _vector(functions: ModelFunctions, value_of: ValueOf) -> Array:
    values = [fixed_value(v) if v.fixed else value_of(v) for v in functions.variables]
    missing = [v.name for v, number in zip(functions.variables, values, strict=True) if number is None]
    if missing:
        raise ModelError(f"the point has no value for {c.name_list(missing)}")
    return np.array(values, dtype=float)


def _unchecked(reading: Reading, feasible: Check, zero_tolerance: float) -> Certificate:
    view, values = reading.view, reading.entry_values
    entries, smooth = view.counted.entries, reading.point.values[0]
    skipped = Check(None, "not checked, since the point is not feasible")
    refuted = Check(False, "the point is not feasible")
    return Certificate(
        c.INFEASIBLE,
        f"The point is not feasible ({feasible.reason}).",
        feasible,
        s_stationary=refuted,
        as_stationary=refuted,
        sp_licq=skipped,
        sp_mfcq=skipped,
        sp_rcpld=skipped,
        as_regular=skipped,
        sp_sonc=skipped,
        sp_sosc=skipped,
        objective=finite_or_none(view.sign * (smooth + view.counted.counting.cost @ reading.on)),
        smooth_objective=finite_or_none(view.sign * smooth),
        nonzeros=int(reading.on.sum()),
        support={label(entries[at]): finite_or_none(values[at]) for at in np.flatnonzero(~reading.zero)},
        zero_tolerance=zero_tolerance,
        read_as_zero={
            label(entries[at]): float(reading.given[at]) for at in np.flatnonzero(reading.zero & (reading.given != 0))
        },
        versions=versions(),
    )


def _conclude(found: Certificate, model: LocalModel | None) -> tuple[str, str]:
    if found.sp_sosc.holds:
        return c.STRICT_MINIMUM, "Every other feasible point nearby has a worse objective." + _NOT_BEST
    if found.s_stationary.holds and found.sp_sonc.holds is False:
        return c.STATIONARY, "The point is stationary, but no local minimum: a critical direction curves downwards."
    if found.s_stationary.holds and model and model.distance <= STEP_TOLERANCE and is_locally_convex(model):
        return c.CONVEX_MINIMUM, "The problem on this support is convex here, so no point nearby is better." + _NOT_BEST
    if found.s_stationary.holds:
        return c.STATIONARY, "The point is stationary." + _UNPROVEN
    if found.as_stationary.holds:
        return c.STATIONARY, "The point is stationary only approximately (AS): no multipliers were found." + _UNPROVEN
    if found.s_stationary.holds is None:
        return c.UNDECIDED, f"The point is feasible, but stationarity is undecided: {found.s_stationary.reason}."
    if found.as_regular.holds:
        return c.NOT_STATIONARY, "The point is feasible, but a small move improves it: it is no local minimum."
    caveat = " Without a constraint qualification, it could still be a local minimum."
    return c.NOT_STATIONARY, "The point is feasible but not S-stationary." + caveat


def judge(
    view: ModelView,
    functions: ModelFunctions,
    value_of: ValueOf,
    penalty: Penalty,
    zero_tolerance: float = c.TOLERANCE,
    exact: bool = False,
    iterates: Sequence[ValueOf] = (),
) -> Certificate:
    """Certifies the point that `value_of` gives for each variable. The model itself is only read."""
    reading = read_point(view, functions, _vector(functions, value_of), zero_tolerance, exact)
    problem = Tightened(reading)
    found = _unchecked(reading, problem.feasibility(), zero_tolerance)
    if not found.feasible.holds:
        return found
    if not problem.differentiable:
        for name in list(c.CHECK_TITLES)[1:]:
            setattr(found, name, Check(None, "a derivative does not exist at this point"))
        found.conclusion, found.explanation = _conclude(found, None)
        return found

    rows = Rows(problem.balanced[0])
    found.sp_licq = check_licq(problem, rows)
    found.sp_mfcq = check_mfcq(problem, rows, found.sp_licq)
    found.sp_rcpld, found.as_regular = check_rcpld(problem, found.sp_mfcq)
    found.s_stationary, multipliers = check_stationarity(problem, rows)
    model = LocalModel(problem, multipliers) if found.s_stationary.holds else None
    if model and model.distance > STEP_TOLERANCE and 0 < c.TOLERANCE * view.counted.counting.typical_cost < model.gain:
        reason = f"the slope is small beside its terms, but a Newton step (the witness) gains {model.gain:.2g}"
        found.s_stationary = c.measured(False, reason, model.distance, STEP_TOLERANCE, problem.by_variable(model.step))
    if problem.has_open_zeros and found.s_stationary.holds is False:
        found.s_stationary = _with_open_zeros(reading, found.s_stationary)
    points = [_vector(functions, iterate) for iterate in iterates]
    found.as_stationary, found.sequence = check_as_stationarity(problem, found.s_stationary, found.as_regular, points)
    if found.s_stationary.holds and model:
        found.multipliers, found.bound_multipliers = named_multipliers(problem, multipliers.values)
        found.alpha_star = alpha_threshold(problem, multipliers.values, penalty)
        found.sp_sonc, found.sp_sosc = check_second_order(model, found.sp_licq)
        if problem.has_open_zeros and found.sp_sonc.holds is False:
            found.sp_sonc = Check(
                None, "a direction curves downwards, but may need more nonzeros than max_nonzeros allows"
            )
    else:
        found.sp_sonc = found.sp_sosc = Check(None, "defined at S-stationary points only")
    found.conclusion, found.explanation = _conclude(found, model)
    return found


def _with_open_zeros(reading: Reading, failed: Check) -> Check:
    """Below max_nonzeros, all unpriced zeros were let move at once, though the limit admits only some of them.

    With unique multipliers on the support, a descent exists along a single one, so the failure stands.
    """
    locked = Tightened(reading, lock_all_zeros=True)
    rows = Rows(locked.balanced[0])
    if check_licq(locked, rows).holds or check_stationarity(locked, rows)[0].holds is False:
        return failed
    return Check(None, "stationary on the support, but a descent may exist through the unused part of max_nonzeros")
