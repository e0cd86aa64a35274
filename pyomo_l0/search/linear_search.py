"""The search on a linear problem: it makes many sparse vertices, and lets HiGHS combine the best of their parts."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from .exchanges import descended, pulls
from .neighbourhoods import explored
from .refit import Refitter, Solution, best_of
from .reweighting import reweighted, typical_size
from .strategies import kick
from .walk import Walk

_BUDGET = 5.0  # times that of the tabu search, which learns far more from one step
_PATIENCE, _PATIENCE_PER_WORK = 3e4, 1.0  # work without a gain: at least, and more for each unit spent until then
_LEAST_PHASE, _FIRST_PHASE = 500.0, 5000.0  # of work on trials. Otherwise they get as much as the last merge took
_MOST_TRIALS = 100  # in one phase; a small problem has no more vertices to offer
_RECENT = 12  # trials that a merge draws on
_MOST_BARRED, _BARRED_SIZE = (
    4,
    1e-3,
)  # indicators of the best support that a trial avoids, by taking them to be this small
_KICKS = 0.7  # the share of random exchanges among the trials, where prices alone cannot steer the support
_NOISE = 1.0  # the deviation of the logarithm of a trial's sizes
_FIRST_OPEN, _LEAST_OPEN, _OPENING = 100, 12, 1.5  # binaries: at first, at least, and their factor after each merge
_NODES, _MORE_NODES = 300, 4  # for a merge, and their factor each time that the whole problem is tried again


class LinearSearch:
    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float = 1.0) -> None:
        self._walk, self._effort = Walk(refitter, random, _BUDGET * effort), effort
        self._recent: deque[Solution] = deque(maxlen=_RECENT)
        self._size, self._nodes_for_whole = float(_FIRST_OPEN), _NODES
        self._work_for_whole = 0.0  # at its last try

    @property
    def best_of_each_count(self) -> list[Solution]:
        return list(self._walk.by_count.values())

    @property
    def solutions_met(self) -> list[Solution]:
        """The best first."""
        return sorted(self._walk.kept_solutions(), key=lambda solution: solution.value)

    def run(self, solution: Solution, enough: Callable[[Solution], bool] = lambda _: False) -> Solution:
        walk, work = self._walk, self._walk.refitter.work
        walk.record(solution)
        began = last_gain = work.spent
        # A refit supplies the multipliers of this support.
        best = best_of([walk.solution_on(solution.state, solution.x), solution]) or solution
        phase = self._effort * _FIRST_PHASE
        while not walk.exhausted and work.spent - last_gain <= self._patience(last_gain - began):
            before = best
            best = self._tried(best, work.spent + phase)
            before_merge = work.spent
            best, is_optimal = self._merged(best)
            if is_optimal or enough(best):
                break
            phase = max(work.spent - before_merge, self._effort * _LEAST_PHASE)
            last_gain = work.spent if best.beats(before) else last_gain
        return best

    def _patience(self, work_until_gain: float) -> float:
        return self._effort * _PATIENCE + _PATIENCE_PER_WORK * work_until_gain

    def _tried(self, best: Solution, last_work: float) -> Solution:
        """Makes trials, and descends from the best and from each that is among the better ones."""
        walk, work = self._walk, self._walk.refitter.work
        best = descended(walk, best, (work.spent + last_work) / 2)
        for _ in range(_MOST_TRIALS):
            if (trial := self._trial(best)) is not None:
                if not self._recent or trial.value <= np.median([other.value for other in self._recent]):
                    trial = descended(walk, trial, last_work)
                self._recent.append(best if trial.beats(best) else trial)
                best = trial if trial.beats(best) else best
            if walk.exhausted or work.spent > last_work:
                break
        return best

    def _merged(self, best: Solution) -> tuple[Solution, bool]:
        """The best solution in a neighbourhood, and whether that was the whole problem and none better is left in it."""
        walk = self._walk
        is_open, nodes = walk.movable & ~walk.needed, _NODES
        if not is_open.any() or walk.exhausted:
            return best, not is_open.any()
        work, began = walk.refitter.work, walk.refitter.work.spent
        if is_whole := self._size >= is_open.sum() and _MORE_NODES * self._work_for_whole <= walk.work_left:
            nodes, self._nodes_for_whole = self._nodes_for_whole, _MORE_NODES * self._nodes_for_whole
        else:
            self._size = min(self._size, is_open.sum() - 1)
            is_open = self._neighbourhood(
                best, sorted(self._recent, key=lambda solution: solution.value), int(self._size)
            )
        merged = explored(walk, best, is_open, nodes)
        self._work_for_whole = work.spent - began if is_whole else self._work_for_whole
        if merged.is_complete:
            self._size *= _OPENING
        else:
            self._size = max(_LEAST_OPEN, min(self._size, is_open.sum()) / _OPENING**2)
        return best_of([best, merged.solution]) or best, bool(is_whole) and merged.is_complete

    def _trial(self, best: Solution) -> Solution | None:
        """A sparse vertex for random sizes, which avoids a few indicators of the best support."""
        walk, random, seen = self._walk, self._walk.random, self._walk.largest_seen
        if walk.counting.is_combinatorial and random.random() < _KICKS and (kicked := kick(walk, best)) is not None:
            return kicked if walk.counting.allows(kicked.state) else None
        sizes = np.where(seen > 0, seen, typical_size(walk.problem.magnitudes(best.x)))
        members = np.flatnonzero((best.state != 0) & walk.movable & ~walk.needed)
        sizes[random.permutation(members)[: random.integers(_MOST_BARRED + 1)]] *= _BARRED_SIZE
        return reweighted(walk, sizes * np.exp(_NOISE * random.standard_normal(len(seen))))

    def _neighbourhood(self, best: Solution, others: list[Solution], size: int) -> Array:
        """Where the others differ from the best; then some of its own indicators, and the zeros that pull hardest."""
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


def sparsest_solution(
    refitter: Refitter, x: Array, random: np.random.Generator, effort: float = 1.0
) -> Solution | None:
    """A solution within max_nonzeros, by a search for the fewest nonzeros from the feasible x that ignores the objective."""
    problem, nlp, counting = refitter.problem, refitter.nlp, refitter.counting
    if not counting.limits:
        return None
    flat = replace(nlp, tape=nlp.tape.plus_linear_objective(-nlp.linear_objective()))
    fewest = replace(counting, cost=1.0 * counting.limited, limits=[])
    counter = Refitter(replace(problem, nlp=flat, counting=fewest), refitter.clock, refitter.work)
    solution = counter.quick(counter.state_of(problem.magnitudes(x) > 0, x), x, np.zeros(nlp.rows))
    if solution is None:
        return None
    solution = LinearSearch(counter, random, effort).run(solution, enough=lambda found: counting.allows(found.state))
    return (
        refitter.thorough(solution.state, solution.x, solution.multipliers) if counting.allows(solution.state) else None
    )
