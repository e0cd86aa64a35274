"""A search on the Lagrangian relaxation of a convex problem, with the nonlinear constraints moved into the objective.

Next to an active constraint nearly every neighbouring support is infeasible, but not in the relaxation. The
relaxation's value on a support is a lower bound on the true one, which tells which supports are worth a refit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array
from ...numerics.magnitudes import row_terms
from ...numerics.nlp import Nlp
from ...numerics.problem import Solution
from ..state import SolveState
from ..subproblems.refit import Refitter
from ..subproblems.rounding import round_iterate
from .feasibility_search import feasible_solution
from .tabu import TabuSearch

_ROUNDS, _EFFORT = 6, 0.25  # each round is a tabu search of this effort
_REFITS = 10  # of the true problem, after each round
_FIRST_FACTOR = 1.5  # on a multiplier; its root is taken whenever the constraint changes between violated and slack


def has_convex_rows(refitter: Refitter) -> bool:
    """Returns whether the problem is convex, with nonlinear constraints and an objective that is not constant."""
    structure = refitter.structure
    return structure.has_nonlinear_rows and structure.is_convex and not structure.has_constant_objective


def lagrangian_search(solve: SolveState) -> Iterator[Solution | None]:
    """Alternates tabu searches on the relaxation with updates of the multipliers, from the root node's solution."""
    refitter, incumbent, nlp = solve.refitter, solve.incumbent, solve.problem.nlp
    if (root := incumbent.relaxed) is None:
        return
    rows = _constraints_to_relax(refitter)
    x, on = root.x, root.on
    signs = np.where(np.isfinite(nlp.row_upper[rows]), 1.0, -1.0)
    multipliers = np.maximum(signs * root.multipliers[rows], 0.0)
    factors = np.full(len(rows), _FIRST_FACTOR)
    was_violated = None
    least_values: dict[bytes, float] = {}
    for _ in range(_ROUNDS):
        relaxed = refitter.for_problem(replace(solve.problem, nlp=_relaxation(nlp, rows, signs * multipliers)))
        if not (visited := _visited_solutions(relaxed, x, on, solve.random)):
            return
        for key, solution in visited.items():
            least_values[key] = max(least_values.get(key, -np.inf), solution.value)
        for key in sorted(visited, key=least_values.__getitem__)[:_REFITS]:
            if least_values[key] < incumbent.cutoff:
                least_values[key] = np.inf
                start_multipliers = _all_multipliers(nlp, rows, signs * multipliers, visited[key])
                yield refitter.cached(visited[key].state, visited[key].x, start_multipliers)
        best = min(visited.values(), key=lambda solution: solution.value)
        x, on = best.x, best.state != 0
        is_violated = nlp.excess(nlp.tape.at(best.x).values)[rows] != 0
        if was_violated is not None:
            factors = np.where(is_violated == was_violated, factors, np.sqrt(factors))
        raised = np.where(multipliers > 0, multipliers * factors, 1.0)
        multipliers, was_violated = np.where(is_violated, raised, multipliers / factors), is_violated


def _constraints_to_relax(refitter: Refitter) -> Array:
    """Returns the inequalities that are nonlinear, or that bound nonsmooth terms as a turnover constraint does."""
    nlp, dominated = refitter.nlp, refitter.structure.dominated
    is_one_sided = np.isinf(nlp.row_lower) | np.isinf(nlp.row_upper)
    has_auxiliaries = np.zeros(nlp.rows, dtype=bool)
    if len(dominated.rows):
        is_auxiliary = np.isin(np.arange(nlp.tape.size), dominated.columns)
        has_auxiliaries = row_terms(nlp.tape.outputs.parts[0], 1.0 * is_auxiliary)[1:] > 0
        has_auxiliaries[dominated.rows] = False
    return np.flatnonzero(is_one_sided & (nlp.nonlinear_rows | has_auxiliaries))


def _visited_solutions(relaxed: Refitter, x: Array, on: Array, random: np.random.Generator) -> dict[bytes, Solution]:
    """Returns the solutions that a tabu search meets, from the largest entries of x that are `on`."""
    first = round_iterate(relaxed, x, np.zeros(relaxed.nlp.rows), on) or feasible_solution(relaxed, x, on, random)
    if first is None:
        return {}
    solutions = [first, *TabuSearch(relaxed, random, _EFFORT).improvements(first), *relaxed.cache.solutions()]
    return {solution.state.tobytes(): solution for solution in solutions if relaxed.sparsity.allows(solution.state)}


def _relaxation(nlp: Nlp, rows: Array, multipliers: Array) -> Nlp:
    """Returns the problem without these constraints, and with the Lagrangian as its objective."""
    weights = sparse.eye_array(nlp.rows + 1, format="lil")
    weights[0, rows + 1] = multipliers
    tape = nlp.tape.combined(weights.tocsr())
    bounds = np.where(np.isfinite(nlp.row_upper), nlp.row_upper, nlp.row_lower)[rows]
    offset = tape.outputs.offset.copy()
    offset[0] -= multipliers @ bounds
    tape = replace(tape, outputs=replace(tape.outputs, offset=offset))
    relaxed = replace(nlp, tape=tape).with_rows(np.setdiff1d(np.arange(nlp.rows), rows))
    return replace(relaxed, tape=relaxed.tape.pruned())


def _all_multipliers(nlp: Nlp, rows: Array, of_rows: Array, relaxed: Solution) -> Array:
    multipliers = np.zeros(nlp.rows)
    multipliers[rows], multipliers[np.setdiff1d(np.arange(nlp.rows), rows)] = of_rows, relaxed.multipliers
    return multipliers
