"""Step 2 by spg and alm. Both eliminate y by its closed form and need no Hessian."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, max_abs
from ...numerics.nlp import Outcome
from ...numerics.slacks import find_slacks
from ..smooth.alm import AugmentedLagrangian
from ..smooth.first_order import MOST_ROUNDS, descend_on
from ..smooth.projection import region_of
from ..smooth.spg import ConcaveTerm, fixed_l1_weights, iteration_limit
from .engine import InnerSolve, WorkingSetEngine
from .penalised import Iterate

# The loop only has to find the support; the refit supplies the accuracy.
_LOOSENESS = 100.0
_TIGHTEST_FOR_ALM = 1e-5  # its multipliers converge linearly, so each further digit costs as much as the first
_ROUNDS_PER_ALPHA = 8  # the next alpha continues from here, so more rounds now would be wasted
_ROUNDS_PER_LIMIT = 4  # rounds that share the iterations of one spg solve
_NEARLY_FEASIBLE = 0.03  # the violation below which y is updated; earlier, y would switch the large slacks on for good


class _FirstOrderEngine(WorkingSetEngine):
    def begin_at(self, x: Array) -> None:
        self.last = Iterate(x, np.ones(self.problem.sparsity.indicators), np.zeros(self.problem.nlp.rows))

    def weights(self, alpha: float, y: Array) -> Array:
        """Returns each variable's l1 weight, for these y variables."""
        sparsity = self.problem.sparsity
        weights = np.zeros(self.problem.nlp.tape.size)
        per_indicator = alpha * self.penalised.slope_per_alpha * y * sparsity.matters
        weights[: self.problem.entries] = per_indicator[sparsity.indicator_of]
        return weights

    def free_columns_and_start(self, working: Array) -> tuple[Array, Array]:
        """Returns the columns that can move, and the last point with the other counted entries at zero."""
        x = self.last.x.copy()
        x[: self.problem.entries] *= working[self.problem.sparsity.indicator_of]
        return self.problem.columns(working), x


class SpgEngine(_FirstOrderEngine):
    def begin_at(self, x: Array) -> None:
        super().begin_at(x)
        self.working = (self.problem.magnitudes(x) > 0) | ~self.problem.sparsity.matters
        self._first_alpha: float | None = None
        if self.problem.nlp.rows:
            self.working[:] = True  # a ball keeps its shape only while it has members

    def solve_on(self, working: Array, alpha: float, tolerance: float) -> InnerSolve:
        problem = self.problem
        columns, x = self.free_columns_and_start(working)
        nlp = problem.nlp.restricted(columns, x) if len(columns) < len(x) else problem.nlp
        region = region_of(nlp)
        if region is None:
            return InnerSolve(Outcome.FAILED, self.last, 0, "spg: the constraints are no balls")

        def penalty_term(z: Array) -> tuple[float, Array]:
            x[columns] = z
            y, value = self.penalised.eliminated(alpha, problem.magnitudes(x))
            return value, self.weights(alpha, y)[columns]

        # The method starts from y = s, and the closed form would leave it before x has moved.
        self._first_alpha = self._first_alpha or alpha
        stages: list[ConcaveTerm] = [penalty_term]
        if alpha == self._first_alpha:
            stages.insert(0, fixed_l1_weights(self.weights(alpha, self.last.partners)[columns]))
        most = iteration_limit(self.options, nlp.tape.work)
        iterations = 0
        for stage in stages:
            result = descend_on(
                nlp, region, stage, x[columns], tolerance=_LOOSENESS * tolerance, most=most, clock=self.clock
            )
            x[columns] = result.x
            iterations += result.iterations
        iterate = Iterate(x, self.penalised.eliminated(alpha, problem.magnitudes(x))[0], result.multipliers)
        if result.outcome.usable:
            self.last = iterate
        return InnerSolve(result.outcome, iterate, iterations, f"spg: {result.outcome.value}")


class AlmEngine(_FirstOrderEngine):
    def begin_at(self, x: Array) -> None:
        super().begin_at(x)
        nlp = self.problem.nlp
        self.slacks = find_slacks(nlp, (nlp.lower <= 0) & (nlp.upper >= 0))
        counted_slacks = self.slacks.columns[self.slacks.columns < self.problem.entries]
        self.kept[self.problem.sparsity.indicator_of[counted_slacks]] = True

    def solve_on(self, working: Array, alpha: float, tolerance: float) -> InnerSolve:
        problem, y = self.problem, self.last.partners
        columns, x = self.free_columns_and_start(working)
        method = AugmentedLagrangian(problem.nlp, columns, self.slacks, x, self.last.multipliers, self.clock)
        most = iteration_limit(self.options, method.nlp.tape.work) // _ROUNDS_PER_LIMIT + 1
        accuracy = _LOOSENESS * max(tolerance, _TIGHTEST_FOR_ALM)
        for count in range(1, MOST_ROUNDS + 1):
            outcome = method.round(self.weights(alpha, y), method.subproblem_tolerance(accuracy), most)
            nearly_feasible, moved = method.violation < _NEARLY_FEASIBLE, np.inf
            if nearly_feasible:
                new_y = self.penalised.eliminated(alpha, problem.magnitudes(method.x))[0]
                moved = max_abs(new_y - y)
                y = new_y
            settled = max(method.violation, moved) <= accuracy and outcome is Outcome.CONVERGED
            if settled or not outcome.usable or (count >= _ROUNDS_PER_ALPHA and nearly_feasible):
                break
        else:
            outcome = Outcome.INFEASIBLE
        iterate = Iterate(method.x, y, method.multipliers)
        if outcome.usable:
            self.last = iterate
        return InnerSolve(outcome, iterate, method.iterations, f"alm: {outcome.value}")
