"""S-stationarity holds if a Newton step within the tolerance reaches a stationary point, and fails on a descent."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..modeling.names import name_list
from ..numerics.arrays import Array, max_abs
from ..numerics.tolerances import TOLERANCE
from ..results.certificate import Check, measured
from .descent import Gain, best_step, natural_length, possible_solver_error, refutes
from .feasibility import MOST_WITNESSES
from .multipliers import least_squares_multipliers
from .newton_step import NewtonStep, QuadraticModel
from .qualifications import TOO_LARGE
from .restricted_problem import RestrictedProblem
from .saturation import saturates
from .uncertainty import CLEAR, Uncertainty

_EXCHANGES = 12  # changes of the working set; the least-squares multipliers are nearly always right at once
_CROSSING = 1e-9  # the cosine from which a step crosses a constraint
_FAR = 100  # times the tolerance
_NEGLIGIBLE_GAIN = TOLERANCE**2  # of rho
_AS_PREDICTED = 0.2  # relative; a flat minimum or a saturating loss gains at least 1.5 times the prediction


class Stationarity:
    """Judges the S-stationarity of a feasible point at which the first derivatives exist."""

    def __init__(self, problem: RestrictedProblem) -> None:
        self.problem = problem
        self.model = QuadraticModel(problem, least_squares_multipliers(problem))
        self.working = ~problem.is_inequality | (self.model.multipliers > 0)
        self.step: NewtonStep | None = None
        self._has_active_set = False
        if self.model.hessian.exists:
            self._find_active_set()

    def _find_active_set(self) -> None:
        """Drops the constraints whose multipliers turn negative, and adds those that the Newton step would cross."""
        problem = self.problem
        matrix, row_factors, column_factors = problem.balanced
        for _ in range(_EXCHANGES):
            problem.user_model.clock.check()
            self.step = step = self.model.step(self.working)
            if step is None:
                return
            direction = (step.ray if step.ray.any() else step.newton) / column_factors
            beyond = matrix @ direction + (0.0 if step.ray.any() else np.minimum(problem.gaps, 0.0) * row_factors)
            crossed = ~self.working & (beyond > _CROSSING * np.linalg.norm(direction)) & (not self._is_short(step))
            wrong_sign = self.working & problem.is_inequality & (step.multipliers < -step.multiplier_errors)
            self._has_active_set = not crossed.any() and not wrong_sign.any()
            if self._has_active_set:
                return
            self.working = self.working ^ (crossed if crossed.any() else wrong_sign)

    def _is_short(self, step: NewtonStep) -> bool:
        return not step.ray.any() and bool((abs(step.newton) <= self.problem.fine).all())

    @property
    def _is_lost_in_rounding(self) -> bool:
        """Returns whether a slope that cannot be told from its error would, if it is real, lead far away."""
        return self.step is not None and bool((abs(self.step.ignored) > _FAR * self.problem.fine).any())

    @property
    def multipliers(self) -> Array:
        if self.step is None:
            return self.model.multipliers
        values = self.step.multipliers
        values = np.where(abs(values) > self.step.multiplier_errors, values, 0.0)
        return np.where(self.problem.is_inequality, np.maximum(values, 0.0), values)

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        return None if self.step is None else Uncertainty(self.model, self.step, self.multipliers)

    @cached_property
    def saturates(self) -> bool:
        return self.uncertainty is not None and saturates(self.uncertainty, self.working)

    @property
    def leads_to_a_plateau(self) -> bool:
        """Returns whether Newton steps would only follow a function that levels off."""
        return self.step is not None and not self._is_short(self.step) and self.saturates

    @property
    def is_isolated(self) -> bool:
        """Returns whether the Lagrangian has clear curvature in every direction that no clear multiplier blocks."""
        step, uncertainty = self.step, self.uncertainty
        if step is None or uncertainty is None or not self.model.is_small:
            return False
        weak = self.working & self.problem.is_inequality & ~(self.multipliers > CLEAR * step.multiplier_changes)
        return not weak.any() and bool((abs(step.curvatures) > CLEAR * uncertainty.on_cone(self.working)).all())

    @property
    def holds(self) -> bool:
        if self.problem.has_constant_objective:
            return True
        if self._is_lost_in_rounding:
            return False
        if self.step is None:
            exact = not self.problem.gaps[self.working].any()
            return exact and bool((abs(self.model.residual) <= self.model.hessian.slope_rounding).all())
        return (
            self._has_active_set
            and (self._is_short(self.step) or self._is_linear_optimum(self.step))
            and not self.saturates
        )

    def _is_linear_optimum(self, step: NewtonStep) -> bool:
        """Returns whether the multipliers prove an optimum of a linear problem, however long the step is."""
        problem, functions = self.problem, self.problem.functions
        is_complementary = not problem.gaps[problem.is_inequality & (self.multipliers > 0)].any()
        return bool(functions.affine[functions.roots].all()) and is_complementary and not step.ray.any()

    def _descents(self) -> Iterator[tuple[Array, Array]]:
        """Yields the descent directions to try, each with its multipliers."""
        if self.step is not None:
            if self.step.ray.any():
                yield natural_length(self.model, self.step.ray), self.multipliers
            yield self.step.downhill, self.multipliers
        steepest = -(self.problem.balanced[2] ** 2) * self.model.residual
        if steepest.any():
            yield natural_length(self.model, steepest), self.model.multipliers

    def improvement(self) -> Gain | None:
        """Returns a feasible point that is nearer to a stationary one, or None."""
        gains = (best_step(self.model, direction, values) for direction, values in self._descents() if direction.any())
        return next((gain for gain in gains if gain is not None), None)

    @cached_property
    def check(self) -> Check:
        if self.holds:
            if not self.problem.is_written.any():
                return measured(True, "no variable can move: all are zero or fixed", 0.0)
            if self.problem.has_constant_objective:
                return measured(True, "the objective is constant here, so multipliers of zero fit", 0.0)
            return self._with_step(True, "the Lagrangian's gradient vanishes on the variables that can move")
        solver_error = possible_solver_error(self.problem, self.step)
        for direction, multipliers in self._descents():
            if refutes(self.model, direction, multipliers, solver_error):
                return self._refuted(direction, multipliers)
        if self.step is not None and not self._has_active_set:
            return Check(None, "the search for multipliers did not finish")
        if not self.model.hessian.exists:
            return Check(None, "a slope remains, and a second derivative does not exist at this point")
        if self.step is None:
            why = f"{TOO_LARGE}, or too badly conditioned"
            return Check(None, f"a slope of {max_abs(self.model.residual):.2g} remains, and the Newton step is {why}")
        if self.saturates and self._is_short(self.step):
            return Check(None, "a function that saturates is too flat here to tell whether the objective still falls")
        if self._is_lost_in_rounding:
            return Check(None, "a slope remains that cannot be told from its rounding error")
        if self.step.ray.any():
            witness = self.problem.by_variable(self.step.ray)
            return measured(None, "a slope close to its rounding error remains along the witness", 0.0, witness=witness)
        reason = "a Newton step moves {name} by {move:.3g}; whether that matters depends on the units"
        return self._with_step(None, reason)

    def _with_step(self, holds: bool | None, reason: str) -> Check:
        """Returns a check whose figure is the Newton step of the variable that moves most for its tolerance."""
        problem = self.problem
        moves = np.zeros(len(problem.columns)) if self.step is None else self.step.newton
        worst = problem.farthest(moves)
        reason = reason.format(name=problem.column_name(worst), move=moves[worst])
        witness = {} if holds else problem.by_variable(moves)
        return measured(holds, reason, abs(moves[worst]), problem.fine[worst], witness)

    def _refuted(self, direction: Array, multipliers: Array) -> Check:
        problem, gain = self.problem, best_step(self.model, direction, multipliers)
        worst = problem.farthest(direction)
        if gain is None or gain.amount <= gain.error:
            residual = problem.gradient + problem.exact_rows.T @ multipliers
            effects = abs(residual * direction) * problem.is_written
            steep = [j for j in np.argsort(-effects)[:MOST_WITNESSES] if effects[j] > TOLERANCE * effects.max()]
            slopes = {problem.column_name(j): float(residual[j]) for j in steep}
            reason = f"no multipliers cancel the slope in {name_list(list(slopes))}"
            return measured(False, reason, abs(direction[worst]), problem.fine[worst], slopes)
        step = (gain.point.x - problem.given.x)[problem.columns]
        witness = problem.by_variable(step)
        reason = f"a step in {name_list(list(witness))} (the witness) gains {gain.amount:.3g}"
        negligible = gain.amount <= _NEGLIGIBLE_GAIN * problem.user_model.sparsity.typical_cost
        if negligible and not abs(gain.amount / gain.predicted - 1) <= _AS_PREDICTED:
            reason += "; the objective is so flat that it depends on the units whether that matters"
            return measured(None, reason, abs(step[worst]), problem.fine[worst], witness)
        return measured(False, reason, abs(step[worst]), problem.fine[worst], witness)
