"""The search on a linear problem, which generates many sparse vertices and lets HiGHS merge their supports."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Solution, best_of
from ..state import SolveState
from ..subproblems.refit import Refitter
from .exchanges import descended, descent_rates
from .local_search import LocalSearch
from .neighbourhoods import explored
from .reweighting import reweighted, typical_size

_BUDGET = 5.0  # times that of the tabu search, which learns far more from one step
_PATIENCE, _PATIENCE_PER_WORK = 3e4, 1.0  # work without a gain: at least, and more for each unit spent until then
_LEAST_PHASE, _FIRST_PHASE = 500.0, 5000.0  # of work on trials. Otherwise they get as much as the last merge took
_MOST_TRIALS = 100  # in one phase; a small problem has no more vertices to offer
_RECENT = 12  # trials that a merge draws on
_MOST_BARRED, _BARRED_SIZE = 4, 1e-3  # a trial avoids up to this many nonzeros, by this factor on their sizes
_NOISE = 1.0  # the deviation of the logarithm of a trial's sizes
_FIRST_OPEN, _LEAST_OPEN, _OPENING = 100, 12, 1.5  # binaries: at first, at least, and their factor after each merge
_NODES, _MORE_NODES = 300, 4  # for a merge, and their factor each time that the whole problem is tried again


def linear_search(solve: SolveState) -> Iterator[Solution]:
    yield from LinearSearch(solve.refitter, solve.random).improvements(solve.best)


class LinearSearch:
    """Alternates trials, which are reweighted l1 solutions, with merges, which are small mixed-integer programs."""

    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float = 1.0) -> None:
        self.search, self._effort = LocalSearch(refitter, random, _BUDGET * effort), effort
        self._recent: deque[Solution] = deque(maxlen=_RECENT)
        self._size, self._nodes_for_whole = float(_FIRST_OPEN), _NODES
        self._work_for_whole = 0.0  # the work that the last merge of the whole problem took

    def improvements(self, start: Solution) -> Iterator[Solution]:
        """Yields each solution that is better than the start and all before it."""
        search, work = self.search, self.search.refitter.work
        search.record(start)
        began = last_gain = work.spent
        # A refit supplies the multipliers of this support.
        best = best_of([search.vertex_on(start.state, start.x), start]) or start
        phase, is_optimal = self._effort * _FIRST_PHASE, False
        if best.beats(start):
            yield best
        while not (is_optimal or search.exhausted) and work.spent - last_gain <= self._patience(last_gain - began):
            before = best
            if (tried := self._tried(best, work.spent + phase)).beats(best):
                yield tried
            before_merge = work.spent
            best, is_optimal = self._merged(tried)
            if best.beats(tried):
                yield best
            phase = max(work.spent - before_merge, self._effort * _LEAST_PHASE)
            last_gain = work.spent if best.beats(before) else last_gain

    def _patience(self, work_until_gain: float) -> float:
        return self._effort * _PATIENCE + _PATIENCE_PER_WORK * work_until_gain

    def _tried(self, best: Solution, last_work: float) -> Solution:
        """Runs trials, and descends from the best solution and from each trial that is no worse than the median."""
        search, work = self.search, self.search.refitter.work
        best = descended(search, best, (work.spent + last_work) / 2)
        for _ in range(_MOST_TRIALS):
            if (trial := self._trial(best)) is not None:
                if not self._recent or trial.value <= np.median([other.value for other in self._recent]):
                    trial = descended(search, trial, last_work)
                self._recent.append(best if trial.beats(best) else trial)
                best = trial if trial.beats(best) else best
            if search.exhausted or work.spent > last_work:
                break
        return best

    def _merged(self, best: Solution) -> tuple[Solution, bool]:
        """Returns the best solution in a neighbourhood, and whether HiGHS has solved the whole problem."""
        search = self.search
        is_open, nodes = search.movable & ~search.needed, _NODES
        if not is_open.any() or search.exhausted:
            return best, not is_open.any()
        work = search.refitter.work
        began = work.spent
        if is_whole := self._size >= is_open.sum() and _MORE_NODES * self._work_for_whole <= search.work_left:
            nodes = self._nodes_for_whole
            self._nodes_for_whole *= _MORE_NODES
        else:
            self._size = min(self._size, is_open.sum() - 1)
            is_open = self._neighbourhood(
                best, sorted(self._recent, key=lambda solution: solution.value), int(self._size)
            )
        merged = explored(search, best, is_open, nodes)
        self._work_for_whole = work.spent - began if is_whole else self._work_for_whole
        if merged.is_complete:
            self._size *= _OPENING
        else:
            self._size = max(_LEAST_OPEN, min(self._size, is_open.sum()) / _OPENING**2)
        return best_of([best, merged.solution]) or best, bool(is_whole) and merged.is_complete

    def _trial(self, best: Solution) -> Solution | None:
        """Returns a sparse vertex for random sizes, which avoids a few entries of the best support."""
        search, random, seen = self.search, self.search.random, self.search.largest_seen
        sizes = np.where(seen > 0, seen, typical_size(search.problem.magnitudes(best.x)))
        members = np.flatnonzero((best.state != 0) & search.movable & ~search.needed)
        sizes[random.permutation(members)[: random.integers(_MOST_BARRED + 1)]] *= _BARRED_SIZE
        return reweighted(search, sizes * np.exp(_NOISE * random.standard_normal(len(seen))))

    def _neighbourhood(self, best: Solution, others: list[Solution], size: int) -> Array:
        """Returns the indicators to open: where others differ from the best, some of its nonzeros, and good zeros."""
        search, random, on = self.search, self.search.random, best.state != 0
        eligible = search.movable & ~search.needed
        is_open = np.zeros(len(on), dtype=bool)
        for other in others:
            differing = random.permutation(np.flatnonzero(eligible & ~is_open & (other.state != best.state)))
            is_open[differing[: 2 * size // 3 - is_open.sum()]] = True
        room = size - is_open.sum()
        is_open[random.permutation(np.flatnonzero(eligible & on & ~is_open))[: 2 * room // 3]] = True
        zeros = random.permutation(np.flatnonzero(eligible & ~on & ~is_open))
        rates = descent_rates(search, best)[0][zeros] * np.exp(_NOISE * random.standard_normal(len(zeros)))
        is_open[zeros[np.lexsort((search.largest_seen[zeros] == 0, -rates))[: size - is_open.sum()]]] = True
        return is_open


def sparsest_solution(
    refitter: Refitter, x: Array, random: np.random.Generator, effort: float = 1.0
) -> Solution | None:
    """Returns a solution within max_nonzeros, or None. The search minimises only the number of nonzeros, from x."""
    problem, nlp, sparsity = refitter.problem, refitter.nlp, refitter.sparsity
    flat = replace(nlp, tape=nlp.tape.plus_linear_objective(-nlp.linear_objective()))
    fewest = replace(sparsity, cost=1.0 * sparsity.limited, max_nonzeros=[])
    sparsifier = refitter.for_problem(replace(problem, nlp=flat, sparsity=fewest))
    solution = sparsifier.quick(sparsifier.problem.state_of(problem.magnitudes(x) > 0, x), x, np.zeros(nlp.rows))
    if solution is None:
        return None
    solutions = chain([solution], LinearSearch(sparsifier, random, effort).improvements(solution))
    allowed = next((candidate for candidate in solutions if sparsity.allows(candidate.state)), None)
    return None if allowed is None else refitter.accurate(allowed.state, allowed.x, allowed.multipliers)
