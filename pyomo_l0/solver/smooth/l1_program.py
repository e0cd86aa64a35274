"""A linear problem with l1 weights on its first variables, solved each time from the last basis."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...backends.highs import Highs, LinearProgram
from ...errors import ModelError
from ...numerics.arrays import Array, max_abs
from ...numerics.clock import Clock
from ...numerics.nlp import Nlp, NlpResult, Outcome

# HiGHS's tolerances are absolute. All values are scaled up by this factor, so that tiny flows are far above them.
MAGNIFIED = 1024.0
_NOISE = 1e-13  # in scaled units: what a degenerate basis leaves of a zero
_HUGE = 1e12  # in scaled units: a bound that usually stands for none
_LOOSE = {"primal_feasibility_tolerance": 1e-6, "dual_feasibility_tolerance": 1e-7}
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class L1Program:
    """A linear program with weighted l1 terms. An entry that can be negative has a second column for that side."""

    def __init__(self, nlp: Nlp, entries: int, clock: Clock, options: dict[str, Any] | None = None) -> None:
        self._entries = entries
        self._signed = np.flatnonzero(nlp.lower[:entries] < 0)
        self._objective = nlp.linear_objective()
        self._matrix, row_lower, row_upper = nlp.linear_rows()
        lower, upper = self._split(nlp.lower, nlp.upper)
        program = LinearProgram(
            cost=np.zeros(len(lower)),
            matrix=sparse.hstack([self._matrix, -self._matrix[:, self._signed]]),
            row_lower=MAGNIFIED * row_lower,
            row_upper=MAGNIFIED * row_upper,
            lower=lower,
            upper=upper,
        )
        self._highs = Highs(program, clock, _TIGHT, huge=MAGNIFIED * _HUGE)
        if rejected := self._highs.set_options(options or {}):
            raise ModelError(f"HiGHS rejects the solver_options {', '.join(rejected)}")

    def _split(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Returns the magnified bounds of all columns, with those of the negative parts last."""
        signed = self._signed
        lower_of_negative, upper_of_negative = np.maximum(-upper[signed], 0), np.maximum(-lower[signed], 0)
        lower, upper = np.append(lower, lower_of_negative), np.append(upper, upper_of_negative)
        lower[signed], upper[signed] = np.maximum(lower[signed], 0), np.maximum(upper[signed], 0)
        return MAGNIFIED * lower, MAGNIFIED * upper

    def solve(self, lower: Array, upper: Array, weights: Array | None = None, *, insist: bool = False) -> NlpResult:
        """Solves within the bounds, with one weight per entry. `insist` checks "infeasible" at a looser tolerance."""
        size, signed = len(lower), self._signed
        l1_weights = np.zeros(size)
        l1_weights[: self._entries] = 0.0 if weights is None else weights
        cost = np.append(self._objective + l1_weights, (l1_weights - self._objective)[signed])
        cost_scale = float(np.median(abs(cost[cost != 0]))) if cost.any() else 1.0
        self._highs.change(cost / cost_scale, *self._split(lower, upper))
        result = self._highs.solve()
        iterations = result.iterations
        if result.outcome is Outcome.FAILED or (insist and result.outcome is Outcome.INFEASIBLE):
            self._highs.forget_basis()
            self._highs.set_options(_LOOSE)
            result = self._highs.solve()
            self._highs.set_options(_TIGHT)
            iterations += result.iterations
        x = np.zeros(size) if result.x is None else result.x[:size] / MAGNIFIED
        if result.x is not None:
            x[signed] -= result.x[size:] / MAGNIFIED
        x[abs(x) <= _NOISE * min(1.0, max_abs(x))] = 0.0
        x = np.minimum(np.maximum(x, lower), upper)
        detail = f"HiGHS: {result.outcome.value}"
        return NlpResult(result.outcome, x, cost_scale * result.multipliers, iterations=iterations, detail=detail)

    def reduced_cost(self, multipliers: Array) -> Array:
        return self._objective + multipliers @ self._matrix
