"""The paper's algorithm on the rows of a large matrix. y is eliminated, which leaves a price on each violation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..engines.working_rows import WorkingRows, descend
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.matrix_problem import MatrixProblem, Rows
from .algorithm import Record

# A slope is the price of a small violation: per typical violation, and as a share of the row's cost.
_FIRST_SLOPE = 0.25  # so low that the first problem is nearly the convex one with l1 prices
_LAST_SLOPE = 1e7  # a violation that has a price there is within the tolerance
_LEAST_GAIN = 1e-3  # of the objective, for another iteration once y has settled
_SETTLED = 0.02  # the mean of y / s over the violated rows
_BETA, _ROUNDS = 2.0, 6  # the default, and the rounds of alm for each alpha
_WIDTH_TIMES_SLOPE, _WIDEST = 0.5, 2.0  # of a Huber function's curved part, in typical violations
_INSIDE = 0.1  # of the width: rows aim so far inside their bound, and then hold before they have converged
_LEAST_REACH = 0.1  # in typical violations: rows with more room than this and the width sit a round out
_IDLE = 1e-3  # the share of the rows' curvature that damps a variable without any of its own
_EXTRAPOLATIONS = (0.0, *(2.0 ** -np.arange(1.0, 12.0, 1.5)))


@dataclass(frozen=True)
class MatrixSettings:
    response: tuple[Array, Array]  # the knots of y / s, over the violation times its price at y = s, over the cost
    price_per_alpha: float  # of a violation at y = s, over the cost
    alpha0: float | None
    beta: float | None
    delta: float


class MatrixLoop:
    """`best` is a feasible point at all times, since every row may be violated."""

    def __init__(self, problem: MatrixProblem, settings: MatrixSettings, clock: Clock) -> None:
        self._problem, self._settings, self._clock = problem, settings, clock
        self._origin = self._x = problem.smooth_minimiser()
        self.best, self.value, self.records = self._origin, np.inf, list[Record]()
        self.violated, self.excess = np.zeros(0, dtype=int), np.zeros(0)  # the rows that `best` violates

    def run(self, report: Callable[[Record], None]) -> None:
        with Rows.of(self._problem.matrix, self._problem.shared) as self._rows:
            self._origin_bodies = self._bodies = self._rows.times(self._origin)
            self._offer(self._origin, self._bodies)
            if not self._problem.cost[self.violated].any():
                return
            self._unit = float(np.median(self.excess))
            self._offer(self._problem.start, self._rows.times(self._problem.start))
            self._iterate(report)

    def _iterate(self, report: Callable[[Record], None]) -> None:
        problem, settings, slope_per_alpha = self._problem, self._settings, self._settings.price_per_alpha * self._unit
        self._multipliers, self._partners = np.zeros(len(problem.cost)), np.ones(len(problem.cost))
        self._narrowest = float((problem.row_upper - problem.row_lower).min())
        self._idle = np.where(problem.curvature > 0, 0.0, _IDLE * self._rows.column_squares(problem.cost))
        slope = _FIRST_SLOPE if settings.alpha0 is None else settings.alpha0 * slope_per_alpha
        while not self._clock.expired:
            before, width = self.value, min(_WIDEST, _WIDTH_TIMES_SLOPE / slope, self._narrowest / self._unit / 2)
            iterations = sum(self._round(slope, width) for _ in range(_ROUNDS) if not self._clock.expired)
            self.records.append(record := self._record(slope / slope_per_alpha, width, iterations))
            report(record)
            if record.complementarity <= settings.delta or slope >= _LAST_SLOPE or self._has_stalled(slope, before):
                return
            slope *= settings.beta or _BETA

    def _has_stalled(self, slope: float, value_before: float) -> bool:
        partners = np.interp(slope / self._unit * self.excess, *self._settings.response)
        least_gain = _LEAST_GAIN * (self.value - self._problem.smooth(self._origin))
        return bool(value_before - self.value <= least_gain and partners.sum() <= _SETTLED * len(partners))

    def _round(self, slope: float, width: float) -> int:
        """Improves x for the present y, and then updates the multipliers and y. Returns the inner iterations."""
        problem, bodies, price = self._problem, self._bodies, slope / self._unit
        reach, width = (width + max(width, _LEAST_REACH)) * self._unit, width * self._unit
        excess = problem.excess(bodies)
        at = np.flatnonzero((excess > -reach) & (self._partners > 0) & (problem.cost > 0))
        prices = price * problem.cost[at] * self._partners[at]
        sides = np.where(bodies[at] - problem.row_upper[at] == excess[at], 1.0, -1.0)
        shifted = excess[at] + width * (_INSIDE + np.minimum(self._multipliers[at] / prices, 1.0))
        del excess
        matrix = problem.matrix if len(at) == len(bodies) else problem.matrix[at]
        with Rows.of(matrix, problem.shared) as rows:
            working = WorkingRows(rows, sides, prices, shifted, width)
            self._x, iterations = descend(problem, working, self._x, price / width * self._idle, self._clock)
        self._multipliers[:] = 0.0
        self._multipliers[at] = working.multipliers()
        self._bodies = self._rows.times(self._x)
        self._partners = np.interp(price * problem.excess(self._bodies), *self._settings.response)
        return iterations

    def _record(self, alpha: float, width: float, iterations: int) -> Record:
        """Offers the best point on the ray from the smooth minimiser, since going on a little mends near misses."""
        problem, step, change = self._problem, self._x - self._origin, self._bodies - self._origin_bodies
        lengths = _EXTRAPOLATIONS[:: 4 if self._clock.expired else 1]
        value, length = min((problem.objective(self._x + t * step, self._bodies + t * change), t) for t in lengths)
        x = self._x + length * step
        bodies = self._rows.times(x)
        self._offer(x, bodies)
        products = float(np.maximum(problem.excess(self._bodies), 0.0) @ (self._partners * (problem.cost > 0)))
        nonzeros = int(np.count_nonzero(problem.is_violated(bodies)))
        return Record(alpha, width, problem.smooth(x), value, nonzeros, products / self._unit, iterations, np.zeros(0))

    def _offer(self, x: Array, bodies: Array) -> None:
        if (value := self._problem.objective(x, bodies)) < self.value:
            violated = np.flatnonzero(self._problem.is_violated(bodies))
            self.best, self.value, self.violated, self.excess = (
                x,
                value,
                violated,
                self._problem.excess(bodies)[violated],
            )
            self._clock.activity.best = value
