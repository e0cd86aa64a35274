"""What the strategies of one search share: the supports met, the tabu list and the budget."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..numerics.arrays import Array
from .min_size_cuts import MinSizeCuts
from .refit import Refitter, Solution
from .work import search_budget

_MOST_FAILURES = 2  # of the refits on one support; under curved rows, the second start can succeed
_MOST_KEPT = 2e6  # numbers in the solutions that are kept


class Walk:
    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float) -> None:
        self.refitter, self.problem, self.counting, self.random = refitter, refitter.problem, refitter.counting, random
        self.movable = self.problem.movable
        self.movable_count = int(np.count_nonzero(self.movable))
        self.two_sided = self.problem.two_sided
        self.cuts = MinSizeCuts(refitter)
        self.by_count: dict[int, Solution] = {}  # the best solution met for each number of nonzeros
        self.largest_seen = np.zeros(
            self.counting.indicators
        )  # the magnitude of each indicator, over all solutions met
        self.needed = np.zeros(
            self.counting.indicators, dtype=bool
        )  # the indicators found to be on in every feasible point
        self.step = 0
        self._last_work = refitter.work.spent + effort * search_budget(self.problem.nlp.tape)
        self._values: dict[int, float] = {}
        self._solutions: dict[bytes, Solution | None] = {}
        self._failures = Counter[int]()
        self._visited: set[int] = set()
        self._tabu_until = np.zeros(self.counting.indicators + 1, dtype=int)

    @property
    def exhausted(self) -> bool:
        return self.refitter.work.spent > self._last_work or self.refitter.clock.expired

    @property
    def work_left(self) -> float:
        return self._last_work - self.refitter.work.spent

    def support_size(self, solution: Solution) -> int:
        return int(np.count_nonzero(solution.state[self.movable]))

    def step_from(self, solution: Solution) -> None:
        self.mark_visited(solution.state)
        self.step += 1

    def mark_visited(self, state: Array) -> None:
        self._visited.add(hash(state.tobytes()))

    def has_visited(self, state: Array) -> bool:
        return hash(state.tobytes()) in self._visited

    def known_value(self, state: Array) -> float:
        """Of an earlier refit; minus infinity if there was none."""
        return self._values.get(hash(state.tobytes()), -math.inf)

    def tabu(self) -> Array:
        """Per indicator, and False for the indicator -1."""
        return self._tabu_until > self.step

    def forbid(self, indicators: Array | int, steps: Array | int) -> None:
        self._tabu_until[indicators] = self.step + steps
        self._tabu_until[-1] = 0

    def allow_all(self) -> None:
        self._tabu_until[:] = 0

    def record(self, solution: Solution) -> None:
        self.refitter.announce(solution)
        magnitudes = self.problem.magnitudes(solution.x)
        np.maximum(self.largest_seen, magnitudes, out=self.largest_seen)
        count = int(np.count_nonzero(magnitudes))
        if solution.beats(self.by_count.get(count)):
            self.by_count[count] = solution

    def mark_needed(self, indicator: int) -> None:
        self.needed[indicator] = True

    def solution_on(self, state: Array, x: Array, within_counts: bool = True) -> Solution | None:
        """For a linear problem, whose solution depends on the state alone and is therefore kept."""
        if (key := state.tobytes()) not in self._solutions:
            if len(self._solutions) * len(x) > _MOST_KEPT:
                self._solutions.clear()
            self._solutions[key] = self.refitter.quick(state, x, np.zeros(self.problem.nlp.rows))
        solution = self._solutions[key]
        if solution is not None and self.counting.allows(solution.state):
            self.record(solution)
        elif within_counts:
            return None
        return solution

    def kept_solutions(self) -> list[Solution]:
        return [
            solution
            for solution in self._solutions.values()
            if solution is not None and self.counting.allows(solution.state)
        ]

    def _only_adds(self, state: Array, near: Solution) -> bool:
        """Whether `near` is a feasible point of this state too."""
        kept = (state == near.state) | ((near.state == 0) & ~self.counting.sized)
        return bool(kept.all() and self.problem.nlp.nonlinear_rows.any())

    def refit(self, state: Array, x: Array, near: Solution) -> Solution | None:
        key = hash(state.tobytes())
        if not self.counting.is_filled_by(state) or self._failures[key] >= _MOST_FAILURES:
            return None
        solution = None if self.cuts.rules_out(state) else self.refitter.remembered(state, x, near.multipliers)
        if solution is None and self._only_adds(state, near):  # a start beyond a curved row has misled the solver
            solution = self.refitter.quick(state, near.x, near.multipliers)
        self._values[key] = math.inf if solution is None else solution.value
        if solution is None:
            self._failures[key] += 1
            self.cuts.learn(state)
        else:
            self.record(solution)
        return solution
