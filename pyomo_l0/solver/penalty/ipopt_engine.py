"""Step 2 by warm-started IPOPT on the compiled reformulation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...backends.ipopt import MOST_ITERATIONS, solve_ipopt
from ...numerics.arrays import Array
from ...numerics.nlp import Outcome
from ..smooth.presolve import cold_start, solve_reduced
from .engine import InnerSolve, WorkingSetEngine
from .penalised import Iterate

_BELOW_EPSILON = 100  # the barrier leaves zeros at about its own size, which must stay well below epsilon
_TIGHTEST = 1e-12  # the tightest tolerance that IPOPT reaches reliably
_MOST_STALLS = 2  # consecutive solves that run out of iterations; a larger alpha only makes the next one harder


def barrier_tolerance(epsilon: float) -> float:
    return max(epsilon / _BELOW_EPSILON, _TIGHTEST)


class IpoptEngine(WorkingSetEngine):
    def begin_at(self, x: Array) -> None:
        assert self.penalised.lifted is not None
        self.lifted = self.penalised.lifted
        self._stalls = 0
        point = self.lifted.lift(x, np.ones(self.problem.sparsity.indicators))
        self.last = cold_start(self.lifted.nlp, point, np.zeros(self.lifted.nlp.rows - 1))

    def solve_on(self, working: Array, alpha: float, tolerance: float) -> InnerSolve:
        lifted, problem = self.lifted, self.problem
        nlp = lifted.at(alpha)
        lower, upper = nlp.lower.copy(), nlp.upper.copy()
        fixed = np.flatnonzero(~working[problem.sparsity.indicator_of])
        zeros = np.concatenate([fixed, lifted.plus[fixed], lifted.minus[fixed]])
        lower[zeros[zeros >= 0]] = upper[zeros[zeros >= 0]] = 0.0
        lower[lifted.y[~working]] = upper[lifted.y[~working]] = 1.0
        nlp = nlp.within(lower, upper)
        solver = partial(solve_ipopt, tolerance=barrier_tolerance(tolerance), clock=self.clock, extra=self.options)
        result = solve_reduced(solver, nlp, self.last)
        iterations = result.iterations
        if result.outcome in (Outcome.FAILED, Outcome.INFEASIBLE) and self.last.bound_multipliers is not None:
            result = solve_reduced(solver, nlp, cold_start(nlp, self.last.x))
            iterations += result.iterations
        self._stalls = self._stalls + 1 if result.outcome is Outcome.STALLED and iterations >= MOST_ITERATIONS else 0
        if self._stalls >= _MOST_STALLS:
            result = replace(result, outcome=Outcome.FAILED)
        if result.outcome.usable:
            self.last = result
        y = np.where(lifted.y >= 0, result.x[lifted.y], 0.0)
        iterate = Iterate(result.x[: problem.nlp.tape.size], y, result.multipliers[: problem.nlp.rows])
        return InnerSolve(result.outcome, iterate, iterations, result.detail)
