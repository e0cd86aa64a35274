"""A descent over the supports of a linear problem. Reduced costs rank the moves, and refits confirm them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..numerics.arrays import Array
from .refit import Solution
from .reweighting import reweighted, typical_size
from .walk import Walk

_MOST_DROPS = 30  # in one pass; on a larger support, merging several supports gains more
_ADDS, _ADDS_AFTER_DROP, _DROPS_AFTER_ADD = 6, 4, 3  # the tries of each kind


def pulls(walk: Walk, solution: Solution) -> tuple[Array, Array]:
    """Per indicator, the rate at which leaving zero lowers the objective; per entry, the side on which it does."""
    reduced_cost = walk.refitter.program.reduced_cost(solution.multipliers)
    rates = walk.counting.per_indicator(walk.problem.descent(reduced_cost)) * (walk.movable & (solution.state == 0))
    return rates, -np.sign(reduced_cost[: walk.problem.entries])


def _changed(walk: Walk, solution: Solution, indicator: int, side: int) -> Solution | None:
    state = solution.state.copy()
    state[indicator] = side
    return walk.solution_on(state, solution.x, within_counts=False)


def _with_adds(walk: Walk, solution: Solution, count: int, barred: int = -1) -> Iterator[tuple[int, Solution]]:
    rates, sides = pulls(walk, solution)
    falling = walk.counting.per_indicator((sides < 0) & walk.problem.can_fall | ~walk.problem.can_rise) > 0
    wanted = walk.movable & (solution.state == 0) & ((rates > 0) | (not walk.counting.is_filled_by(solution.state)))
    order = [
        indicator
        for indicator in np.argsort(-rates, kind="stable").tolist()
        if wanted[indicator] and indicator != barred
    ]
    for indicator in order[:count]:
        if (
            added := _changed(
                walk, solution, indicator, -1 if falling[indicator] and walk.counting.sized[indicator] else 1
            )
        ) is not None:
            yield indicator, added


def _smallest(walk: Walk, solution: Solution, count: int) -> list[int]:
    members = np.flatnonzero((solution.state != 0) & walk.movable & ~walk.needed)
    return members[np.argsort(walk.problem.magnitudes(solution.x)[members], kind="stable")][:count].tolist()


def _repaired(walk: Walk, solution: Solution, indicator: int) -> Solution | None:
    """Without this indicator, and with whichever others the rows need in its place."""
    magnitudes = walk.problem.magnitudes(solution.x)
    return reweighted(
        walk, np.where(magnitudes > 0, magnitudes, min(magnitudes[indicator], typical_size(magnitudes))), indicator
    )


def _neighbours(walk: Walk, solution: Solution) -> Iterator[Solution | None]:
    """They may break a max_nonzeros or a min_nonzeros."""
    for indicator, added in _with_adds(walk, solution, _ADDS):
        yield added
        if added.smooth < solution.smooth:
            others = [other for other in _smallest(walk, added, _DROPS_AFTER_ADD + 1) if other != indicator]
            yield from (_changed(walk, added, other, 0) for other in others[:_DROPS_AFTER_ADD])
    for indicator in _smallest(walk, solution, _MOST_DROPS):
        if (dropped := _changed(walk, solution, indicator, 0)) is None:
            yield _repaired(walk, solution, indicator)
        else:
            yield dropped
            yield from (swapped for _, swapped in _with_adds(walk, dropped, _ADDS_AFTER_DROP, barred=indicator))


def descended(walk: Walk, solution: Solution, last_work: float) -> Solution:
    """Takes the first better neighbour, until there is none or the work meter has reached `last_work`."""
    while not walk.has_visited(solution.state):
        walk.mark_visited(solution.state)
        for other in _neighbours(walk, solution):
            if other is not None and other.beats(solution) and walk.counting.allows(other.state):
                solution = other
                break
            if walk.exhausted or walk.refitter.work.spent > last_work:
                return solution
    return solution
