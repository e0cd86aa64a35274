"""Finds the point that another solver's answer approximates, for `certify` to judge in its place."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..certificates.given_point import GivenPoint
from ..certificates.judge import Examination
from ..certificates.neighbourhood import Neighbourhood
from ..certificates.small_entries import without_small_entries
from ..certificates.user_model import UserModel
from ..certificates.violated_rows import with_violated_rows_released
from ..errors import NUMERICAL_FAILURES, ModelError
from ..frontend.compiler.model import compile_model
from ..numerics.arrays import Array
from ..numerics.clock import Clock, OutOfTime
from ..numerics.threads import blas_threads
from ..solver.subproblems.refit import Refitter
from .polishing import Polish

_FARTHER_FROM_ZERO = 100  # times zero_tolerance: IPOPT leaves a weakly active variable 1e-4 from its bound
_REFIT_RADIUS = 2  # times the neighbourhood's, so that a point which ends on this box is seen to be too far


def examined(user_model: UserModel, x: Array, zero_tolerance: float, refine: bool) -> Examination:
    """Returns the examination of the point that `certify` judges for these values."""
    examination = Examination(with_violated_rows_released(user_model, x), zero_tolerance)
    return _refined(user_model, examination).in_place_of(examination) if refine else examination


def _refined(user_model: UserModel, examination: Examination) -> Examination:
    """Returns a stationary point near the examined one, or else a feasible one, or else the examined one itself."""
    if not examination.given.is_defined or examination.is_stationary:
        return examination
    near = Neighbourhood(examination.original)
    polish = Polish(
        Clock().or_share(0.0),
        zero_tolerance=examination.zero_tolerance,
        is_too_far=lambda other: not near.holds(other.given),
    )
    feasible = None
    with suppress(OutOfTime, *NUMERICAL_FAILURES):
        for given in filter(near.may_be_feasible, _readings_of_zero(examination)):
            restored = polish.exactly_feasible(given)
            if restored is not None and near.holds(restored.given):
                given, feasible = restored.given, feasible or restored
            for candidate in _newton_then_refit(user_model, given, polish, near):
                if near.holds(candidate.given) and candidate.is_stationary:
                    return candidate
    return feasible or examination


def _readings_of_zero(examination: Examination) -> Iterator[GivenPoint]:
    """Yields the point with its small entries at zero, and then with those that an interior-point method leaves too."""
    yield examination.given
    sparser = without_small_entries(examination.original, _FARTHER_FROM_ZERO * examination.zero_tolerance)
    if (sparser.zero != examination.given.zero).any():
        yield sparser


def _newton_then_refit(
    user_model: UserModel, given: GivenPoint, polish: Polish, near: Neighbourhood
) -> Iterator[Examination]:
    """Yields the polished point, and a refitted one if Newton's method has stalled within the neighbourhood."""
    polished = polish.of(user_model, given.x, given.zero)
    yield polished
    if near.holds(polished.given):
        with suppress(ModelError):  # the solver takes fewer models than the checks do
            yield polish.of(user_model, _refitted(user_model, given.x, given.zero, near, polish.clock), given.zero)


def _refitted(user_model: UserModel, x: Array, zero: Array, near: Neighbourhood, clock: Clock) -> Array:
    """Returns the minimum on this support in a box around x. The solver's methods cope with degenerate constraints."""
    places = {id(variable): place for place, variable in enumerate(user_model.functions.variables)}
    compiled = compile_model(user_model.view, around={key: float(x[place]) for key, place in places.items()})
    problem, start = compiled.problem, compiled.problem.start.copy()
    start[: problem.entries][zero] = 0.0
    place_of = np.array([places.get(id(variable), -1) for variable in compiled.variables], dtype=int)
    is_known = place_of >= 0
    radius = np.where(is_known, _REFIT_RADIUS * near.radius[place_of] / abs(compiled.scale), np.inf)
    lower, upper = problem.bounds(problem.state_of(problem.magnitudes(start) > 0, start))
    lower, upper = np.maximum(lower, start - radius), np.minimum(upper, start + radius)
    with blas_threads(True):
        found = Refitter.of(problem, clock).solve_within(lower, upper, start, np.zeros(problem.nlp.rows), accurate=True)
    x = x.copy()
    x[place_of[is_known]] = compiled.unscaled(found.x)[is_known]
    return x
