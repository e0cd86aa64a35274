"""One smooth problem by spg, or by alm around spg where the projection is not easy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ...numerics.clock import Clock
from ...numerics.nlp import Nlp, NlpResult, Outcome
from ...numerics.slacks import Slacks
from .alm import AugmentedLagrangian
from .newton import suits_newton
from .projection import Region, region_of
from .spg import ConcaveTerm, as_metric, descend, fixed_l1_weights, iteration_limit

MOST_ROUNDS = 60  # of alm; its penalty reaches its ceiling well before
_REFIT_EFFORT = 3  # a refit runs once, so it gets this many times the iterations of a step of the penalty loop
_SOLVES_FOR_ALM = 5  # all rounds together may cost this many spg solves
_SPG_TOLERANCE, _ALM_TOLERANCE = 1e-8, 1e-9  # about what rounding lets a gradient method reach
_WITH_NEWTON = 1e-3  # a factor on these accuracies: more digits are cheap then, and costly in a certificate
_FOR_A_SUPPORT = 1e-4  # the accuracy that suffices to identify a support
_INSIDE = 1e-8  # ten times the tolerance of feasibility
_ENOUGH_VIOLATION, _ENOUGH_TOLERANCE = 1e-7, 1e-6  # a feasible point is then accurate enough for a certificate


def descend_on(
    nlp: Nlp, region: Region, term: ConcaveTerm, x: Array, *, tolerance: float, most: int, clock: Clock
) -> NlpResult:
    """Minimises the objective plus `term` over the region by spg, in at most `most` iterations."""
    objective = nlp.objective_only

    def smooth(z: Array) -> tuple[float, Callable[[], Array]]:
        point = nlp.tape.at(z)
        return point.values[0], lambda: point.gradient(objective)

    metric = region.metric(as_metric(nlp.tape.at(x).hessian_diagonal(objective)))
    descent = descend(smooth, term, region, metric, x, tolerance=tolerance, most=most, clock=clock)
    return NlpResult(
        descent.outcome, descent.x, region.multipliers(descent.x, descent.slope), iterations=descent.iterations
    )


def solve_first_order(nlp: Nlp, start: NlpResult, clock: Clock) -> NlpResult:
    """Solves a smooth problem that is too large to factorise, as accurately as the iteration limit allows."""
    per_round, no_weights = iteration_limit({}, nlp.tape.work), np.zeros(nlp.tape.size)
    most = _REFIT_EFFORT * per_round
    if (region := region_of(nlp)) is not None:
        return descend_on(
            nlp, region, fixed_l1_weights(no_weights), start.x, tolerance=_SPG_TOLERANCE, most=most, clock=clock
        )
    # Aiming a little inside the inequalities makes the iterates feasible before they have converged.
    tightening = _WITH_NEWTON if suits_newton(nlp) else 1.0
    margin = np.minimum(
        tightening * _INSIDE * nlp.row_sizes(start.x, nlp.tape.at(start.x)), (nlp.row_upper - nlp.row_lower) / 2
    )
    inside = replace(nlp, row_lower=nlp.row_lower + margin, row_upper=nlp.row_upper - margin)
    method = AugmentedLagrangian(inside, np.arange(nlp.tape.size), Slacks.none(), start.x, start.multipliers, clock)
    outcome = Outcome.STALLED
    for _ in range(MOST_ROUNDS):
        tolerance = method.subproblem_tolerance(tightening * _ALM_TOLERANCE)
        outcome = method.round(no_weights, tolerance, per_round)
        is_accurate = method.violation < tightening * _ENOUGH_VIOLATION and tolerance < tightening * _ENOUGH_TOLERANCE
        finished = is_accurate and nlp.is_feasible(method.x)
        if finished or not outcome.usable or method.iterations > _SOLVES_FOR_ALM * most:
            break
    return NlpResult(
        outcome, method.x, method.multipliers, iterations=method.iterations, detail=f"alm: {outcome.value}"
    )


def solve_with_l1_on_slacks(nlp: Nlp, slacks: Slacks, weights: Array, x: Array, clock: Clock) -> NlpResult:
    """Solves the problem with weights @ |x| added to the objective, only as accurately as its support needs."""
    method = AugmentedLagrangian(nlp, nlp.movable, slacks, x, np.zeros(nlp.rows), clock)
    for _ in range(MOST_ROUNDS):
        outcome = method.round(weights, method.subproblem_tolerance(_FOR_A_SUPPORT), iteration_limit({}, nlp.tape.work))
        if method.violation < _FOR_A_SUPPORT or not outcome.usable:
            break
    return NlpResult(outcome, method.x, method.multipliers, iterations=method.iterations)
