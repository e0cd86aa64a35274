"""Runs the checks in order, and draws the conclusion."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property

import numpy as np

from ..errors import NUMERICAL_FAILURES
from ..modeling.counted import label
from ..modeling.penalties import Penalty
from ..numerics.arrays import Array, max_abs
from ..numerics.clock import OutOfTime
from ..results import certificate as c
from ..results.certificate import Certificate, Check, finite_or_none
from .as_stationarity import check_as_stationarity
from .convexity import is_locally_convex
from .corners import Corners, corners_within
from .figures import active_gradients, residuals, violation_alone
from .given_point import GivenPoint
from .lifting import has_idle_epigraph_variable, lifted_at_corners
from .multipliers import alpha_threshold, least_squares_multipliers, named_multipliers, named_reduced_costs
from .qualifications import TOO_LARGE, check_licq, check_mfcq, check_rcpld, with_doubtful_rows
from .recession import check_for_a_ray
from .restricted_problem import RestrictedProblem
from .s_stationarity import Stationarity
from .second_order import check_second_order
from .small_entries import without_small_entries

_ONLY_LOCAL = " Whether the support is the best one is a question for the bound."
_UNPROVEN = " It is not proven to be a local minimum. Nor does stationarity mean the best support."


class Examination:
    """Holds a point with its small entries read as zero, and computes each check when it is first needed.

    `original` is the point before that reading, and before any refinement.
    """

    def __init__(self, original: GivenPoint, zero_tolerance: float) -> None:
        self.original, self.zero_tolerance = original, zero_tolerance
        self.correction = 0.0
        self.given = without_small_entries(original, zero_tolerance)
        self.as_written = RestrictedProblem(self.given)

    def in_place_of(self, other: Examination) -> Examination:
        """Returns this examination as the refinement of another one."""
        refined = copy(self)
        refined.original = other.original
        if self.given.is_defined:
            refined.correction = float(max_abs(self.given.x - other.original.x))
        return refined

    @cached_property
    def feasible(self) -> Check:
        return self.as_written.feasibility.check()

    @cached_property
    def problem(self) -> RestrictedProblem:
        """Returns the restricted problem, with kinks at their corners lifted so that it has derivatives."""
        return lifted_at_corners(self.as_written)

    @cached_property
    def corners(self) -> Corners:
        """Returns the corners that remain after the lifting."""
        return corners_within(self.problem, self.problem.given.sizes.coarse)

    @property
    def differentiable(self) -> bool:
        return self.problem.differentiable and not self.corners.open

    @property
    def has_constant_objective(self) -> bool:
        return self.as_written.has_constant_objective

    @cached_property
    def stationarity(self) -> Stationarity:
        return Stationarity(self.problem)

    @property
    def is_stationary(self) -> bool:
        """Returns whether the point is feasible and S-stationary. It is False where a computation fails."""
        with suppress(OutOfTime, *NUMERICAL_FAILURES):
            return bool(self.feasible.holds) and self.differentiable and self.stationarity.holds
        return False

    @cached_property
    def on_support(self) -> Stationarity:
        """Returns the stationarity with all zeros fixed, even those for which max_nonzeros has room."""
        if not self.problem.has_open_zeros:
            return self.stationarity
        return Stationarity(RestrictedProblem(self.problem.given, lock_all_zeros=True))


def _unchecked(examination: Examination, why: str) -> Certificate:
    """Returns a certificate with the count and feasibility, in which every other check is undecided."""
    given, original = examination.given, examination.original
    view, smooth = given.user_model.view, given.point.values[0]
    entries, dropped = view.counted.entries, np.flatnonzero(given.zero & ~original.zero)
    return c.unchecked_certificate(
        examination.feasible,
        why,
        objective=finite_or_none(view.sign * (smooth + given.user_model.sparsity.cost @ given.on)),
        smooth_objective=finite_or_none(view.sign * smooth),
        nonzeros=int(np.count_nonzero(given.on & given.user_model.sparsity.reported)),
        support={label(entries[at]): finite_or_none(given.entry_values[at]) for at in np.flatnonzero(~given.zero)},
        zero_tolerance=examination.zero_tolerance,
        read_as_zero={label(entries[at]): float(original.entry_values[at]) for at in dropped},
    )


def _conclusion(found: Certificate, convex: bool, constant: bool) -> tuple[str, str]:
    if found.feasible.holds is False:
        return c.INFEASIBLE, f"The point is not feasible ({found.feasible.reason})."
    if found.feasible.holds is None:
        return c.UNDECIDED, f"Feasibility is undecided ({found.feasible.reason})."
    if found.sp_sosc.holds:
        return c.STRICT_MINIMUM, "Every other feasible point nearby has a worse objective." + _ONLY_LOCAL
    if found.s_stationary.cause is c.Cause.NOT_ATTAINED:
        return c.NOT_STATIONARY, f"The point is feasible, but no local minimum: {found.s_stationary.reason}."
    if found.s_stationary.holds and found.sp_sonc.holds is False:
        return c.STATIONARY, "The point is stationary, but no local minimum: a critical direction curves downwards."
    if convex:
        return (
            c.CONVEX_MINIMUM,
            "The problem on this support is convex here, so no point nearby is better." + _ONLY_LOCAL,
        )
    if constant:
        return (
            c.CONSTANT_MINIMUM,
            "The objective is constant on this support, so no point nearby is better." + _ONLY_LOCAL,
        )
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


def _s_stationarity(examination: Examination) -> Check:
    """Returns the verdict on S-stationarity.

    Below max_nonzeros, all zeros without a cost may move at once, though the limit admits only some of them. With
    unique multipliers on the support, a descent exists along a single one, so a failure stands.
    """
    check = examination.stationarity.check
    if check.holds is not False or not examination.problem.has_open_zeros:
        return check
    if check_licq(examination.on_support.problem).holds or examination.on_support.check.holds is False:
        return check
    return Check(None, "stationary on the support, but a descent may exist through the unused part of max_nonzeros")


def _second_order(stationarity: Stationarity, licq: Check) -> tuple[Check, Check, bool]:
    """Returns SP-SONC, SP-SOSC, and whether convexity proves a minimum where they do not."""
    if stationarity.uncertainty is None:
        exists = stationarity.model.hessian.exists
        unknown = Check(None, TOO_LARGE if exists else "a second derivative does not exist at this point")
        return unknown, unknown, False
    sonc, sosc = check_second_order(stationarity.uncertainty, licq)
    if sosc.holds is False and sonc.holds is not False and has_idle_epigraph_variable(stationarity.problem):
        sosc = Check(None, "a kink at its corner has no effect to first order, which hides the curvature")
    convex = not sosc.holds and sonc.holds is not False and is_locally_convex(stationarity.uncertainty)
    if convex and sonc.holds is None:
        sonc = Check(True, "follows from convexity")
    if stationarity.problem.has_open_zeros and sonc.holds is False:
        sonc = Check(None, "a direction curves downwards, but may need more nonzeros than max_nonzeros allows")
    return sonc, sosc, convex


def _after_search_for_a_ray(examination: Examination, stationary: Check) -> Check:
    """Returns the verdict on S-stationarity, overruled if the objective falls along a ray from the point."""
    functions = examination.problem.functions
    if stationary.holds and functions.affine[functions.roots].all():  # these slopes are the same however far out
        return stationary
    on_ray = check_for_a_ray(examination.on_support.problem)
    return stationary if on_ray is None or (on_ray.holds is None and stationary.holds is False) else on_ray


def _checked(examination: Examination, penalty: Penalty, iterates: Sequence[Array]) -> tuple[Certificate, bool]:
    """Returns the certificate and whether convexity is proven. Checks beyond the time limit stay undecided."""
    found = _unchecked(examination, f"not checked within {examination.given.user_model.clock.limit_name}")
    with suppress(OutOfTime):
        return found, _fill_in(found, examination, penalty, iterates)
    return found, False


def _fill_in(found: Certificate, examination: Examination, penalty: Penalty, iterates: Sequence[Array]) -> bool:
    """Returns whether convexity proves a minimum."""
    problem, clock = examination.problem, examination.problem.user_model.clock
    clock.check()
    licq = check_licq(problem)
    clock.check()
    found.sp_licq, found.sp_mfcq = with_doubtful_rows(problem, licq, check_mfcq(problem, licq))
    found.sp_rcpld, found.as_regular = check_rcpld(problem, found.sp_mfcq)
    clock.check()
    found.s_stationary = _s_stationarity(examination)
    if not (found.s_stationary.holds and examination.stationarity.is_isolated):
        found.s_stationary = _after_search_for_a_ray(examination, found.s_stationary)
    if problem.user_model.view.epigraph is not None:  # the iterates have the user's variables only
        iterates = ()
    multipliers = examination.stationarity.multipliers
    found.as_stationary, found.sequence = check_as_stationarity(
        problem, found.s_stationary, found.as_regular, iterates, multipliers
    )
    if not found.s_stationary.holds:
        found.sp_sonc = found.sp_sosc = Check(None, "defined at S-stationary points only")
        return False
    found.multipliers, found.bound_multipliers = named_multipliers(problem, multipliers)
    found.reduced_costs = named_reduced_costs(problem, multipliers)
    found.alpha_star = None if examination.corners.any_fixed else alpha_threshold(problem, multipliers, penalty)
    clock.check()
    found.sp_sonc, found.sp_sosc, convex = _second_order(examination.stationarity, found.sp_licq)
    if problem.fixed_by_slope.any() and not found.sp_rcpld.holds and (convex or found.sp_sosc.holds):
        found.sp_sosc = Check(None, "without regular constraints, a gain could outweigh an infinite slope")
        return False
    return convex


def _add_figures(found: Certificate, examination: Examination) -> None:
    """Adds the residuals and the ranks, as far as derivatives exist and the time and the memory allow."""
    given, original = examination.given, examination.original
    found.correction = examination.correction
    found.residuals = violation_alone(examination.as_written, given.point)
    found.given_residuals = violation_alone(examination.as_written, original.point)
    with suppress(OutOfTime, *NUMERICAL_FAILURES):
        given.user_model.clock.check()
        if not given.is_defined or not examination.differentiable:
            return
        problem = examination.problem
        is_stationary = found.s_stationary.holds
        multipliers = examination.stationarity.multipliers if is_stationary else least_squares_multipliers(problem)
        found.residuals = residuals(problem, given.x, multipliers, found.residuals.violation)
        found.given_residuals = residuals(problem, original.x, multipliers, found.given_residuals.violation)
        found.licq_gradients, found.mfcq_gradients = active_gradients(problem)


def judge(examination: Examination, penalty: Penalty, iterates: Sequence[Array] = ()) -> Certificate:
    """Returns the certificate of the point. It shows the residuals at `iterates`, which are points of the solve."""
    convex = False
    if examination.feasible.holds is False:
        found = _unchecked(examination, "not checked, since the point is not feasible")
        found.s_stationary = found.as_stationary = Check(False, "the point is not feasible")
    elif examination.feasible.holds is None:
        found = _unchecked(examination, "not checked, since feasibility is undecided")
    elif not examination.differentiable:
        found = _unchecked(examination, "a derivative does not exist at this point")
    else:
        try:
            found, convex = _checked(examination, penalty, iterates)
        except MemoryError:
            found = _unchecked(examination, "not checked, for lack of memory")
        except NUMERICAL_FAILURES as error:
            found = _unchecked(examination, f"a computation failed ({type(error).__name__}: {error})")
    constant = bool(examination.feasible.holds) and examination.has_constant_objective
    found.conclusion, found.explanation = _conclusion(found, convex, constant)
    _add_figures(found, examination)
    return found
