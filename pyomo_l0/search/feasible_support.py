"""Searches for a feasible support: the support search, with the violation of the constraints as its objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..numerics.problem import Limit, Problem
from .refit import Fit, Refitter
from .rounding import within_limits
from .smooth_solver import is_small
from .tabu import Search

# The value of Nlp.violation_problem below which a refit can take over.
_NEARLY_FEASIBLE = 0.004


def feasible_fit(
    refitter: Refitter, x: Array, on: Array, limits: list[Limit], random: np.random.Generator, effort: float
) -> Fit | None:
    """A fit within the problem's own limits and the further ones, found from the largest of the units `on`."""
    problem, counting = refitter.problem, refitter.counting
    unpriced = replace(counting, cost=np.zeros(counting.units), limits=[*counting.limits, *limits])
    violation = Refitter(Problem(problem.nlp.violation_problem(x), unpriced, x), refitter.clock)
    on = within_limits(violation.problem, on | problem.always_on, problem.magnitudes(x))
    nearest = violation.quick(violation.state_of(on, x), x, np.zeros(0))
    if nearest is None or not unpriced.allows(nearest.state):
        return None
    nearest = Search(violation, random, effort).run(nearest, _NEARLY_FEASIBLE)
    refitter.work += violation.work
    if nearest.value > _NEARLY_FEASIBLE:
        return None
    # What is left of an entry that the constraints do not need is of the size of the violation.
    for noise in (1e-4 * problem.magnitudes(nearest.x).max(), 0.0):
        state = refitter.state_of(problem.magnitudes(nearest.x) > noise, nearest.x)
        if (fit := refitter.thorough(state, nearest.x, np.zeros(problem.nlp.rows))) is not None:
            return fit
    return None


def shrink(refitter: Refitter, fit: Fit, random: np.random.Generator) -> Fit:
    """Where it is the constraints and not the objective that forbid a drop, looks for fewer nonzeros that meet them."""
    problem, counting = refitter.problem, refitter.counting
    priced = (counting.cost > 0) & ~problem.always_on
    while problem.nlp.rows and not refitter.clock.expired:
        on = fit.state != 0
        members = np.flatnonzero(on & priced)
        if not len(members) or not is_small(problem.nlp, len(problem.columns(on))):
            break
        state = fit.state.copy()
        state[members[np.argmin(problem.magnitudes(fit.x)[members])]] = 0
        smaller = refitter.quick(state, fit.x, fit.multipliers)
        smaller = smaller or feasible_fit(refitter, fit.x, on, [Limit(priced, len(members) - 1)], random, 0.1)
        if smaller is None or not smaller.beats(fit):
            break
        fit = smaller
    return fit
