"""The best solution so far, the bound at which a part of the tree is closed, and the least bound of those closed."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..numerics.arrays import Array
from ..search.infeasibility import linear_part_is_infeasible
from ..search.refit import Refitter, Solution
from ..search.rounding import within_limits
from ..search.smooth_solver import RanOff
from .choices import OFF, OPEN, Domain, state_of_leaf
from .relaxation import Relaxed

_LEAST_GAP = 1e-9  # in units of rho, for an optimum of zero
_INSIDE = 0.9  # of the gap, so that a polish of the point leaves it closed


class Incumbent:
    def __init__(self, refitter: Refitter, rel_gap: float) -> None:
        self._refitter, self._rel_gap = refitter, rel_gap
        self.solution: Solution | None = None
        self.closed_bound = np.inf
        self._tried: set[int] = set()

    @property
    def value(self) -> float:
        return np.inf if self.solution is None else self.solution.value

    @property
    def allowed_gap(self) -> float:
        size = 0.0 if self.solution is None else abs(self.solution.value + self._refitter.problem.constant)
        return max(_INSIDE * self._rel_gap * size, _LEAST_GAP)

    @property
    def cutoff(self) -> float:
        return self.value - self.allowed_gap

    def offer(self, solution: Solution | None) -> None:
        if solution is not None and self._refitter.counting.allows(solution.state) and solution.beats(self.solution):
            self.solution = solution

    def close(self, bound: float) -> None:
        self.closed_bound = min(self.closed_bound, bound)

    def round(self, relaxed: Relaxed) -> None:
        """Refits on the indicators that the relaxation has mostly on."""
        refitter, problem = self._refitter, self._refitter.problem
        on = within_limits(problem, relaxed.on >= 0.5, relaxed.on + problem.magnitudes(relaxed.x))
        state = refitter.state_of(on, relaxed.x)
        if (key := hash(state.tobytes())) not in self._tried:
            self._tried.add(key)
            with suppress(RanOff):  # a loss that only levels off
                solution = refitter.quick(state, relaxed.x, np.zeros(problem.nlp.rows))
                self.offer(
                    refitter.finished(solution) if solution is not None and solution.beats(self.solution) else None
                )

    def solution_of_leaf(self, choices: Array, x: Array) -> Solution | None:
        refitter, solution = self._refitter, None
        with suppress(RanOff):
            solution = refitter.thorough(state_of_leaf(choices), x, np.zeros(refitter.nlp.rows))
        self.offer(solution)
        return solution

    def leaf_is_empty(self, choices: Array) -> bool:
        """Whether it is proven to have no point."""
        refitter = self._refitter
        return linear_part_is_infeasible(refitter.nlp.within(*refitter.bounds(state_of_leaf(choices))), refitter.clock)

    def with_forced_choices(self, choices: Array, relaxed: Relaxed, domain: Domain) -> Array:
        """Decides each indicator whose other choice alone would lift the bound to the cutoff."""
        bound, margins = relaxed.dual.bound, relaxed.dual.margins
        forced = (choices == OPEN) & (bound + abs(margins) >= self.cutoff) & np.isfinite(bound)
        forced &= (margins > 0) | ~domain.two_sided
        if not forced.any():
            return choices
        self.close(bound + float(abs(margins[forced]).min()))
        return np.where(forced, np.where(margins > 0, OFF, domain.way_on), choices).astype(np.int8)
