"""A bound for a problem of any size: L-BFGS on the Lagrangian dual, with a fixed tangent of the objective.

For a separable quadratic that tangent is exact, and with many entries the dual function is nearly smooth.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...numerics.arrays import Array, finite_or_zero
from ..state import SolveState
from ..subproblems.support_program import implied_bounds
from .choices import OFF, OPEN, Domain, first_choices
from .dual import DualConstraints, DualFunction
from .method import BoundMethod, too_large_for_a_tree
from .objectives import convex_objective
from .root import RIDGE_KEPT

_EVALUATIONS = 200


class DualAscent(BoundMethod):
    name = "dual ascent"

    def __init__(self, solve: SolveState) -> None:
        super().__init__(solve)
        refitter = solve.refitter
        self._problem, self._clock, self._incumbent = solve.problem, solve.clock, solve.incumbent
        if solve.structure.is_linear or solve.structure.has_nonlinear_rows:
            raise too_large_for_a_tree()
        self._objective, ridge = convex_objective(refitter.nlp)
        if not ridge[: refitter.problem.entries].any():
            raise too_large_for_a_tree()
        self._d, self._rows = (1 - RIDGE_KEPT) * ridge, DualConstraints(refitter.problem)
        self._last: object = None  # the solution from which the last run started

    def run(self, work: float) -> None:
        from scipy.optimize import minimize

        problem, rows, best = self._problem, self._rows, self._incumbent.best
        if best is None or best is self._last:
            return
        self._last = best
        choices, nlp = first_choices(problem), problem.nlp
        domain = Domain(problem, *implied_bounds(rows.matrix, rows.lower, rows.upper, nlp.lower, nlp.upper))
        dual_function = DualFunction(problem, rows, choices, domain.ranges(choices))
        at_x = self._objective.at(best.x)
        bounds: list[float] = []

        def negated_dual(multipliers: Array) -> tuple[float, Array]:
            above, below, mu = np.split(multipliers, [nlp.rows, 2 * nlp.rows])
            dual = dual_function.dual(best.x, at_x, self._d, above - below, mu, problem.sparsity.cost)
            bounds.append(dual.bound)
            if not np.isfinite(dual.bound) or dual.bound >= self._incumbent.cutoff or self._clock.expired:
                raise StopIteration
            on, x = np.where(choices == OPEN, dual.reduced_costs < 0, choices != OFF), dual.minimisers.copy()
            x[: problem.entries] *= on[problem.sparsity.indicator_of]
            values = rows.matrix @ x
            slopes = np.concatenate([values - rows.upper, rows.lower - values, rows.cardinality @ on - rows.most])
            return -dual.bound, -finite_or_zero(slopes)

        is_finite = np.isfinite(np.concatenate([rows.upper, rows.lower, rows.most]))
        start = np.maximum(np.concatenate([best.multipliers, -best.multipliers, 0 * rows.most]), 0.0) * is_finite
        ranges = np.column_stack([0 * start, np.where(is_finite, np.inf, 0.0)])
        with suppress(StopIteration):
            negated_dual(start)
            if is_finite.any():
                options = {"maxfun": _EVALUATIONS}
                minimize(negated_dual, start, jac=True, method="L-BFGS-B", bounds=ranges, options=options)
        self._incumbent.offer_bound(min(max(bounds), best.value))
