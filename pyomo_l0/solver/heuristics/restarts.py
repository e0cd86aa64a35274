"""Starts far from the incumbent, for problems on which a search from one place can miss the optimum."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Solution, best_of
from ..state import SolveState
from ..subproblems.random_starts import partly_on_bounds, random_start
from ..subproblems.refit import Diverged, Refitter
from ..subproblems.rounding import within_limits
from ..subproblems.work import RESTART_BUDGET, RESTART_BUDGET_IF_COSTLY
from .feasibility_search import drops_from
from .tabu import TabuSearch

_MOST_RESTARTS = 60
_SHORT = 0.1  # of a search's effort: enough to reach the bottom of a basin
# The number of restarts that must end on the best value, or on no solution, before another basin is unlikely.
# Exact fits need more, since few of them avoid every outlier.
_AGREEMENTS, _AGREEMENTS_WITH_EXACT_FITS = 8, 30
_DISTANCES = (1.0, 5.0, 30.0)  # a scale is the move that is worth one rho, and other basins can lie far beyond it
_TRIES_PER_DISTANCE = 3
_EXACT_FITS = 0.8  # their share among the restarts
_NUDGE = 0.3  # of a scale
_STRIDES = (1.0, 0.3, 0.1, -0.1)  # of the way from the start


def has_several_basins(refitter: Refitter) -> bool:
    """Returns whether there can be several minima on a support, a choice of signs, or many exact fits."""
    structure = refitter.structure
    return not structure.is_linear and (
        not structure.is_convex or bool(refitter.problem.two_sided.any()) or _rank_deficiency(refitter) > 0
    )


def restarts(solve: SolveState) -> Iterator[Solution]:
    """Runs a short search from each earlier heuristic's solution, and then from random ones where refits are cheap."""
    refitter, structure, work = solve.refitter, solve.refitter.structure, solve.refitter.work
    last_work = work.spent + (RESTART_BUDGET_IF_COSTLY if structure.has_costly_refits else RESTART_BUDGET)
    for earlier in solve.incumbent.solutions()[1:]:
        if work.spent < last_work and not refitter.cache.has(earlier):
            yield _after_a_short_search(solve, earlier)
    deficiency, agreements = _rank_deficiency(refitter), 0
    if not structure.is_small:
        return
    for _ in range(_MOST_RESTARTS):
        if agreements >= (_AGREEMENTS_WITH_EXACT_FITS if deficiency else _AGREEMENTS) or work.spent > last_work:
            return
        with suppress(Diverged):  # the user's start lies in another basin, which has a minimum
            solution = _random_solution(solve, deficiency)
            if solution is None or (refitter.cache.has(solution) and not solution.beats(solve.best)):
                agreements += 1
                continue
            solution = _after_a_short_search(solve, solution)
            if solution.clearly_beats(solve.best):
                agreements = 0
            elif solution.ties_with(solve.best):
                agreements += 1
            yield solution


def random_points(solve: SolveState) -> Iterator[Solution | None]:
    """Minimises the violation from random points, for as long as no solution is known."""
    refitter, problem = solve.refitter, solve.problem
    for _ in range(_AGREEMENTS):
        if solve.incumbent.best is None:
            x = random_start(problem, solve.random)
            x = refitter.solve_smooth(problem.nlp.violation_problem(x), x, accurate=True).x
            if (feasible := problem.nlp.polished(x, refitter.clock)) is not None:
                yield problem.checked(feasible, np.zeros(problem.nlp.rows))


def other_minima(solve: SolveState) -> Iterator[Solution]:
    """Refits the incumbent's support from other points, which a restart on a random support rarely meets."""
    with suppress(Diverged):
        for _ in range(_MOST_RESTARTS):
            best = solve.best
            refits = (_refit_from_afar(solve.refitter, best.state, x) for x in _other_starts(solve))
            better = next((refit for refit in refits if refit is not None and refit.clearly_beats(best)), None)
            if better is None:
                return
            yield better


def flat_variables(solve: SolveState) -> Iterator[Solution | None]:
    """Refits after a small move of the variables in which the objective is flat, as at the maximum of -u**4.

    A solver stays at such a point, and no check of first or second order tells it from a minimum.
    """
    best, problem, nlp = solve.best, solve.problem, solve.problem.nlp
    point, columns = nlp.tape.at(best.x), problem.columns(best.state)
    in_objective = nlp.tape.selected(np.zeros(1, dtype=int)).pruned().nonlinear_variables
    is_flat = in_objective & (point.hessian_diagonal(nlp.objective_only) <= 0)
    flat = columns[(is_flat & (point.gradient(nlp.objective_only) == 0))[columns]]
    if not len(flat):
        return
    for side in (1, -1):
        x = best.x.copy()
        x[flat] += side * _NUDGE * solve.random.uniform(0.5, 1, len(flat))
        with suppress(Diverged):
            yield _refit_from_afar(solve.refitter, best.state, nlp.clip(x))


def _other_starts(solve: SolveState) -> Iterator[Array]:
    """Yields points on the line from the start, past any shallow minimum that stopped a solver; then random ones."""
    problem, random, x = solve.problem, solve.random, solve.best.x
    for stride in _STRIDES:
        yield x + stride * (x - problem.start)
    for distance in _DISTANCES * _TRIES_PER_DISTANCE:
        yield partly_on_bounds(problem, random, random_start(problem, random, distance))


def _rank_deficiency(refitter: Refitter) -> int:
    """Returns by how much the variables outnumber the rank, for a quadratic with curvature in every counted entry."""
    qp = refitter.structure.dense_qp
    if qp is None or qp.is_strictly_convex:
        return 0
    diagonal = qp.hessian.diagonal()
    entries = refitter.nlp.movable[refitter.nlp.movable < refitter.problem.entries]
    if not diagonal[entries].all():
        return 0
    columns = np.flatnonzero(diagonal)
    scale = abs(diagonal[columns]) ** -0.5
    scaled = scale[:, None] * qp.hessian[np.ix_(columns, columns)] * scale
    return len(columns) - int(np.linalg.matrix_rank(scaled, hermitian=True)) if len(columns) else 0


def _refit_from_afar(refitter: Refitter, state: Array, x: Array) -> Solution | None:
    solution = None if refitter.clock.expired else refitter.quick(state, x, np.zeros(refitter.nlp.rows))
    refitter.cache.compare(state, solution)
    return solution


def _random_solution(solve: SolveState, deficiency: int) -> Solution | None:
    """Refits a random support. Where exact fits exist it mostly draws one, whose few zeros are the trusted data."""
    refitter, problem, random = solve.refitter, solve.problem, solve.random
    nlp, sparsity = problem.nlp, problem.sparsity
    start = random_start(problem, random, random.choice(_DISTANCES))
    zeros = deficiency if deficiency and random.random() < _EXACT_FITS else random.integers(sparsity.indicators + 1)
    for on in ((random.permutation(sparsity.indicators) >= zeros) | problem.always_on, ~problem.never_on):
        x = start
        if not sparsity.has_room_for(on):
            is_free = np.append(on[sparsity.indicator_of], np.ones(len(x) - problem.entries, dtype=bool))
            lower, upper = np.where(is_free, nlp.lower, 0.0), np.where(is_free, nlp.upper, 0.0)
            dense = refitter.solve_within(lower, upper, x, np.zeros(nlp.rows), accurate=False)
            x = dense.x if dense.is_feasible else x
        solution = _refit_from_afar(refitter, problem.state_of(within_limits(problem, on, problem.magnitudes(x)), x), x)
        if solution is not None and sparsity.allows(solution.state):
            return solution
    return None


def _after_a_short_search(solve: SolveState, start: Solution) -> Solution:
    refitter, costs = solve.refitter, solve.problem.sparsity.cost
    if refitter.structure.has_constant_objective and costs.min() == costs.max():
        return best_of([start, *drops_from(refitter, start, _SHORT)]) or start
    return best_of([start, *TabuSearch(refitter, solve.random, _SHORT).improvements(start)]) or start
