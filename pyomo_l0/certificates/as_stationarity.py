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
from .hessians import Hessian
from .restricted_problem import RestrictedProblem

Terms = list[dict[str, float | None]]
SEQUENCE_TOLERANCE = 1e-3  # the residuals fall as a root of the weight, so they cannot reach much less
_MOST_VARIABLES = 200  # each step of the sequence takes a dense eigendecomposition
_WEIGHTS = 10.0 ** np.arange(1, 18, 2)
_NEWTON_STEPS, _BACKTRACKS = 25, 12  # for each weight; the last answer is a good start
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


class _Scaled:
    """Evaluates the restricted problem with the variables, the objective and the rows scaled to size 1."""

    def __init__(self, problem: RestrictedProblem) -> None:
        self.problem, sizes = problem, problem.sizes
        self.of_objective = Hessian(problem.point, np.eye(1, len(problem.point.values))[0], problem.columns)
        changes = np.nan_to_num(self.of_objective.terms_times(sizes), posinf=0.0)
        self.objective = max_abs((abs(problem.gradient) + changes) * sizes) or 1.0
        self.rows = inverse_or_one(row_max(abs(problem.matrix) + problem.row_changes(sizes), sizes))

    def _values(self, point: Point) -> Array:
        return self.rows * self.problem.row_values(point)

    def at(self, point: Point) -> tuple[Array, Array, Array]:
        """Returns the scaled gradient, Jacobian and row values at a point."""
        problem = self.problem
        if point is problem.point:
            gradient, matrix = problem.gradient, problem.exact_rows
        else:
            gradient, matrix = problem.derivatives(point.jacobian(), problem.columns)
        matrix = scale_rows(self.rows, scale_columns(matrix, problem.sizes))
        return gradient * problem.sizes / self.objective, matrix, self._values(point)

    def term(self, point: Point, multipliers: Array | None = None) -> dict[str, float | None]:
        """Returns the residuals at one point, by default with its own least-squares multipliers."""
        problem = self.problem
        gradient, matrix, values = self.at(point)
        if not (np.isfinite(gradient).all() and np.isfinite(stored_numbers(matrix)).all()):
            return {"distance": None, "residual": None, "multiplier_norm": None}
        if multipliers is None:
            multipliers = NormalisedRows(matrix).combination(-gradient) if len(values) else values
            multipliers = np.where(problem.signed, np.maximum(multipliers, 0.0), multipliers)
        slackness = max_abs(np.minimum(-values, multipliers)[problem.signed])
        return {
            "distance": finite_or_none(max_abs((point.x - problem.point.x) / problem.given.sizes.typical)),
            "residual": finite_or_none(max(max_abs(gradient + matrix.T @ multipliers), slackness)),
            "multiplier_norm": finite_or_none(max_abs(multipliers * self.rows * self.objective)),
        }

    def _excess(self, point: Point) -> Array:
        values = self._values(point)
        return np.where(self.problem.signed, np.maximum(values, 0.0), values)

    def merit(self, step: Array, weight: float) -> float:
        """Returns f + |step|^2 / 2 + weight * |violation|^2 / 2, as in the proof that minima are AS-stationary."""
        problem = self.problem
        point = problem.functions.at(problem.moved(problem.sizes * step))
        loss, excess = (point.varying_objective - problem.point.varying_objective) / self.objective, self._excess(point)
        return float(loss + (step @ step + weight * excess @ excess) / 2)

    def trial(self, step: Array, weight: float) -> _Iterate:
        problem = self.problem
        point = problem.functions.at(problem.moved(problem.sizes * step))
        (gradient, matrix, _), excess = self.at(point), self._excess(point)
        return _Iterate(
            step=step,
            point=point,
            slope=gradient + step + matrix.T @ (weight * excess),
            violated_rows=dense(matrix)[(excess != 0) | ~problem.signed],
            multipliers=weight * excess,
            merit=self.merit(step, weight),
        )

    def minimised(self, step: Array, weight: float) -> _Iterate:
        problem, sizes, current = self.problem, self.problem.sizes, self.trial(step, weight)
        for _ in range(_NEWTON_STEPS):
            problem.user_model.clock.check()
            weights = problem.output_weights(current.multipliers * self.rows * self.objective)
            hessian = dense(Hessian(current.point, weights, problem.columns).matrix)
            curvature = sizes[:, None] * hessian * sizes / self.objective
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


def _falls(scaled: _Scaled, trials: list[_Iterate]) -> bool:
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
    explained = scaled.of_objective.terms_times(problem.fine) + scaled.of_objective.slope_errors()
    settled = abs(steps[-1]) <= explained * problem.sizes / scaled.objective
    return bool((settled | (abs(steps[-1]) <= _FALLING * abs(steps[-2]))).all())


def _along_built_sequence(scaled: _Scaled) -> tuple[Check, Terms]:
    trials, terms, holds = list[_Iterate](), list[dict[str, float | None]](), False
    for weight in _WEIGHTS:
        trials.append(scaled.minimised(trials[-1].step if trials else np.zeros(len(scaled.problem.columns)), weight))
        terms.append(scaled.term(trials[-1].point, trials[-1].multipliers))
        if max_abs(trials[-1].slope) > _FALLING * max_abs(trials[-1].step) and holds:
            del terms[-1]  # rounding has ended the sequence
            break
        holds = _error(terms[-1]) <= SEQUENCE_TOLERANCE and _falls(scaled, trials)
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
    scaled = _Scaled(problem)
    along_solve = [scaled.term(problem.functions.at(x)) for x in iterates if not problem.user_model.clock.expired]
    if stationary.holds:
        reason = "follows from S-stationarity, with a constant sequence"
        check = Check(True, reason, stationary.value, stationary.tolerance, stationary.near_tie)
        return check, [*along_solve, scaled.term(problem.point, multipliers / (scaled.rows * scaled.objective))]
    if stationary.holds is None:
        return Check(None, "S-stationarity is undecided"), along_solve
    if regular.holds:
        reason = "under AS-regularity it equals S-stationarity, which fails"
        return Check(False, reason, stationary.value, stationary.tolerance, stationary.near_tie), along_solve
    if len(problem.columns) > _MOST_VARIABLES:
        return Check(None, f"no sequence is built for more than {_MOST_VARIABLES} free variables"), along_solve
    return _along_built_sequence(scaled)
