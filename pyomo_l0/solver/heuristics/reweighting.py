"""Sparse vertices of a linear problem by reweighted l1 programs, in which an entry pays its price over its size."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.nlp import Outcome
from ...numerics.problem import Solution
from ..subproblems.rounding import within_limits
from .local_search import LocalSearch

_MOST_ROUNDS = 8  # the support rarely changes after three, but a max_nonzeros can need more
_LEAST_SIZE = 1e-4  # of a typical one; steeper prices only cost the simplex method its accuracy
_SURCHARGE_GROWTH = 4.0  # the factor by which the price of the indicators beyond a max_nonzeros grows in each round
_LEAST_PRICE = 1e-6  # on an indicator without a price, so that the sparser of two equal vertices wins


def typical_size(magnitudes: Array) -> float:
    return float(np.median(magnitudes[magnitudes > 0])) if magnitudes.any() else 1.0


def reweighted(search: LocalSearch, sizes: Array, barred: int = -1) -> Solution | None:
    """Returns a sparse vertex without the indicator `barred`, or None. `sizes` guesses each magnitude while on."""
    refitter, problem, sparsity = search.refitter, search.problem, search.sparsity
    lower, upper = problem.nlp.lower.copy(), problem.nlp.upper.copy()
    shut = np.flatnonzero(sparsity.indicator_of == barred)
    lower[shut] = upper[shut] = 0.0
    prices = np.maximum(sparsity.cost, _LEAST_PRICE) * search.movable
    least_sizes = np.maximum(sparsity.per_indicator(sparsity.min_size), _LEAST_SIZE * typical_size(sizes))
    surcharge: Array | float = 0.0
    before = np.zeros(0, dtype=bool)
    for count in range(_MOST_ROUNDS):
        weights = (prices + surcharge) / np.maximum(sizes, least_sizes)
        found = refitter.solve_weighted_l1(lower, upper, weights[sparsity.indicator_of])
        if found.outcome is Outcome.INFEASIBLE and barred >= 0:
            search.needed[barred] = True
        if found.outcome is not Outcome.CONVERGED:
            return None
        magnitudes = problem.magnitudes(found.x)
        on = magnitudes > 0
        kept = within_limits(problem, on, magnitudes)
        if sparsity.has_room_for(on) and (np.array_equal(on, before) or sparsity.max_nonzeros):
            break
        if not sparsity.has_room_for(on):
            surcharge = _SURCHARGE_GROWTH**count * (sparsity.limited & ~kept)
        sizes, before = np.where(on, magnitudes, sizes), on
    return search.vertex_on(refitter.problem.state_of(kept, found.x), found.x)
