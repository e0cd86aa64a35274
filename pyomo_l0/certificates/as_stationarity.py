"""AS-stationarity: the residuals of its definition along a sequence that tends to the point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..numerics.arrays import Array, dense, inverse_or_one, max_abs, scale_columns, scale_rows, stored_numbers
from ..numerics.least_squares import NormalisedRows
from ..numerics.magnitudes import row_max
from ..results.certificate import Check, finite_or_none, measured
from .derivatives import Point
from .hessians import Hessian, objective_hessian
from .restricted_problem import RestrictedProblem

Terms = list[dict[str, float | None]]
SEQUENCE_TOLERANCE = 1e-3  # the residuals fall as a root of the weight, so they cannot reach much less
_MOST_VARIABLES = 200  # each step of the sequence takes a dense eigendecomposition
_WEIGHTS = 10.0 ** np.arange(1, 18, 2)
_NEWTON_STEPS, _BACKTRACKS = 25, 12  # for each weight; the previous weight's minimiser is a good start
_SOLVED = 1e-3  # of the step's length: the slope at which a term of the sequence is accurate enough to compare
_FALLING, _FALLS = 0.6, 3  # the distance must shrink to this share, this many times in a row


@dataclass(frozen=True)
class _Iterate:
    step: Array
    point: Point
    slope: Array
    violated_rows: Array
    multipliers: Array
    merit: float


class _ScaledProblem:
    """Evaluates the restricted problem with the variables, the objective and the constraints scaled to size 1."""

    def __init__(self, problem: RestrictedProblem) -> None:
        self.problem, sizes = problem, problem.sizes
        self.objective_hessian = objective_hessian(problem.point, problem.columns)
        changes = np.nan_to_num(self.objective_hessian.terms_times(sizes), posinf=0.0)
        self.objective_scale = max_abs((abs(problem.gradient) + changes) * sizes) or 1.0
        self.row_factors = inverse_or_one(row_max(abs(problem.matrix) + problem.row_changes(sizes), sizes))

    def _values(self, point: Point) -> Array:
        return self.row_factors * self.problem.row_values(point)

    def at(self, point: Point) -> tuple[Array, Array, Array]:
        """Returns the scaled gradient, Jacobian and constraint values at a point."""
        problem = self.problem
        if point is problem.point:
            gradient, matrix = problem.gradient, problem.exact_rows
        else:
            gradient, matrix = problem.derivatives(point.jacobian(), problem.columns)
        matrix = scale_rows(self.row_factors, scale_columns(matrix, problem.sizes))
        return gradient * problem.sizes / self.objective_scale, matrix, self._values(point)

    def term(self, point: Point, multipliers: Array | None = None) -> dict[str, float | None]:
        """Returns the residuals at a point, by default with the least-squares multipliers there."""
        problem = self.problem
        gradient, matrix, values = self.at(point)
        if not (np.isfinite(gradient).all() and np.isfinite(stored_numbers(matrix)).all()):
            return {"distance": None, "residual": None, "multiplier_norm": None}
        if multipliers is None:
            multipliers = NormalisedRows(matrix).combination(-gradient) if len(values) else values
            multipliers = np.where(problem.is_inequality, np.maximum(multipliers, 0.0), multipliers)
        slackness = max_abs(np.minimum(-values, multipliers)[problem.is_inequality])
        return {
            "distance": finite_or_none(max_abs((point.x - problem.point.x) / problem.given.sizes.typical)),
            "residual": finite_or_none(max(max_abs(gradient + matrix.T @ multipliers), slackness)),
            "multiplier_norm": finite_or_none(max_abs(multipliers * self.row_factors * self.objective_scale)),
        }

    def _excess(self, point: Point) -> Array:
        values = self._values(point)
        return np.where(self.problem.is_inequality, np.maximum(values, 0.0), values)

    def merit(self, step: Array, weight: float) -> float:
        """Returns f + |step|^2 / 2 + weight * |violation|^2 / 2, as in the proof that minima are AS-stationary."""
        problem = self.problem
        point = problem.functions.at(problem.moved(problem.sizes * step))
        loss = (point.varying_objective - problem.point.varying_objective) / self.objective_scale
        excess = self._excess(point)
        return float(loss + (step @ step + weight * excess @ excess) / 2)

    def trial(self, step: Array, weight: float) -> _Iterate:
        problem = self.problem
        point = problem.functions.at(problem.moved(problem.sizes * step))
        (gradient, matrix, _), excess = self.at(point), self._excess(point)
        return _Iterate(
            step=step,
            point=point,
            slope=gradient + step + matrix.T @ (weight * excess),
            violated_rows=dense(matrix)[(excess != 0) | ~problem.is_inequality],
            multipliers=weight * excess,
            merit=self.merit(step, weight),
        )

    def minimised(self, step: Array, weight: float) -> _Iterate:
        """Minimises `merit` by damped Newton steps, starting from `step`."""
        problem, sizes, current = self.problem, self.problem.sizes, self.trial(step, weight)
        for _ in range(_NEWTON_STEPS):
            problem.user_model.clock.check()
            weights = problem.output_weights(current.multipliers * self.row_factors * self.objective_scale)
            hessian = dense(Hessian(current.point, weights, problem.columns).matrix)
            curvature = sizes[:, None] * hessian * sizes / self.objective_scale
            if not np.isfinite(curvature).all() or not max_abs(current.slope) > _SOLVED * max_abs(current.step):
                break
            values, vectors = np.linalg.eigh(curvature + weight * current.violated_rows.T @ current.violated_rows)
            move = -vectors @ (vectors.T @ current.slope / (abs(values) + 1))
            steps = (current.step + length * move for length in 0.25 ** np.arange(_BACKTRACKS))
            better = next((step for step in steps if self.merit(step, weight) < current.merit), None)
            if better is None:
                break
            current = self.trial(better, weight)
        return current


def _error(term: dict[str, float | None]) -> float:
    return max(np.inf if term[name] is None else term[name] or 0.0 for name in ("distance", "residual"))


def _approaches_the_point(scaled: _ScaledProblem, trials: list[_Iterate]) -> bool:
    """Returns whether the last terms approach the point in every variable. Each residual is minus the step."""
    if len(trials) <= _FALLS or any(max_abs(t.slope) > _FALLING * max_abs(t.step) for t in trials[-_FALLS:]):
        return False
    steps = [trial.step for trial in trials[-_FALLS - 1 :]]
    if not all(max_abs(later) <= _FALLING * max_abs(earlier) for earlier, later in pairwise(steps)):
        return False
    # Bounded multipliers would make the point S-stationary, which it is not.
    norms = [max_abs(trial.multipliers) for trial in trials[-_FALLS - 1 :]]
    if not all(earlier <= _FALLING * later for earlier, later in pairwise(norms)):
        return False
    # A variable may stay as far from the point as the tolerance explains.
    problem = scaled.problem
    explained = scaled.objective_hessian.terms_times(problem.fine) + scaled.objective_hessian.slope_errors()
    settled = abs(steps[-1]) <= explained * problem.sizes / scaled.objective_scale
    return bool((settled | (abs(steps[-1]) <= _FALLING * abs(steps[-2]))).all())


def _along_built_sequence(scaled: _ScaledProblem) -> tuple[Check, Terms]:
    trials, terms, holds = list[_Iterate](), list[dict[str, float | None]](), False
    for weight in _WEIGHTS:
        trials.append(scaled.minimised(trials[-1].step if trials else np.zeros(len(scaled.problem.columns)), weight))
        terms.append(scaled.term(trials[-1].point, trials[-1].multipliers))
        if max_abs(trials[-1].slope) > _FALLING * max_abs(trials[-1].step) and holds:
            del terms[-1]  # rounding has ended the sequence
            break
        holds = _error(terms[-1]) <= SEQUENCE_TOLERANCE and _approaches_the_point(scaled, trials)
    if not holds:
        reason = "no sequence was found along which the residuals keep falling"
        return measured(None, reason, min(map(_error, terms)), SEQUENCE_TOLERANCE), terms
    growth = f"{terms[0]['multiplier_norm'] or 0:.2g} to {terms[-1]['multiplier_norm'] or 0:.2g}"
    reason = f"the residuals fall along a sequence that tends to the point, while the multipliers grow from {growth}"
    return measured(True, reason, _error(terms[-1]), SEQUENCE_TOLERANCE), terms


def check_as_stationarity(
    problem: RestrictedProblem, stationary: Check, regular: Check, iterates: Sequence[Array], multipliers: Array
) -> tuple[Check, Terms]:
    """Returns the verdict and the sequence's terms, given the multipliers found for S-stationarity."""
    scaled = _ScaledProblem(problem)
    along_solve = [scaled.term(problem.functions.at(x)) for x in iterates if not problem.user_model.clock.expired]
    if stationary.holds:
        reason = "follows from S-stationarity, with a constant sequence"
        check = Check(True, reason, stationary.value, stationary.tolerance, stationary.near_tie)
        at_point = scaled.term(problem.point, multipliers / (scaled.row_factors * scaled.objective_scale))
        return check, [*along_solve, at_point]
    if stationary.holds is None:
        return Check(None, "S-stationarity is undecided"), along_solve
    if regular.holds:
        reason = "under AS-regularity it equals S-stationarity, which fails"
        return Check(False, reason, stationary.value, stationary.tolerance, stationary.near_tie), along_solve
    if len(problem.columns) > _MOST_VARIABLES:
        return Check(None, f"no sequence is built for more than {_MOST_VARIABLES} free variables"), along_solve
    return _along_built_sequence(scaled)
