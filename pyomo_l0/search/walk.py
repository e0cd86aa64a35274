"""What the strategies of one search share: the supports met, the tabu list and the budget."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..numerics.arrays import Array
from .min_size_cuts import MinSizeCuts
from .refit import Fit, Refitter
from .work import search_budget

_MOST_FAILURES = 2  # of the refits on one support; under curved rows, the second start can succeed
_MOST_KEPT = 2e6  # numbers in the fits that are kept


class Walk:
    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float) -> None:
        self.refitter, self.problem, self.counting, self.random = refitter, refitter.problem, refitter.counting, random
        self.movable = self.problem.movable
        self.movable_count = int(np.count_nonzero(self.movable))
        self.two_sided = self.problem.two_sided
        self.cuts = MinSizeCuts(refitter)
        self.by_count: dict[int, Fit] = {}  # the best fit met for each number of nonzeros
        self.largest_seen = np.zeros(self.counting.units)  # the magnitude of each unit, over all fits met
        self.needed = np.zeros(self.counting.units, dtype=bool)  # the units found to be on in every feasible point
        self.step = 0
        self._last_work = refitter.work.spent + effort * search_budget(self.problem.nlp.tape)
        self._values: dict[int, float] = {}
        self._fits: dict[bytes, Fit | None] = {}
        self._failures = Counter[int]()
        self._visited: set[int] = set()
        self._tabu_until = np.zeros(self.counting.units + 1, dtype=int)

    @property
    def exhausted(self) -> bool:
        return self.refitter.work.spent > self._last_work or self.refitter.clock.expired

    @property
    def work_left(self) -> float:
        return self._last_work - self.refitter.work.spent

    def support_size(self, fit: Fit) -> int:
        return int(np.count_nonzero(fit.state[self.movable]))

    def step_from(self, fit: Fit) -> None:
        self.mark_visited(fit.state)
        self.step += 1

    def mark_visited(self, state: Array) -> None:
        self._visited.add(hash(state.tobytes()))

    def has_visited(self, state: Array) -> bool:
        return hash(state.tobytes()) in self._visited

    def known_value(self, state: Array) -> float:
        """Of an earlier refit; minus infinity if there was none."""
        return self._values.get(hash(state.tobytes()), -math.inf)

    def tabu(self) -> Array:
        """Per unit, and False for the unit -1."""
        return self._tabu_until > self.step

    def forbid(self, units: Array | int, steps: Array | int) -> None:
        self._tabu_until[units] = self.step + steps
        self._tabu_until[-1] = 0

    def allow_all(self) -> None:
        self._tabu_until[:] = 0

    def record(self, fit: Fit) -> None:
        self.refitter.announce(fit)
        magnitudes = self.problem.magnitudes(fit.x)
        np.maximum(self.largest_seen, magnitudes, out=self.largest_seen)
        count = int(np.count_nonzero(magnitudes))
        if fit.beats(self.by_count.get(count)):
            self.by_count[count] = fit

    def mark_needed(self, unit: int) -> None:
        self.needed[unit] = True

    def fit_on(self, state: Array, x: Array, within_counts: bool = True) -> Fit | None:
        """For a linear problem, whose fit depends on the state alone and is therefore kept."""
        if (key := state.tobytes()) not in self._fits:
            if len(self._fits) * len(x) > _MOST_KEPT:
                self._fits.clear()
            self._fits[key] = self.refitter.quick(state, x, np.zeros(self.problem.nlp.rows))
        fit = self._fits[key]
        if fit is not None and self.counting.allows(fit.state):
            self.record(fit)
        elif within_counts:
            return None
        return fit

    def kept_fits(self) -> list[Fit]:
        return [fit for fit in self._fits.values() if fit is not None and self.counting.allows(fit.state)]

    def _only_adds(self, state: Array, near: Fit) -> bool:
        """Whether `near` is a feasible point of this state too."""
        kept = (state == near.state) | ((near.state == 0) & ~self.counting.sized)
        return bool(kept.all() and self.problem.nlp.nonlinear_rows.any())

    def refit(self, state: Array, x: Array, near: Fit) -> Fit | None:
        key = hash(state.tobytes())
        if not self.counting.is_filled_by(state) or self._failures[key] >= _MOST_FAILURES:
            return None
        fit = None if self.cuts.rules_out(state) else self.refitter.remembered(state, x, near.multipliers)
        if fit is None and self._only_adds(state, near):  # a start beyond a curved row has misled the solver
            fit = self.refitter.quick(state, near.x, near.multipliers)
        self._values[key] = math.inf if fit is None else fit.value
        if fit is None:
            self._failures[key] += 1
            self.cuts.learn(state)
        else:
            self.record(fit)
        return fit
