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
_TIGHTEST = 1e-12  # that IPOPT reaches reliably
_MOST_STALLS = 2  # solves in a row that run out of iterations; a larger alpha only makes the next one harder


def barrier_tolerance(epsilon: float) -> float:
    return max(epsilon / _BELOW_EPSILON, _TIGHTEST)


class IpoptEngine(WorkingSetEngine):
    def begin_at(self, x: Array) -> None:
        assert self.penalised.lifted is not None
        self.lifted, self._stalls = self.penalised.lifted, 0
        point = self.lifted.lift(x, np.ones(self.problem.sparsity.indicators))
        self.last = cold_start(self.lifted.nlp, point, np.zeros(self.lifted.nlp.rows - 1))

    def solve_on(self, working: Array, alpha: float, tolerance: float) -> InnerSolve:
        lifted, problem = self.lifted, self.problem
        nlp = lifted.at(alpha)
        lower, upper = nlp.lower.copy(), nlp.upper.copy()
        held = np.flatnonzero(~working[problem.sparsity.indicator_of])
        zeros = np.concatenate([held, lifted.plus[held], lifted.minus[held]])
        lower[zeros[zeros >= 0]] = upper[zeros[zeros >= 0]] = 0.0
        lower[lifted.y[~working]] = upper[lifted.y[~working]] = 1.0
        nlp = nlp.within(lower, upper)
        solver = partial(solve_ipopt, tolerance=barrier_tolerance(tolerance), clock=self.clock, extra=self.options)
        found = solve_reduced(solver, nlp, self.last)
        iterations = found.iterations
        if found.outcome in (Outcome.FAILED, Outcome.INFEASIBLE) and self.last.bound_multipliers is not None:
            found = solve_reduced(solver, nlp, cold_start(nlp, self.last.x))
            iterations += found.iterations
        self._stalls = self._stalls + 1 if found.outcome is Outcome.STALLED and iterations >= MOST_ITERATIONS else 0
        if self._stalls >= _MOST_STALLS:
            found = replace(found, outcome=Outcome.FAILED)
        if found.outcome.usable:
            self.last = found
        partners = np.where(lifted.y >= 0, found.x[lifted.y], 0.0)
        iterate = Iterate(found.x[: problem.nlp.tape.size], partners, found.multipliers[: problem.nlp.rows])
        return InnerSolve(found.outcome, iterate, iterations, found.detail)
