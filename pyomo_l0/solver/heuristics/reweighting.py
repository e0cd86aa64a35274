"""Sparse vertices of a linear problem by reweighted l1 programs. An entry's l1 weight is its cost over its size."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.nlp import Outcome
from ...numerics.problem import Solution
from ..subproblems.rounding import within_limits
from .local_search import LocalSearch

_MOST_ROUNDS = 8  # the support rarely changes after three, but a max_nonzeros can need more
_LEAST_SIZE = 1e-4  # of a typical size; larger l1 weights would only make the simplex method inaccurate
_EXTRA_COST_GROWTH = 4.0  # per round, of the extra cost on the indicators beyond a max_nonzeros
_LEAST_COST = 1e-6  # for an indicator without a cost, so that the sparser of two equal vertices wins


def typical_size(magnitudes: Array) -> float:
    return float(np.median(magnitudes[magnitudes > 0])) if magnitudes.any() else 1.0


def reweighted(search: LocalSearch, sizes: Array, barred: int = -1) -> Solution | None:
    """Returns a sparse vertex without the indicator `barred`, or None. `sizes` guesses each magnitude while on."""
    refitter, problem, sparsity = search.refitter, search.problem, search.sparsity
    lower, upper = problem.nlp.lower.copy(), problem.nlp.upper.copy()
    barred_entries = np.flatnonzero(sparsity.indicator_of == barred)
    lower[barred_entries] = upper[barred_entries] = 0.0
    costs = np.maximum(sparsity.cost, _LEAST_COST) * search.movable
    least_sizes = np.maximum(sparsity.per_indicator(sparsity.min_size), _LEAST_SIZE * typical_size(sizes))
    extra_cost: Array | float = 0.0
    before = np.zeros(0, dtype=bool)
    for count in range(_MOST_ROUNDS):
        weights = (costs + extra_cost) / np.maximum(sizes, least_sizes)
        result = refitter.solve_weighted_l1(lower, upper, weights[sparsity.indicator_of])
        if result.outcome is Outcome.INFEASIBLE and barred >= 0:
            search.needed[barred] = True
        if result.outcome is not Outcome.CONVERGED:
            return None
        magnitudes = problem.magnitudes(result.x)
        on = magnitudes > 0
        kept = within_limits(problem, on, magnitudes)
        if sparsity.has_room_for(on) and (np.array_equal(on, before) or sparsity.max_nonzeros):
            break
        if not sparsity.has_room_for(on):
            extra_cost = _EXTRA_COST_GROWTH**count * (sparsity.limited & ~kept)
        sizes, before = np.where(on, magnitudes, sizes), on
    return search.vertex_on(refitter.problem.state_of(kept, result.x), result.x)
