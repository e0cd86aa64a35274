"""The best solution for each number of nonzeros. Short searches suffice, as each starts from a neighbouring count."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.clock import Clock
from ...numerics.parallel import Seed, run_all
from ...numerics.problem import Problem, Solution
from ...numerics.threads import blas_threads
from ..incumbent import Incumbent
from ..subproblems.move_scores import score_moves
from ..subproblems.refit import Refitter
from ..subproblems.rounding import within_limits
from ..subproblems.work import Work
from .beam import searches_every_count, solutions_of_each_size
from .feasibility_search import feasible_solution
from .linear_search import LinearSearch, sparsest_solution
from .tabu import TabuSearch, effort_after_a_beam

# Shares of the effort of a single solve's search.
_DESCENT = 0.01  # from a neighbouring count's support, a few steps reach a local optimum
_EFFORT = 0.15  # once for each count, so that a path of twenty costs about three solves
_LEAST_REPAIR_EFFORT = 0.1  # with less, a count whose supports are mostly infeasible would be left out

_EVERY_COUNT_UP_TO = 20  # without max_nonzeros
_EVERY_COUNT_IF_ASKED = 100
_GROWTH, _MOST_POINTS = 1.15, 40  # beyond those counts the frontier is smooth, and a plot needs no more
_NOISE, _EXACT_FIT = 1e-13, 1e-23  # the second is of the largest objective on the path


def grid(most: int | None, indicators: int) -> list[int]:
    """Returns the counts of a path: all up to 20, or up to a given `most` of at most 100, and then steps of 15%."""
    last = indicators if most is None else min(most, indicators)
    counts = list(range(min(last, _EVERY_COUNT_UP_TO if most is None or most > _EVERY_COUNT_IF_ASKED else most) + 1))
    while counts[-1] < last and (most is not None or len(counts) <= _MOST_POINTS):
        counts.append(min(last, round(counts[-1] * _GROWTH)))
    return counts


def _with_max_nonzeros(refitter: Refitter, count: int) -> Refitter:
    """Returns a refitter of the problem without costs and with at most `count` nonzeros, which counts its own work."""
    return replace(refitter.with_sparsity(refitter.sparsity.with_cost(0.0).with_at_most(count)), work=Work())


def _search_from(refitter: Refitter, count: int, near: Solution, *, seed: Seed, effort: float) -> list[Solution]:
    """Searches within `count` from a solution of any count, and returns the best solution met for each count."""
    with np.errstate(all="ignore"), blas_threads(True):
        constrained, random = _with_max_nonzeros(refitter, count), np.random.default_rng(seed)
        constrained.clock.activity.phase = f"search within {count} nonzeros"
        constrained.clock.activity.best = np.inf
        if count < max((at_least.least for at_least in constrained.sparsity.min_nonzeros), default=0):
            return []
        solution: Solution | None = constrained.problem.solution_at(near.x, near.multipliers, near.smooth)
        if solution is not None and not constrained.sparsity.allows(on := solution.state != 0):
            priority = constrained.problem.magnitudes(near.x)
            scores = None if constrained.nlp.is_linear else score_moves(constrained, solution)
            if scores is not None and len(scores.drops) > 1:
                priority[scores.drops[:-1]] = scores.changes[:-1, -1]
            kept = within_limits(constrained.problem, on, priority)
            solution = constrained.quick(constrained.problem.state_of(kept, near.x), near.x, near.multipliers)
            if solution is None and constrained.structure.is_linear:
                solution = sparsest_solution(constrained, near.x, random, effort)
            solution = solution or feasible_solution(
                constrained, near.x, on, random, effort=max(effort, _LEAST_REPAIR_EFFORT)
            )
        if solution is None or not constrained.sparsity.allows(solution.state):
            return []
        method = (LinearSearch if constrained.structure.is_linear else TabuSearch)(constrained, random, effort)
        for better in method.improvements(solution):
            constrained.clock.activity.best = better.value
        return list(method.search.best_by_count.values())


class Sweep:
    """Searches all counts of a path, downwards and upwards, and keeps the best solution of each."""

    def __init__(
        self, problem: Problem, counts: list[int], *, seed: int, executor: Executor | None, clock: Clock
    ) -> None:
        self.problem, self.clock, self.counts, self.seed = problem, clock, counts, seed
        self.refitter, self.executor = Refitter.of(problem, clock), executor
        self.best: dict[int, Solution] = {}
        self._from_beam: set[int] = set()  # the counts for which the beam search gave a solution

    def _best_within(self, count: int) -> Solution | None:
        return min(
            (solution for size, solution in self.best.items() if size <= count),
            key=lambda solution: solution.smooth,
            default=None,
        )

    def _merge(self, solutions: list[Solution]) -> bool:
        gained = False
        for solution in solutions:
            count = self.problem.nonzeros(solution.x)
            if solution.beats(self.best.get(count)):
                self.best[count], gained = solution, True
        return gained

    def _descend(self, count: int, near: Solution | None, stage: int) -> bool:
        if near is None or self.clock.expired or count in self._from_beam:
            return False
        return self._merge(_search_from(self.refitter, count, near, seed=[self.seed, stage, count], effort=_DESCENT))

    def _effort(self, count: int) -> float:
        return _EFFORT * (effort_after_a_beam(self.refitter) if count in self._from_beam else 1.0)

    @property
    def has_beam(self) -> bool:
        with np.errstate(all="ignore"):
            return searches_every_count(_with_max_nonzeros(self.refitter, self.counts[-1]))

    def _run_beam(self) -> None:
        self.clock.activity.phase = "beam search"
        with np.errstate(all="ignore"), blas_threads(True):
            solutions = solutions_of_each_size(_with_max_nonzeros(self.refitter, self.counts[-1]), self.counts[-1])
        self._from_beam = {self.problem.nonzeros(solution.x) for solution in solutions}
        self._merge(solutions)

    def _is_below(self, solution: Solution, other: Solution) -> bool:
        """Returns whether a gain exceeds the rounding of a sum of squares whose data give the path's largest value."""
        largest = max(abs(best.smooth) for best in self.best.values())
        noise = max(_NOISE * (abs(other.smooth) * largest) ** 0.5, _EXACT_FIT * largest)
        return other.smooth - solution.smooth > noise

    def _gains(self, count: int) -> bool:
        """Returns whether `count` nonzeros beat fewer by more than rounding, as they do not on noise-free data."""
        solution, fewer = self._best_within(count), self._best_within(count - 1)
        if solution is None or fewer is None:
            return solution is not None
        return self._is_below(solution, fewer)

    def _improving_counts(self) -> list[int]:
        pairs = zip([-1, *self.counts], self.counts, strict=False)
        return [count for before, count in pairs if self._improves(before, count)]

    def _improves(self, before: int, count: int) -> bool:
        return any(self._gains(size) for size in self.best if before < size <= count)

    def _downwards(self, stage: int, start: int) -> bool:
        gained = False
        for count in reversed([count for count in self.counts if count < start]):
            above = [size for size in self.best if size > count]
            gained |= self._descend(count, self.best[min(above)] if above else None, stage)
            if self._best_within(count) is None:
                break
        return gained

    def _upwards(self, stage: int) -> bool:
        gained, idle = False, 0
        for before, count in zip([-1, *self.counts], self.counts, strict=False):
            gained |= self._descend(count, self._best_within(before) or self._best_within(count), stage)
            idle = 0 if self._improves(before, count) or self._best_within(count) is None else idle + 1
            if idle == 2 and count >= max(self._improving_counts()):
                break
        return gained

    def _refined(self, solution: Solution, count: int) -> Solution | None:
        incumbent = Incumbent(_with_max_nonzeros(self.refitter, count), rel_gap=0.0)
        incumbent.offer(solution, "path")
        incumbent.refine_if_bounded()
        return incumbent.best

    def run(self, first: Solution, search: bool) -> list[Solution]:
        """Returns the frontier, in the order of the counts, starting from any solution."""
        self._merge([replace(first, value=first.smooth)])
        if search:
            self._run_beam()
        self._downwards(0, self.problem.nonzeros(first.x))
        self._upwards(1)
        if search:
            tasks = [
                partial(
                    _search_from, self.refitter, count, near, seed=[self.seed, 2, count], effort=self._effort(count)
                )
                for count in self._improving_counts()
                if (near := self._best_within(count)) is not None
            ]
            for solutions in run_all(tasks, self.executor, self.clock):
                self._merge(solutions)
            for stage in (3, 5):
                if not (self._downwards(stage, max(self._improving_counts(), default=0)) | self._upwards(stage + 1)):
                    break
        frontier: list[Solution] = []
        for count in self._improving_counts():
            solution = self._best_within(count)
            solution = solution and self._refined(solution, count)
            if solution is not None and (not frontier or self._is_below(solution, frontier[-1])):
                frontier = [
                    other for other in frontier if self.problem.nonzeros(other.x) < self.problem.nonzeros(solution.x)
                ]
                frontier.append(solution)
        return frontier
