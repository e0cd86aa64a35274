"""Step 2 for a linear model. With y in closed form, minimising by turns is a sequence of weighted l1 programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.arrays import Array, max_abs
from ...numerics.clock import Clock
from ...numerics.nlp import Outcome
from ..smooth.l1_program import L1Program
from .engine import InnerSolve
from .penalised import Iterate, Penalised

_MOST_TURNS = 10  # each turn ends on a better vertex, and the next alpha goes on from the last


class HighsEngine:
    def __init__(self, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> None:
        self.penalised, self.problem = penalised, penalised.problem
        self.program = L1Program(self.problem.nlp, self.problem.entries, clock, options)

    def restart(self, x: Array, first_indicators: Array | None = None) -> None:
        self.last = Iterate(x, np.ones(self.problem.sparsity.indicators), np.zeros(self.problem.nlp.rows))

    def solve(self, alpha: float, tolerance: float) -> InnerSolve:
        problem, sparsity, iterations = self.problem, self.problem.sparsity, 0
        for _ in range(_MOST_TURNS):
            prices = alpha * self.penalised.slope_per_alpha * self.last.partners * sparsity.matters
            found = self.program.solve(problem.nlp.lower, problem.nlp.upper, prices[sparsity.indicator_of], insist=True)
            iterations += found.iterations
            if found.outcome is not Outcome.CONVERGED:
                outcome = Outcome.FAILED if found.outcome.usable else found.outcome
                return InnerSolve(outcome, self.last, iterations, found.detail)
            partners = self.penalised.eliminated(alpha, problem.magnitudes(found.x))[0]
            moved = max_abs(partners - self.last.partners)
            self.last = Iterate(found.x, partners, found.multipliers)
            if moved <= tolerance:
                break
        return InnerSolve(Outcome.CONVERGED, self.last, iterations)
