"""A descent over the supports of a linear problem. Reduced costs rank the moves, and refits confirm them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..numerics.arrays import Array
from .refit import Fit
from .reweighting import reweighted, typical_size
from .walk import Walk

_MOST_DROPS = 30  # in one pass; on a larger support, merging several supports gains more
_ADDS, _ADDS_AFTER_DROP, _DROPS_AFTER_ADD = 6, 4, 3  # the tries of each kind


def pulls(walk: Walk, fit: Fit) -> tuple[Array, Array]:
    """Per unit, the rate at which leaving zero lowers the objective; per entry, the side on which it does."""
    reduced_cost = walk.refitter.program.reduced_cost(fit.multipliers)
    rates = walk.counting.per_unit(walk.problem.descent(reduced_cost)) * (walk.movable & (fit.state == 0))
    return rates, -np.sign(reduced_cost[: walk.problem.entries])


def _changed(walk: Walk, fit: Fit, unit: int, side: int) -> Fit | None:
    state = fit.state.copy()
    state[unit] = side
    return walk.fit_on(state, fit.x, within_counts=False)


def _with_adds(walk: Walk, fit: Fit, count: int, barred: int = -1) -> Iterator[tuple[int, Fit]]:
    rates, sides = pulls(walk, fit)
    falling = walk.counting.per_unit((sides < 0) & walk.problem.can_fall | ~walk.problem.can_rise) > 0
    wanted = walk.movable & (fit.state == 0) & ((rates > 0) | (not walk.counting.is_filled_by(fit.state)))
    order = [unit for unit in np.argsort(-rates, kind="stable").tolist() if wanted[unit] and unit != barred]
    for unit in order[:count]:
        if (added := _changed(walk, fit, unit, -1 if falling[unit] and walk.counting.sized[unit] else 1)) is not None:
            yield unit, added


def _smallest(walk: Walk, fit: Fit, count: int) -> list[int]:
    members = np.flatnonzero((fit.state != 0) & walk.movable & ~walk.needed)
    return members[np.argsort(walk.problem.magnitudes(fit.x)[members], kind="stable")][:count].tolist()


def _repaired(walk: Walk, fit: Fit, unit: int) -> Fit | None:
    """Without this unit, and with whichever others the rows need in its place."""
    magnitudes = walk.problem.magnitudes(fit.x)
    return reweighted(walk, np.where(magnitudes > 0, magnitudes, min(magnitudes[unit], typical_size(magnitudes))), unit)


def _neighbours(walk: Walk, fit: Fit) -> Iterator[Fit | None]:
    """They may break a max_nonzeros or a min_nonzeros."""
    for unit, added in _with_adds(walk, fit, _ADDS):
        yield added
        if added.smooth < fit.smooth:
            others = [other for other in _smallest(walk, added, _DROPS_AFTER_ADD + 1) if other != unit]
            yield from (_changed(walk, added, other, 0) for other in others[:_DROPS_AFTER_ADD])
    for unit in _smallest(walk, fit, _MOST_DROPS):
        if (dropped := _changed(walk, fit, unit, 0)) is None:
            yield _repaired(walk, fit, unit)
        else:
            yield dropped
            yield from (swapped for _, swapped in _with_adds(walk, dropped, _ADDS_AFTER_DROP, barred=unit))


def descended(walk: Walk, fit: Fit, last_work: float) -> Fit:
    """Takes the first better neighbour, until there is none or the work meter has reached `last_work`."""
    while not walk.has_visited(fit.state):
        walk.mark_visited(fit.state)
        for other in _neighbours(walk, fit):
            if other is not None and other.beats(fit) and walk.counting.allows(other.state):
                fit = other
                break
            if walk.exhausted or walk.refitter.work.spent > last_work:
                return fit
    return fit
