"""All that follows the penalty loop: the floor, the search that suits the problem, and restarts."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..numerics.arrays import Array
from .beam import effort_after_a_beam, improved_by_beam
from .feasible_support import pruned, shrink
from .floor import floor_solutions
from .linear_search import LinearSearch
from .memory import is_same_value
from .refit import Refitter, Solution, best_of
from .restarts import Restarts
from .smooth_solver import RanOff, is_small
from .tabu import Search
from .tangents import improved_on_tangents
from .work import RESTART_BUDGET, RESTART_BUDGET_IF_DEAR

_SHORT = 0.1  # of a search's effort: enough to reach the bottom of a basin
_MOST_RESTARTS = 60


def new_search(refitter: Refitter, random: np.random.Generator, effort: float = 1.0) -> Search | LinearSearch:
    return (LinearSearch if refitter.nlp.is_linear else Search)(refitter, random, effort)


class Improvement:
    """`best` is valid at any moment, whatever ends the work."""

    def __init__(
        self, refitter: Refitter, random: np.random.Generator, solution: Solution | None, goal: float = -math.inf
    ) -> None:
        """The work ends at a solution whose value reaches `goal`."""
        self._goal = goal
        self.refitter, self.nlp, self.random, self.best = refitter, refitter.nlp, random, solution
        self._searches: list[Search] = []
        self.floor_solutions: list[Solution] = []

    @property
    def _is_done(self) -> bool:
        return self.best is not None and self.best.value <= self._goal

    def _keep(self, solution: Solution | None) -> bool:
        before, self.best = self.best, best_of([self.best, solution])
        if solution is not None:
            self.refitter.announce(solution)
        return self.best is not before

    def floor(self, start: Array) -> list[Solution]:
        """The best solution is then at least as good as each of these, which differ in support or value."""
        self.refitter.clock.activity.phase = "floor"
        found: dict[tuple[bytes, float], Solution] = {}
        for solution in filter(None, floor_solutions(self.refitter, start, self.best)):
            found.setdefault((solution.state.tobytes(), round(solution.value, 3)), solution)
            self._keep(solution)
        self.floor_solutions = list(found.values())
        return self.floor_solutions

    def run(self, start: Array, floor: list[Solution] | None = None) -> None:
        """`floor` is given if it is known."""
        if self._is_done:
            return
        first, floor = self.best, self.floor(start) if floor is None else floor
        self._keep(best_of(floor))
        others = [solution for solution in [first, *floor] if solution is not None and solution is not self.best]
        if self.best is not None:
            self._search(self.best)
        if self._is_done or self.nlp.is_linear or not (restarts := Restarts(self.refitter, self.random)).are_needed:
            return
        before = self.best
        self._restart(restarts, others)
        self._go_beyond(restarts)
        if self.best is not None and self.best is not before:
            self._search(self.best)

    def _is_guided(self) -> bool:
        """Whether a move can gain anything other than one nonzero fewer."""
        return self.nlp.is_linear or not self.nlp.is_flat or bool(np.ptp(self.refitter.counting.cost))

    def _search(self, solution: Solution) -> None:
        refitter, nlp = self.refitter, self.nlp
        refitter.clock.activity.phase = "search"
        if not nlp.is_linear and not nlp.tape.nonlinear_outputs[0]:
            self._keep(solution := improved_on_tangents(refitter, solution, self.random))
        if (from_beam := improved_by_beam(refitter, solution)) is not None:
            self._keep(solution := from_beam)
        search = self._new_search(1.0 if from_beam is None else effort_after_a_beam(refitter))
        self._keep(solution := search(solution))
        # With an objective, these two have searches that already look for supports on which the rows can be met.
        if self._is_done or ((nlp.is_linear or refitter.is_dear) and not nlp.is_flat):
            return
        if self._keep(smaller := shrink(refitter, solution, self.random)) and self._is_guided():
            self._keep(search(smaller))

    def _new_search(self, effort: float = 1.0) -> Callable[[Solution], Solution]:
        if not self._is_guided():
            return partial(pruned, self.refitter, effort=effort)
        if self.nlp.is_linear:
            return LinearSearch(self.refitter, self.random, effort).run
        self._searches.append(Search(self.refitter, self.random, effort))
        return partial(self._searches[-1].run, goal=self._goal)

    def _leads_to_the_best(self, solution: Solution) -> bool:
        """Searches from the solution, unless a search has been there. A better solution is kept, and is no such case."""
        before = self.best
        if not any(search.has_met(solution) for search in self._searches):
            solution = self._new_search(_SHORT)(solution)
        elif before is not None and not solution.beats(before):
            return True
        self._keep(solution)
        return before is not None and is_same_value(solution.value, before.value)

    def _restart(self, restarts: Restarts, given: list[Solution]) -> None:
        """First from the given solutions. Then from random ones, where a refit from far away is cheap."""
        work, clock, agreements = self.refitter.work, self.refitter.clock, 0
        clock.activity.phase = "restarts"
        last_work = work.spent + (RESTART_BUDGET_IF_DEAR if self.refitter.is_dear else RESTART_BUDGET)
        for solution in sorted(given, key=lambda solution: solution.value):
            if work.spent < last_work and not clock.expired:
                self._leads_to_the_best(solution)
        for _ in range(_MOST_RESTARTS if is_small(self.nlp, self.nlp.tape.size) else 0):
            if agreements >= restarts.agreements or work.spent > last_work or clock.expired:
                break
            with suppress(RanOff):  # the user's start lies in another basin, which has a minimum
                found, before = restarts.solution(), self.best
                if found is None or self._leads_to_the_best(found):
                    agreements += 1
                elif self.best is not before:
                    agreements = 0

    def _go_beyond(self, restarts: Restarts) -> None:
        if self.refitter.is_convex or self.refitter.is_dear or not is_small(self.nlp, self.nlp.tape.size):
            return
        with suppress(RanOff):
            for _ in range(_MOST_RESTARTS):
                if self.best is None or self.refitter.clock.expired:
                    return
                if not self._keep(restarts.beyond(self.best) or restarts.elsewhere(self.best)):
                    return
