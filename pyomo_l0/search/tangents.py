"""For a linear objective under curved rows: the linear search proposes supports on the tangents, and refits confirm."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from .linear_search import LinearSearch
from .refit import Refitter, Solution
from .smooth_solver import RanOff
from .walk import Walk

_RADII = (
    1.0,
    0.1,
)  # of a variable's scale or magnitude: bold proposals first, then ones that the tangents describe well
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
    return Refitter(replace(refitter.problem, nlp=linear), refitter.clock, refitter.work)


def _confirmed(walk: Walk, solution: Solution, proposals: list[Solution]) -> Solution | None:
    tried = Counter[int]()
    for proposal in proposals:
        count = walk.support_size(proposal)
        if not proposal.beats(solution) or tried.total() >= _TRIES or walk.exhausted:
            break
        if tried[count] >= _TRIES_OF_ONE_COUNT or walk.has_visited(proposal.state):
            continue
        tried[count] += 1
        walk.mark_visited(proposal.state)
        confirmed = walk.refit(proposal.state, proposal.x, solution)
        if confirmed is not None and confirmed.beats(solution):
            return confirmed
    return None


def improved_on_tangents(refitter: Refitter, solution: Solution, random: np.random.Generator) -> Solution:
    walk, radii = Walk(refitter, random, 1.0), list(_RADII)
    walk.mark_visited(solution.state)
    while radii and not walk.exhausted:
        search = LinearSearch(_tangent(refitter, solution.x, radii[0]), random, _EFFORT)
        with suppress(RanOff):  # along a tangent, which says nothing about the model
            search.run(solution)
        better = _confirmed(walk, solution, search.solutions_met)
        solution, radii = (solution, radii[1:]) if better is None else (better, radii)
    return solution
