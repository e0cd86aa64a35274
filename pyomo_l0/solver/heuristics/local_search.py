"""What the moves of one local search share: the visited supports, the tabu list and the budget."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Solution
from ..subproblems.min_size_cuts import MinSizeCuts
from ..subproblems.refit import Refitter
from ..subproblems.work import search_budget

_MOST_ATTEMPTS = 2  # on a support without a solution; under nonlinear constraints, a second start can succeed


class LocalSearch:
    """The state of one local search over supports."""

    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float) -> None:
        """Starts an empty search, whose budget is `effort` times the usual one."""
        self.refitter, self.random = refitter, random
        self.problem, self.sparsity = refitter.problem, refitter.sparsity
        self.movable = self.problem.movable
        self.cuts = MinSizeCuts(refitter)
        self.best_by_count: dict[int, Solution] = {}
        # For each indicator: its largest magnitude so far, and whether it is known to be on in every solution.
        self.largest_seen = np.zeros(self.sparsity.indicators)
        self.needed = np.zeros(self.sparsity.indicators, dtype=bool)
        self.step = 0
        self._last_work = refitter.work.spent + effort * search_budget(self.problem.nlp.tape)
        self._values: dict[int, float] = {}
        self._attempts = Counter[int]()
        self._visited: set[int] = set()
        self._tabu_until = np.zeros(self.sparsity.indicators + 1, dtype=int)

    @property
    def exhausted(self) -> bool:
        return self.work_left < 0 or self.refitter.clock.expired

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
        """Returns the value of an earlier refit, infinity for an infeasible support, and otherwise minus infinity."""
        return self._values.get(hash(state.tobytes()), -math.inf)

    def tabu(self) -> Array:
        """Returns a mask of the indicators that must not change. Its last entry, for the index -1, is False."""
        return self._tabu_until > self.step

    def forbid(self, indicators: Array | int, steps: Array | int) -> None:
        self._tabu_until[indicators] = self.step + steps
        self._tabu_until[-1] = 0

    def record(self, solution: Solution) -> None:
        magnitudes = self.problem.magnitudes(solution.x)
        np.maximum(self.largest_seen, magnitudes, out=self.largest_seen)
        count = int(np.count_nonzero(magnitudes))
        if solution.beats(self.best_by_count.get(count)):
            self.best_by_count[count] = solution

    def vertex_on(self, state: Array, x: Array, must_be_allowed: bool = True) -> Solution | None:
        """Refits a linear problem. Unless `must_be_allowed`, the support may violate the constraints on indicators."""
        solution = self.refitter.cached(state, x, np.zeros(self.problem.nlp.rows))
        if solution is not None and self.sparsity.allows(solution.state):
            self.record(solution)
            return solution
        return None if must_be_allowed else solution

    def refit(self, state: Array, x: Array, near: Solution) -> Solution | None:
        """Refits a neighbour of `near`, starting from x."""
        key, refitter = hash(state.tobytes()), self.refitter
        if not self.sparsity.allows(state) or self._attempts[key] >= _MOST_ATTEMPTS:
            return None
        is_cut_off = self.cuts.rules_out(state)
        solution = None if is_cut_off else refitter.cached(state, x, near.multipliers)
        if solution is not None:
            self._values[key] = solution.value
            self.record(solution)
            return solution
        self._attempts[key] += 1
        if is_cut_off or state in refitter.cache or self._attempts[key] >= _MOST_ATTEMPTS:
            self._values[key] = math.inf
        self.cuts.learn(state)
        return None
