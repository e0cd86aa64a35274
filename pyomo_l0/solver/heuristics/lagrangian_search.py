"""A search with the nonlinear rows of a convex problem priced into its objective.

Beside a tight row nearly every neighbouring support is infeasible. The priced problem has no such wall. Its value on
a support is a lower bound on the true one, which tells which supports are worth a refit.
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
_REFITS = 10  # of the true problem, after each
_FIRST_FACTOR = 1.5  # on a price; its root is taken each time that the row changes between violated and slack


def has_convex_rows(model: Refitter) -> bool:
    structure = model.structure
    return structure.has_nonlinear_rows and structure.is_convex and not structure.has_constant_objective


def lagrangian_search(solve: SolveState) -> Iterator[Solution | None]:
    refitter, incumbent, nlp = solve.refitter, solve.incumbent, solve.problem.nlp
    if (root := incumbent.relaxed) is None:
        return
    rows, x, on = _rows_to_price(refitter), root.x, root.on
    signs = np.where(np.isfinite(nlp.row_upper[rows]), 1.0, -1.0)
    prices, factors = np.maximum(signs * root.multipliers[rows], 0.0), np.full(len(rows), _FIRST_FACTOR)
    was_violated, least_values = None, dict[bytes, float]()
    for _ in range(_ROUNDS):
        priced = refitter.for_problem(replace(solve.problem, nlp=_priced(nlp, rows, signs * prices)))
        if not (met := _searched(priced, x, on, solve.random)):
            return
        for key, solution in met.items():
            least_values[key] = max(least_values.get(key, -np.inf), solution.value)
        for key in sorted(met, key=least_values.__getitem__)[:_REFITS]:
            if least_values[key] < incumbent.cutoff:
                least_values[key] = np.inf
                yield refitter.cached(met[key].state, met[key].x, _multipliers(nlp, rows, signs * prices, met[key]))
        best = min(met.values(), key=lambda solution: solution.value)
        x, on, is_violated = best.x, best.state != 0, nlp.excess(nlp.tape.at(best.x).values)[rows] != 0
        if was_violated is not None:
            factors = np.where(is_violated == was_violated, factors, np.sqrt(factors))
        raised = np.where(prices > 0, prices * factors, 1.0)
        prices, was_violated = np.where(is_violated, raised, prices / factors), is_violated


def _rows_to_price(refitter: Refitter) -> Array:
    """Returns the nonlinear rows, and those that limit the variables of kinks, as a turnover does."""
    nlp, dominated = refitter.nlp, refitter.structure.dominated
    is_one_sided = np.isinf(nlp.row_lower) | np.isinf(nlp.row_upper)
    has_kinks = np.zeros(nlp.rows, dtype=bool)
    if len(dominated.rows):
        is_kink = np.isin(np.arange(nlp.tape.size), dominated.columns)
        has_kinks = row_terms(nlp.tape.outputs.parts[0], 1.0 * is_kink)[1:] > 0
        has_kinks[dominated.rows] = False
    return np.flatnonzero(is_one_sided & (nlp.nonlinear_rows | has_kinks))


def _searched(priced: Refitter, x: Array, on: Array, random: np.random.Generator) -> dict[bytes, Solution]:
    """Returns the solutions that a tabu search meets, from the largest entries of x that are `on`."""
    first = round_iterate(priced, x, np.zeros(priced.nlp.rows), on) or feasible_solution(priced, x, on, random)
    if first is None:
        return {}
    found = [first, *TabuSearch(priced, random, _EFFORT).improvements(first), *priced.cache.solutions()]
    return {solution.state.tobytes(): solution for solution in found if priced.sparsity.allows(solution.state)}


def _priced(nlp: Nlp, rows: Array, multipliers: Array) -> Nlp:
    """Returns the problem without these rows, and with the Lagrangian as its objective."""
    weights = sparse.eye_array(nlp.rows + 1, format="lil")
    weights[0, rows + 1] = multipliers
    tape = nlp.tape.combined(weights.tocsr())
    limits = np.where(np.isfinite(nlp.row_upper), nlp.row_upper, nlp.row_lower)[rows]
    offset = tape.outputs.offset.copy()
    offset[0] -= multipliers @ limits
    tape = replace(tape, outputs=replace(tape.outputs, offset=offset))
    priced = replace(nlp, tape=tape).with_rows(np.setdiff1d(np.arange(nlp.rows), rows))
    return replace(priced, tape=priced.tape.pruned())


def _multipliers(nlp: Nlp, rows: Array, of_rows: Array, priced: Solution) -> Array:
    multipliers = np.zeros(nlp.rows)
    multipliers[rows], multipliers[np.setdiff1d(np.arange(nlp.rows), rows)] = of_rows, priced.multipliers
    return multipliers
