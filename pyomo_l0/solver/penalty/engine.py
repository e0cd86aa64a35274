"""Step 2 of the algorithm: what the loop needs of an engine, and the working set that the in-process engines share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...numerics.arrays import Array
from ...numerics.clock import Clock
from ...numerics.nlp import Outcome, lagrangian
from .penalised import Iterate, Penalised

NOISE_PER_TOLERANCE = 10  # a solver leaves its zeros at up to about this many times its tolerance
_RATIO_TO_ENTER = 1 + 1e-6  # a zero's reduced cost must exceed its l1 weight by more than the multipliers' error
_RATIO_TO_WATCH = 0.9  # a zero this close to entering would soon cost another solve
_LEAST_ADMITTED, _LEAST_REMOVED = 50, 10  # changing the set by fewer does not change the time of a solve


@dataclass
class InnerSolve:
    """An engine's result on one penalised problem."""

    outcome: Outcome
    iterate: Iterate
    iterations: int
    detail: str = ""


class Engine(Protocol):
    """A solver of the penalised problems of one run."""

    def restart(self, x: Array, first_indicators: Array | None = None) -> None:
        """Begins a new run from x, with y = s. `first_indicators` guesses the support, which an engine may use."""

    def solve(self, alpha: float, tolerance: float) -> InnerSolve:
        """Solves the penalised problem, warm-started from the last answer."""


class WorkingSetEngine:
    """An engine that fixes most zeros at zero, and frees one when its reduced cost exceeds its l1 weight."""

    def __init__(self, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> None:
        self.penalised, self.problem = penalised, penalised.problem
        self.clock, self.options = clock, options

    def restart(self, x: Array, first_indicators: Array | None = None) -> None:
        self.working = np.ones(self.problem.sparsity.indicators, dtype=bool)
        self.kept = self.problem.always_on | ~self.problem.sparsity.matters
        self.begin_at(x)
        if first_indicators is not None:
            self.working = self.kept.copy()
            self.working[first_indicators] = True

    def begin_at(self, x: Array) -> None:
        raise NotImplementedError

    def solve_on(self, working: Array, alpha: float, tolerance: float) -> InnerSolve:
        raise NotImplementedError

    def reduced_cost_ratios(self, iterate: Iterate, alpha: float) -> Array:
        """Returns per indicator the reduced cost of leaving zero, divided by the l1 weight at y = s."""
        problem = self.problem
        reduced_cost = problem.nlp.tape.at(iterate.x).gradient(lagrangian(iterate.multipliers))
        steepest = np.zeros(problem.sparsity.indicators)
        np.maximum.at(steepest, problem.sparsity.indicator_of, problem.descent(reduced_cost))
        return steepest / (alpha * self.penalised.slope_per_alpha)

    def solve(self, alpha: float, tolerance: float) -> InnerSolve:
        iterations = 0
        while True:
            step = self.solve_on(self.working, alpha, tolerance)
            iterations += step.iterations
            if step.outcome in (Outcome.INFEASIBLE, Outcome.FAILED) and not self.working.all():
                self.working = np.ones_like(self.working)
                continue
            if not step.outcome.usable:
                break
            ratios = self.reduced_cost_ratios(step.iterate, alpha)
            waiting = ~self.working & (ratios > _RATIO_TO_ENTER)
            if not waiting.any():
                self._shrink(step.iterate, ratios, tolerance)
                break
            candidates = np.flatnonzero(~self.working & (ratios > _RATIO_TO_WATCH))
            most = max(_LEAST_ADMITTED, np.count_nonzero(self.working))
            self.working[candidates[np.argsort(-ratios[candidates], kind="stable")[:most]]] = True
        return InnerSolve(step.outcome, step.iterate, iterations, step.detail)

    def _shrink(self, iterate: Iterate, ratios: Array, tolerance: float) -> None:
        problem = self.problem
        needed = (problem.magnitudes(iterate.x) > NOISE_PER_TOLERANCE * tolerance) | (ratios > _RATIO_TO_WATCH)
        needed |= self.kept
        if np.count_nonzero(self.working & ~needed) > _LEAST_REMOVED:
            self.working &= needed
