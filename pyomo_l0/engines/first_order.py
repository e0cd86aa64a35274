"""The engines spg and alm. Both eliminate y by its closed form and need no Hessian."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array, largest
from ..numerics.clock import Clock
from ..numerics.nlp import Nlp, Outcome, Solution
from ..numerics.slacks import find_slacks
from ..penalty.engine import Step, WorkingSetEngine
from ..penalty.penalised import Iterate
from .alm import AugmentedLagrangian
from .projection import Region, region_of
from .spg import Prices, as_metric, descend, fixed_prices, iteration_limit

# The loop only has to find the support; the refit supplies the accuracy.
_LOOSENESS = 100.0
_ROUNDS_PER_ALPHA, _ROUNDS_TO_FINISH = 8, 60


def _descend_on(
    nlp: Nlp, region: Region, prices: Prices, x: Array, tolerance: float, most: int, clock: Clock
) -> Solution:
    objective = np.eye(1, nlp.rows + 1)[0]

    def smooth(z: Array) -> tuple[float, Callable[[], Array]]:
        point = nlp.tape.at(z)
        return point.values[0], lambda: point.gradient(objective)

    metric = region.metric(as_metric(nlp.tape.at(x).hessian_diagonal(objective)))
    found = descend(smooth, prices, region, metric, x, tolerance, most, clock)
    return Solution(found.outcome, found.x, region.multipliers(found.x, found.slope), iterations=found.iterations)


def solve_first_order(nlp: Nlp, start: Solution, clock: Clock) -> Solution:
    """A smooth problem that is too large to factorise, as accurately as the iteration limit allows."""
    most, none = 3 * iteration_limit({}, nlp.tape.work), np.zeros(nlp.tape.size)
    if (region := region_of(nlp)) is not None:
        return _descend_on(nlp, region, fixed_prices(none), start.x, 1e-8, most, clock)
    # Aiming a little inside the inequalities makes the iterates feasible before they have converged.
    margin = np.minimum(1e-8 * nlp.row_sizes(start.x, nlp.tape.at(start.x)), (nlp.row_upper - nlp.row_lower) / 2)
    inside = replace(nlp, row_lower=nlp.row_lower + margin, row_upper=nlp.row_upper - margin)
    columns = np.arange(nlp.tape.size)
    method = AugmentedLagrangian(inside, columns, find_slacks(nlp, none != 0), start.x, start.multipliers, clock)
    outcome = Outcome.STALLED
    for _ in range(_ROUNDS_TO_FINISH):
        tolerance = method.subproblem_tolerance(1e-9)
        outcome = method.round(none, tolerance, most // 3)
        finished = method.violation < 1e-7 and tolerance < 1e-6 and nlp.is_feasible(method.x)
        if finished or not outcome.usable or method.iterations > 5 * most:
            break
    return Solution(outcome, method.x, method.multipliers, iterations=method.iterations, detail=f"alm: {outcome.value}")


class _FirstOrderEngine(WorkingSetEngine):
    def restart(self, x: Array) -> None:
        super().restart(x)
        self.last = Iterate(x, np.ones(self.problem.counting.units), np.zeros(self.problem.nlp.rows))

    def weights(self, alpha: float, partners: Array) -> Array:
        """The price of each variable's magnitude."""
        counting, weights = self.problem.counting, np.zeros(self.problem.nlp.tape.size)
        per_unit = alpha * self.penalised.slope_per_alpha * partners * counting.matters
        weights[: self.problem.entries] = per_unit[counting.unit_of]
        return weights

    def confined(self, working: Array) -> tuple[Array, Array]:
        """The columns that can move, and the last point with the other counted entries at zero."""
        x = self.last.x.copy()
        x[: self.problem.entries] *= working[self.problem.counting.unit_of]
        return self.problem.columns(working), x


class SpgEngine(_FirstOrderEngine):
    def restart(self, x: Array) -> None:
        super().restart(x)
        self.working = (self.problem.magnitudes(x) > 0) | ~self.problem.counting.matters
        self._first_alpha: float | None = None
        if self.problem.nlp.rows:
            self.working[:] = True  # a ball keeps its shape only while it has members

    def solve_on(self, working: Array, alpha: float, tolerance: float) -> Step:
        problem = self.problem
        columns, x = self.confined(working)
        nlp = problem.nlp.restricted(columns, x) if len(columns) < len(x) else problem.nlp
        region = region_of(nlp)
        if region is None:
            return Step(Outcome.FAILED, self.last, 0, "spg: the constraints are no balls")

        def prices(z: Array) -> tuple[float, Array]:
            x[columns] = z
            partners, value = self.penalised.eliminated(alpha, problem.magnitudes(x))
            return value, self.weights(alpha, partners)[columns]

        # The method starts from y = s, and the closed form would leave it before x has moved.
        self._first_alpha = self._first_alpha or alpha
        stages = [fixed_prices(self.weights(alpha, self.last.partners)[columns])] if self._at_first(alpha) else []
        most, iterations = iteration_limit(self.options, nlp.tape.work), 0
        for stage in [*stages, prices]:
            found = _descend_on(nlp, region, stage, x[columns], _LOOSENESS * tolerance, most, self.clock)
            x[columns], iterations = found.x, iterations + found.iterations
        iterate = Iterate(x, self.penalised.eliminated(alpha, problem.magnitudes(x))[0], found.multipliers)
        if found.outcome.usable:
            self.last = iterate
        return Step(found.outcome, iterate, iterations, f"spg: {found.outcome.value}")

    def _at_first(self, alpha: float) -> bool:
        return alpha == self._first_alpha


class AlmEngine(_FirstOrderEngine):
    def restart(self, x: Array) -> None:
        super().restart(x)
        nlp = self.problem.nlp
        self.slacks = find_slacks(nlp, (nlp.lower <= 0) & (nlp.upper >= 0))
        self.kept[self.problem.counting.unit_of[self.slacks.columns[self.slacks.columns < self.problem.entries]]] = True

    def solve_on(self, working: Array, alpha: float, tolerance: float) -> Step:
        problem, partners = self.problem, self.last.partners
        columns, x = self.confined(working)
        method = AugmentedLagrangian(problem.nlp, columns, self.slacks, x, self.last.multipliers, self.clock)
        most, accuracy = iteration_limit(self.options, method.nlp.tape.work) // 4 + 1, _LOOSENESS * max(tolerance, 1e-5)
        for count in range(1, _ROUNDS_TO_FINISH + 1):
            outcome = method.round(self.weights(alpha, partners), method.subproblem_tolerance(accuracy), most)
            nearly_feasible, moved = method.violation < 0.3, np.inf
            if nearly_feasible:
                best = self.penalised.eliminated(alpha, problem.magnitudes(method.x))[0]
                partners, moved = best, largest(best - partners)
            settled = max(method.violation, moved) <= accuracy and outcome is Outcome.CONVERGED
            if settled or not outcome.usable or (count >= _ROUNDS_PER_ALPHA and nearly_feasible):
                break
        else:
            outcome = Outcome.INFEASIBLE
        iterate = Iterate(method.x, partners, method.multipliers)
        if outcome.usable:
            self.last = iterate
        return Step(outcome, iterate, method.iterations, f"alm: {outcome.value}")
