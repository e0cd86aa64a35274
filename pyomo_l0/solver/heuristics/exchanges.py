"""A descent over the supports of a linear problem. Reduced costs rank the moves, and refits confirm them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Solution
from .local_search import LocalSearch
from .reweighting import reweighted, typical_size

_MOST_DROPS = 30  # in one pass; on a larger support, merging several supports gains more
_ADDS, _ADDS_AFTER_DROP, _DROPS_AFTER_ADD = 6, 4, 3  # the tries of each kind


def descent_rates(search: LocalSearch, solution: Solution) -> tuple[Array, Array]:
    """Returns the rate at which each indicator lowers the objective as it leaves zero, and each entry's side."""
    reduced_cost = search.refitter.warm_starts.linear_program.reduced_cost(solution.multipliers)
    is_candidate = search.movable & (solution.state == 0)
    rates = search.sparsity.per_indicator(search.problem.descent(reduced_cost)) * is_candidate
    return rates, -np.sign(reduced_cost[: search.problem.entries])


def _changed(search: LocalSearch, solution: Solution, indicator: int, side: int) -> Solution | None:
    state = solution.state.copy()
    state[indicator] = side
    return search.vertex_on(state, solution.x, must_be_allowed=False)


def _with_adds(search: LocalSearch, solution: Solution, count: int, barred: int = -1) -> Iterator[tuple[int, Solution]]:
    rates, sides = descent_rates(search, solution)
    falling = search.sparsity.per_indicator((sides < 0) & search.problem.can_fall | ~search.problem.can_rise) > 0
    wanted = search.movable & (solution.state == 0) & ((rates > 0) | (not search.sparsity.is_filled_by(solution.state)))
    order = np.argsort(-rates, kind="stable")
    for indicator in order[wanted[order] & (order != barred)][:count].tolist():
        side = -1 if falling[indicator] and search.sparsity.sized[indicator] else 1
        if (added := _changed(search, solution, indicator, side)) is not None:
            yield indicator, added


def _smallest(search: LocalSearch, solution: Solution, count: int) -> list[int]:
    members = np.flatnonzero((solution.state != 0) & search.movable & ~search.needed)
    return members[np.argsort(search.problem.magnitudes(solution.x)[members], kind="stable")][:count].tolist()


def _repaired(search: LocalSearch, solution: Solution, indicator: int) -> Solution | None:
    """Returns a solution without this indicator, and with whichever others the constraints need in its place."""
    magnitudes = search.problem.magnitudes(solution.x)
    return reweighted(
        search, np.where(magnitudes > 0, magnitudes, min(magnitudes[indicator], typical_size(magnitudes))), indicator
    )


def _neighbours(search: LocalSearch, solution: Solution) -> Iterator[Solution | None]:
    """Yields the solutions after an add, a drop or a swap. They may violate a max_nonzeros or a min_nonzeros."""
    for indicator, added in _with_adds(search, solution, _ADDS):
        yield added
        if added.smooth < solution.smooth:
            others = [other for other in _smallest(search, added, _DROPS_AFTER_ADD + 1) if other != indicator]
            yield from (_changed(search, added, other, 0) for other in others[:_DROPS_AFTER_ADD])
    for indicator in _smallest(search, solution, _MOST_DROPS):
        if (dropped := _changed(search, solution, indicator, 0)) is None:
            yield _repaired(search, solution, indicator)
        else:
            yield dropped
            yield from (swapped for _, swapped in _with_adds(search, dropped, _ADDS_AFTER_DROP, barred=indicator))


def descended(search: LocalSearch, solution: Solution, last_work: float) -> Solution:
    """Takes the first better neighbour, until there is none or the work spent exceeds `last_work`."""
    while not search.has_visited(solution.state):
        search.mark_visited(solution.state)
        for other in _neighbours(search, solution):
            if other is not None and other.beats(solution) and search.sparsity.allows(other.state):
                solution = other
                break
            if search.exhausted or search.refitter.work.spent > last_work:
                return solution
    return solution
