"""The search on a linear problem: it makes many sparse vertices, and lets HiGHS combine the best of their parts."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .exchanges import descended, pulls
from .neighbourhoods import explored
from .refit import Fit, Refitter
from .reweighting import reweighted, typical_size
from .walk import Walk

_BUDGET = 3.0  # times that of the tabu search, which learns far more from one step
_TRIALS = 6  # vertices for each merge
_MOST_BARRED = 4  # units of the best support that a trial must do without
_NOISE = 1.0  # the deviation of the logarithm of a trial's sizes
_FIRST_OPEN, _LEAST_OPEN, _OPENING = 60, 20, 1.4  # binaries: at first, at least, and their factor after each merge
_NODES = 300
_PATIENCE = 8  # merges without a gain


class LinearSearch:
    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float = 1.0) -> None:
        self._walk, self._effort = Walk(refitter, random, _BUDGET * effort), effort

    @property
    def best_of_each_count(self) -> list[Fit]:
        return list(self._walk.by_count.values())

    @property
    def fits_met(self) -> list[Fit]:
        """The best first."""
        return sorted(self._walk.kept_fits(), key=lambda fit: fit.value)

    def run(self, fit: Fit) -> Fit:
        walk = self._walk
        walk.record(fit)
        # A refit supplies the multipliers of this support.
        best = _better(fit, descended(walk, walk.fit_on(fit.state, fit.x) or fit))
        idle, size = 0.0, float(_FIRST_OPEN)
        while idle < self._effort * _PATIENCE and not walk.exhausted:
            before = best
            whole = size >= np.count_nonzero(walk.movable & ~walk.needed)
            trials = sorted(filter(None, (self._trial(best) for _ in range(_TRIALS))), key=lambda trial: trial.value)
            if trials:
                trials[0] = descended(walk, trials[0])
                best = _better(best, trials[0])
            is_open = walk.movable & ~walk.needed if whole else self._neighbourhood(best, [before, *trials], int(size))
            if not is_open.any() or walk.exhausted:
                break
            merged = explored(walk, best, is_open, _NODES)
            if merged.fit is not None:
                best = _better(best, descended(walk, merged.fit))
            if whole and merged.is_complete:
                break
            size = size * _OPENING if merged.is_complete else max(_LEAST_OPEN, min(size, is_open.sum()) / _OPENING)
            idle = 0 if best.beats(before) else idle + (0.5 if merged.is_complete else 1)

        return best

    def _trial(self, best: Fit) -> Fit | None:
        """A sparse vertex for random sizes, without a few units of the best support."""
        walk, random = self._walk, self._walk.random
        if walk.exhausted:
            return None
        seen = walk.largest_seen
        sizes = np.where(seen > 0, seen, typical_size(walk.problem.magnitudes(best.x)))
        members = np.flatnonzero((best.state != 0) & walk.movable & ~walk.needed)
        barred = random.permutation(members)[: random.integers(_MOST_BARRED + 1)]
        allowed = np.ones(len(seen), dtype=bool)
        allowed[barred] = False
        if not walk.is_feasible_within(allowed):
            allowed[:] = True
        return reweighted(walk, sizes * np.exp(_NOISE * random.standard_normal(len(seen))), allowed)

    def _neighbourhood(self, best: Fit, others: list[Fit], size: int) -> Array:
        """Where the others differ from the best; then some of its own units, and the zeros that pull hardest."""
        walk, random, on = self._walk, self._walk.random, best.state != 0
        eligible = walk.movable & ~walk.needed
        is_open = np.zeros(len(on), dtype=bool)
        for other in others:
            differing = random.permutation(np.flatnonzero(eligible & ~is_open & (other.state != best.state)))
            is_open[differing[: 2 * size // 3 - is_open.sum()]] = True
        room = size - is_open.sum()
        is_open[random.permutation(np.flatnonzero(eligible & on & ~is_open))[: 2 * room // 3]] = True
        zeros = random.permutation(np.flatnonzero(eligible & ~on & ~is_open))
        rates = pulls(walk, best)[0][zeros] * np.exp(_NOISE * random.standard_normal(len(zeros)))
        is_open[zeros[np.lexsort((walk.largest_seen[zeros] == 0, -rates))[: size - is_open.sum()]]] = True
        return is_open


def _better(fit: Fit, other: Fit) -> Fit:
    return other if other.beats(fit) else fit
