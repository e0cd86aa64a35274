"""Searches for a feasible support: the support search, with the violation of the constraints as its objective."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from ..numerics.problem import Counting, Problem
from .refit import Refitter, Solution
from .rounding import within_limits
from .smooth_solver import is_small
from .tabu import Search
from .work import search_budget

# The value of Nlp.violation_problem below which a refit can take over.
_NEARLY_FEASIBLE = 0.004
_LEFTOVER = 1e-4  # of the largest entry: what remains of one that the constraints do not need, at that violation
_SHRINK_EFFORT = 0.1  # a solve ends with one such search that fails, so it must be short


def feasible_solution(
    refitter: Refitter,
    x: Array,
    on: Array,
    random: np.random.Generator,
    *,
    effort: float = 1.0,
    within: Counting | None = None,
) -> Solution | None:
    """A solution within the limits of `within`, by default the problem's own, found from the largest of the indicators `on`."""
    problem, unpriced = refitter.problem, (within or refitter.counting).priced(0.0)
    violation = Refitter(Problem(problem.nlp.violation_problem(x), unpriced, x), refitter.clock, refitter.work)
    on = within_limits(violation.problem, on | problem.always_on, problem.magnitudes(x))
    nearest = violation.quick(violation.state_of(on, x), x, np.zeros(0))
    if nearest is None or not unpriced.allows(nearest.state):
        return None
    nearest = Search(violation, random, effort).run(nearest, _NEARLY_FEASIBLE)
    if nearest.value > _NEARLY_FEASIBLE:
        return None
    for noise in (_LEFTOVER * problem.magnitudes(nearest.x).max(), 0.0):
        state = refitter.state_of(problem.magnitudes(nearest.x) > noise, nearest.x)
        if (solution := refitter.thorough(state, nearest.x, np.zeros(problem.nlp.rows))) is not None:
            return solution
    return None


def pruned(refitter: Refitter, solution: Solution, effort: float) -> Solution:
    """Tries to drop each indicator, the smallest first. After a success it tries twice as many at once."""
    problem, counting, work = refitter.problem, refitter.counting, refitter.work
    last_work, count = work.spent + effort * search_budget(problem.nlp.tape), 1
    untried = (counting.cost > 0) & ~problem.always_on
    while work.spent < last_work and not refitter.clock.expired:
        members = np.flatnonzero(untried & (solution.state != 0))
        if not len(members):
            break
        dropped, state = (
            members[np.argsort(problem.magnitudes(solution.x)[members], kind="stable")[:count]],
            solution.state.copy(),
        )
        state[dropped] = 0
        smaller = refitter.quick(state, solution.x, solution.multipliers) if counting.allows(state) else None
        if smaller is not None and smaller.beats(solution):
            solution, count = smaller, 2 * count
        elif len(dropped) > 1:
            count = len(dropped) // 2
        else:
            untried[dropped], count = False, 1
    return solution


def shrink(refitter: Refitter, solution: Solution, random: np.random.Generator) -> Solution:
    """Where it is the constraints and not the objective that forbid a drop, looks for fewer nonzeros that meet them."""
    problem, counting = refitter.problem, refitter.counting
    priced = (counting.cost > 0) & ~problem.always_on
    while problem.nlp.rows and not refitter.clock.expired:
        on = solution.state != 0
        members = np.flatnonzero(on & priced)
        if not len(members) or not is_small(problem.nlp, len(problem.columns(on))):
            break
        state = solution.state.copy()
        state[members[np.argmin(problem.magnitudes(solution.x)[members])]] = 0
        if not counting.is_filled_by(state):
            break
        smaller = refitter.quick(state, solution.x, solution.multipliers)
        if smaller is None:
            one_fewer = counting.with_at_most(len(members) - 1, priced)
            smaller = feasible_solution(refitter, solution.x, on, random, effort=_SHRINK_EFFORT, within=one_fewer)
        if smaller is None or not smaller.beats(solution):
            break
        solution = smaller
    return solution
