"""The Lagrangian's quadratic model at a point that passed the test of stationarity.

A small residual does not put a minimum close by: the Newton step says how far away one is at least, and the Hessian
along that step says whether the model can be trusted so far.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, dense, finite_or_zero, max_abs, scale_columns, scale_rows
from ..numerics.factorisation import MOST_FILL, factorise, saddle
from ..results.certificate import TOLERANCE
from .derivatives import Point
from .qualifications import TOO_LARGE
from .s_stationarity import Multipliers
from .tightened import Tightened, inverse_or_one

CURVATURE_TOLERANCE = 1e-9
STEP_TOLERANCE = 1e-4
_DENSE_VARIABLES = 1000


def null_space(rows: Array) -> Array:
    if not len(rows) or not rows.shape[1]:
        return np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return right[np.count_nonzero(values > TOLERANCE / 100) :].T


class LocalModel:
    """`hessian` and `rows` are in the variables d / scale. Neither exists if `obstacle` gives a reason."""

    def __init__(self, problem: Tightened, multipliers: Multipliers) -> None:
        self.problem, self.multipliers, columns = problem, multipliers, problem.columns
        self.obstacle, self.step = "", np.zeros(len(columns))
        self.is_small = len(columns) <= _DENSE_VARIABLES and len(columns) * len(problem.active) <= 4e6
        if len(columns) > _DENSE_VARIABLES and problem.point.hessian_entries(columns) > MOST_FILL:
            self.obstacle = TOO_LARGE
            return
        self._weights = problem.output_weights(multipliers.values)
        self._unscaled = problem.point.hessian(self._weights, columns)
        if not np.isfinite(self._unscaled.sum()):
            self.obstacle = "a second derivative does not exist at this point"
            return
        of_objective, of_rows = problem.changes
        own = finite_or_zero(of_objective + of_rows.T @ abs(multipliers.values)) * problem.sizes
        own = np.where(own > 0, own, max_abs(own) or max_abs(multipliers.scales * problem.sizes))
        self.scale = problem.sizes / np.sqrt(own)
        self.hessian = scale_rows(self.scale, scale_columns(self._unscaled, self.scale))
        rows = scale_columns(problem.matrix, self.scale)
        self.rows = scale_rows(inverse_or_one(np.sqrt((rows * rows).sum(axis=1))), rows)
        self.step = self.scale * finite_or_zero(self._newton_step(self.scale * multipliers.residuals))

    def _newton_step(self, slope: Array) -> Array:
        """Along the active rows, and only in directions that have a curvature."""
        if not slope.any() or not abs(self.hessian).sum():
            return 0 * slope
        if self.is_small:
            basis = null_space(dense(self.rows))
            values, vectors = np.linalg.eigh(basis.T @ dense(self.hessian) @ basis)
            curved = abs(values) > CURVATURE_TOLERANCE
            directions = basis @ vectors[:, curved]
            return -directions @ (directions.T @ slope / abs(values[curved]))
        from scipy import sparse

        factors = factorise(saddle(self.hessian + 1e-7 * sparse.eye_array(len(slope)), self.rows, 1e-9))
        return (
            0 * slope
            if factors is None
            else -factors.solve(np.append(slope, np.zeros(self.rows.shape[0])))[: len(slope)]
        )

    @property
    def distance(self) -> float:
        """The length of the Newton step, relative to the variables' sizes."""
        return max_abs(self.step / self.problem.sizes)

    @property
    def gain(self) -> float:
        return abs(float(self.multipliers.residuals @ self.step)) / 2

    @cached_property
    def probes(self) -> list[Point]:
        """Points on both sides, at the edge of the tolerance and beyond the Newton step."""
        problem, columns, found = self.problem, self.problem.columns, []
        random = np.random.default_rng(0)
        spread = random.choice([-1, 1], len(columns)) * random.uniform(0.5, 1.5, len(columns)) * problem.sizes
        moves = [TOLERANCE * spread, -TOLERANCE * spread] + [3 * self.step] * (self.distance > 1e-10)
        for move in [] if problem.functions.is_quadratic else moves:
            x = problem.point.x.copy()
            x[columns] = np.clip(x[columns] + move, problem.reading.lower[columns], problem.reading.upper[columns])
            found.append(problem.functions.at(x))
        return found

    def uncertainty(self) -> float:
        """How far the scaled Hessian moves between the point and the probes. It tells x**3 near 0 from a minimum."""
        moves = (probe.hessian(self._weights, self.problem.columns) - self._unscaled for probe in self.probes)
        sizes = [max_abs(self.scale * (abs(move) @ self.scale)) for move in moves]
        return max_abs(np.nan_to_num(np.array(sizes), nan=np.inf))
