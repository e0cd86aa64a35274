"""For a linear objective under curved rows: the linear search proposes supports on the tangents, and refits confirm."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..numerics.problem import Solution
from ..search.refit import Refitter
from .context import Context
from .linear_search import LinearSearch
from .local_search import LocalSearch

# Of a variable's scale or magnitude: bold proposals first, then ones that the tangents describe well.
_RADII = (1.0, 0.1)
_EFFORT = 0.05  # of a linear search, for each tangent
_TRIES_OF_ONE_COUNT, _TRIES = 3, 8  # the sparsest proposals are often too bold, and must not crowd out the others


def _tangent(refitter: Refitter, x: Array, radius: float) -> Refitter:
    """Counted entries may always return to zero."""
    nlp, entries = refitter.nlp, refitter.problem.entries
    reach = np.where(nlp.tape.nonlinear_variables, radius * np.maximum(abs(x), 1.0), np.inf)
    lower, upper = x - reach, x + reach
    lower[:entries], upper[:entries] = np.minimum(lower[:entries], 0.0), np.maximum(upper[:entries], 0.0)
    linear = nlp.linearised(x).within(np.maximum(nlp.lower, lower), np.minimum(nlp.upper, upper))
    # The solution meets its rows only to a tolerance, and must be feasible here.
    missed = linear.excess(linear.tape.at(x).values)
    linear = replace(linear, row_lower=nlp.row_lower + missed, row_upper=nlp.row_upper + missed)
    return refitter.for_problem(replace(refitter.problem, nlp=linear))


def _confirmed(search: LocalSearch, solution: Solution, proposals: list[Solution]) -> Solution | None:
    tried = Counter[int]()
    for proposal in proposals:
        count = search.support_size(proposal)
        if not proposal.beats(solution) or tried.total() >= _TRIES or search.exhausted:
            break
        if tried[count] >= _TRIES_OF_ONE_COUNT or search.has_visited(proposal.state):
            continue
        tried[count] += 1
        search.mark_visited(proposal.state)
        confirmed = search.refit(proposal.state, proposal.x, solution)
        if confirmed is not None and confirmed.beats(solution):
            return confirmed
    return None


def _proposals(tangent: Refitter, start: Solution, random: np.random.Generator) -> list[Solution]:
    """Returns the solutions that a short linear search meets on the tangents, the best first."""
    list(LinearSearch(tangent, random, _EFFORT).improvements(start))
    allowed = [solution for solution in tangent.cache.solutions() if tangent.counting.allows(solution.state)]
    return sorted(allowed, key=lambda solution: solution.value)


def search_on_tangents(context: Context) -> Iterator[Solution]:
    refitter, solution = context.refitter, context.best
    search = LocalSearch(refitter, context.random, 1.0)
    search.mark_visited(solution.state)
    for radius in _RADII:
        while not search.exhausted:
            proposals = _proposals(_tangent(refitter, solution.x, radius), solution, context.random)
            if (better := _confirmed(search, solution, proposals)) is None:
                break
            solution = better
            yield solution
