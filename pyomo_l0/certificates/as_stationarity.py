"""AS-stationarity: the residuals of its definition along a sequence that tends to the point."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, dense, max_abs, row_max, scale_columns, scale_rows
from ..results.certificate import Check, finite_or_none, measured
from .derivatives import Point
from .linear_algebra import Rows
from .tightened import Tightened, inverse_or_one

Sequence = list[dict[str, float | None]]
SEQUENCE_TOLERANCE = 1e-3
_MOST_VARIABLES = 200


class _Scaled:
    """The tightened problem with variables, objective and rows in units of their own sizes."""

    def __init__(self, problem: Tightened) -> None:
        self.problem = problem
        self.objective = max_abs((abs(problem.gradient) + problem.changes[0]) * problem.sizes) or 1.0
        self.rows = inverse_or_one(row_max(scale_columns(abs(problem.matrix) + problem.changes[1], problem.sizes)))

    def at(self, point: Point) -> tuple[Array, Array, Array]:
        """The gradient, the rows' gradients and the rows' values."""
        problem = self.problem
        gradient, matrix = problem.derivatives(point.jacobian(problem.columns), problem.columns)
        values = problem.sides * (problem.quantities(point)[problem.quantity] - problem.targets) * self.rows
        return (
            gradient * problem.sizes / self.objective,
            scale_rows(self.rows, scale_columns(matrix, problem.sizes)),
            values,
        )

    def term(self, point: Point, multipliers: Array | None = None) -> dict[str, float | None]:
        """The residuals at one point; by default with its own least-squares multipliers."""
        problem = self.problem
        gradient, matrix, values = self.at(point)
        if not (np.isfinite(gradient).all() and np.isfinite(matrix.data).all()):
            return {"distance": None, "residual": None, "multiplier_norm": None}
        if multipliers is None:
            multipliers = Rows(matrix).combination(-gradient) if len(values) else values
            multipliers = np.where(problem.signed, np.maximum(multipliers, 0.0), multipliers)
        slackness = max_abs(np.minimum(-values, multipliers)[problem.signed])
        return {
            "distance": finite_or_none(max_abs((point.x - problem.point.x) / problem.reading.sizes)),
            "residual": finite_or_none(max(max_abs(gradient + matrix.T @ multipliers), slackness)),
            "multiplier_norm": finite_or_none(max_abs(multipliers * self.rows * self.objective)),
        }


def _built_sequence(scaled: _Scaled) -> Sequence:
    """Minimises f + |d|^2 / 2 + k |violation|^2 / 2 for growing k, as in the proof that minima are AS-stationary."""
    problem = scaled.problem
    sizes, terms, step = problem.sizes, [], np.zeros(len(problem.columns))

    def evaluate(d: Array, weight: float) -> tuple[Point, Array, Array, Array, float]:
        x = problem.point.x.copy()
        x[problem.columns] += sizes * d
        point = problem.functions.at(x)
        gradient, matrix, values = scaled.at(point)
        excess = np.where(problem.signed, np.maximum(values, 0.0), values)
        gain = (point.values[0] - problem.point.values[0]) / scaled.objective
        slope = gradient + d + matrix.T @ (weight * excess)
        return point, slope, dense(matrix)[excess != 0], weight * excess, gain + (d @ d + weight * excess @ excess) / 2

    for weight in 10.0 ** np.arange(1, 16, 2):
        point, slope, rows, multipliers, merit = evaluate(step, weight)
        for _ in range(25):
            weights = problem.output_weights(multipliers * scaled.rows * scaled.objective)
            curvature = sizes[:, None] * dense(point.hessian(weights, problem.columns)) * sizes / scaled.objective
            if not np.isfinite(curvature).all() or not max_abs(slope) > 1e-6:
                break
            values, vectors = np.linalg.eigh(curvature + weight * rows.T @ rows)
            move = -vectors @ (vectors.T @ slope / (abs(values) + 1))
            trials = ((length, evaluate(step + length * move, weight)) for length in 0.25 ** np.arange(12))
            accepted = next((trial for trial in trials if trial[1][4] < merit), None)
            if accepted is None:
                break
            step, (point, slope, rows, multipliers, merit) = step + accepted[0] * move, accepted[1]
        terms.append(scaled.term(point, multipliers))
    return terms


def _error(term: dict[str, float | None]) -> float:
    return max(np.inf if term[name] is None else term[name] or 0.0 for name in ("distance", "residual"))


def check_as_stationarity(
    problem: Tightened, stationary: Check, regular: Check, iterates: list[Array]
) -> tuple[Check, Sequence]:
    scaled = _Scaled(problem)
    along_solve = [scaled.term(problem.functions.at(x)) for x in iterates]
    if stationary.holds:
        reason = "follows from S-stationarity, with a constant sequence"
        check = Check(True, reason, stationary.value, stationary.tolerance, stationary.near_tie)
        return check, [*along_solve, scaled.term(problem.point)]
    if stationary.holds is None:
        return Check(None, "S-stationarity is undecided"), along_solve
    if regular.holds:
        reason = "under AS-regularity it equals S-stationarity, which fails"
        return Check(False, reason, stationary.value, stationary.tolerance, stationary.near_tie), along_solve
    if len(problem.columns) > _MOST_VARIABLES:
        return Check(None, f"no sequence is built for more than {_MOST_VARIABLES} free variables"), along_solve
    terms = _built_sequence(scaled)
    best = min(terms, key=_error)
    if _error(best) > SEQUENCE_TOLERANCE:
        return measured(None, "no sequence with vanishing residuals was found", _error(best), SEQUENCE_TOLERANCE), terms
    growth = f"{terms[0]['multiplier_norm'] or 0:.2g} to {best['multiplier_norm'] or 0:.2g}"
    reason = f"the residuals fall along a sequence that tends to the point, while the multipliers grow from {growth}"
    return measured(True, reason, _error(best), SEQUENCE_TOLERANCE), terms
