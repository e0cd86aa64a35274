"""An augmented Lagrangian method for general constraints, with Newton's or the spectral gradient method inside.

A slack is minimised out in closed form, which turns its row's square into a Huber function. The SVM's subproblem
then has the classifier's variables only, however many samples there are.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, max_abs
from ...numerics.clock import Clock
from ...numerics.magnitudes import column_squares
from ...numerics.nlp import Nlp, Outcome, lagrangian
from ...numerics.slacks import Slacks
from .newton import QuadraticWithRows, descend_by_newton, suits_newton
from .projection import Region
from .spg import Descent, as_metric, descend, fixed_l1_weights

_GROWTH, _MOST_GROWTH = 4.0, 1e9  # of the penalty; a violation that survives all of it is forced
_GOOD_PROGRESS = 0.5  # a violation that falls to this share in a round needs no stiffer penalty
_NEGLIGIBLE_VIOLATION, _CLEAR_VIOLATION = 1e-11, 1e-5  # violations in between may be either
_PENALTY_PER_PRICE = 3  # so that no price moves a row by more than a third of its scale
_PRICE_PER_SLOPE = 0.01  # the objective's slope at the start overstates its multipliers at the end
_IDLE_ROW = 0.01  # the weight in the metric of a row that is not engaged now, but may be soon
_LOOSEST, _TOLERANCE_PER_VIOLATION = 0.1, 0.03  # the error of a subproblem stays well below the next update's step


class AugmentedLagrangian:
    """Minimises the objective plus weights @ |x| over `columns` and the slacks; the other variables stay."""

    def __init__(self, nlp: Nlp, columns: Array, slacks: Slacks, x: Array, multipliers: Array, clock: Clock) -> None:
        self.slacks, self.clock, self.x, self.multipliers = slacks, clock, x.copy(), multipliers
        self.columns = np.setdiff1d(columns, slacks.columns, assume_unique=True)
        held = x.copy()
        held[slacks.columns] = 0.0
        self.nlp = nlp.restricted(self.columns, held)
        self._least, self._most, self._prices = np.zeros((3, nlp.rows))
        self._least[slacks.rows], self._most[slacks.rows] = slacks.ranges(nlp)
        self.penalty, self.violation, self.iterations, self._ceiling = 0.0, np.inf, 0, np.inf
        self._stiffness: Array | None = None  # per variable, if all rows were engaged

    def _excess(self, body: Array) -> Array:
        return body - np.minimum(np.maximum(body, self.nlp.row_lower), self.nlp.row_upper)

    def _split(self, body: Array, prices: Array) -> tuple[Array, Array]:
        """Returns what the slacks add to each shifted row, and the excess that remains."""
        shifted = body + self.multipliers / self.penalty
        excess = self._excess(shifted)
        if not len(self.slacks.rows):
            return self._least, excess
        tolerated = prices / self.penalty
        added = np.minimum(np.maximum(excess, -tolerated), tolerated) - excess
        added = np.minimum(np.maximum(added, self._least), self._most)
        return added, self._excess(shifted + added)

    def _metric(self, weights: Array, prices: Array) -> Array:
        point = self.nlp.tape.at(self.x[self.columns])
        if self._quadratic is None:
            slopes, curvature = point.jacobian(), abs(point.hessian_diagonal(lagrangian(self.multipliers)))
        else:
            slopes, curvature = self._quadratic.outputs, abs(self._quadratic.hessian.diagonal())
        if self._stiffness is None or not self.nlp.is_qp:
            self._stiffness = column_squares(slopes, np.append(0.0, np.ones(self.nlp.rows)))
        stiffness = self._stiffness
        if not self.penalty:
            # As stiff as the objective, and stiff enough that no price moves a row by more than a fraction.
            ratios = (curvature / stiffness)[(stiffness > 0) & (curvature > 0)]
            price = max(max_abs(weights), max_abs(point.gradient(lagrangian(0 * self.multipliers))) * _PRICE_PER_SLOPE)
            self.penalty = max(float(np.median(ratios)) if len(ratios) else 0.0, _PENALTY_PER_PRICE * price) or 1.0
            self._ceiling = _MOST_GROWTH * self.penalty
        added, excess = self._split(point.values[1:], prices)
        engaged = ((excess != 0) & (added == 0)) | (self.nlp.row_lower == self.nlp.row_upper)
        of_engaged = column_squares(slopes, np.append(0.0, engaged))
        return as_metric(curvature + self.penalty * (of_engaged + _IDLE_ROW * stiffness))

    @cached_property
    def _quadratic(self) -> QuadraticWithRows | None:
        return QuadraticWithRows.of(self.nlp) if suits_newton(self.nlp) else None

    def _minimum(self, weights: Array, prices: Array, tolerance: float, most: int) -> Descent:
        """Returns the minimum of the subproblem. `prices` are those of what the slacks add to the rows."""
        nlp, start, metric = self.nlp, self.x[self.columns], self._metric(weights, prices)

        def of_rows(body: Array) -> tuple[Array, Array]:
            added, excess = self._split(body, prices)
            is_rigid = (added == 0) | (added == self._least) | (added == self._most)
            return self.penalty * excess, self.penalty * (is_rigid & (excess != 0))

        if not weights[self.columns].any() and self._quadratic is not None:
            return descend_by_newton(self._quadratic, of_rows, metric, start, tolerance=tolerance, clock=self.clock)

        def smooth(x: Array) -> tuple[float, Callable[[], Array]]:
            point = nlp.tape.at(x)
            added, excess = self._split(point.values[1:], prices)
            value = point.values[0] + prices @ abs(added) + self.penalty / 2 * (excess @ excess)
            return value, lambda: point.gradient(lagrangian(self.penalty * excess))

        region, own = Region(nlp.lower, nlp.upper), fixed_l1_weights(weights[self.columns])
        return descend(smooth, own, region, metric, start, tolerance=tolerance, most=most, clock=self.clock)

    def round(self, weights: Array, tolerance: float, most: int) -> Outcome:
        """Solves one subproblem, updates the multipliers, and returns the subproblem's outcome unless infeasible."""
        nlp, slacks = self.nlp, self.slacks
        prices = np.zeros(nlp.rows)
        prices[slacks.rows] = weights[slacks.columns] / abs(slacks.factors)
        found = self._minimum(weights, prices, tolerance, most)
        self.iterations += found.iterations
        if found.outcome is Outcome.FAILED:
            return found.outcome
        added, excess = self._split(nlp.tape.at(found.x).values[1:], prices)
        self.x[self.columns], self.x[slacks.columns] = found.x, added[slacks.rows] / slacks.factors
        violation = max_abs(excess - self.multipliers / self.penalty)
        self.multipliers, slow = self.penalty * excess, violation > _GOOD_PROGRESS * self.violation
        # New prices move the multipliers too, and a stiffer penalty would only make the subproblems harder.
        is_explained = max_abs(prices - self._prices) > _GOOD_PROGRESS * self.penalty * violation
        self.violation, self._prices = violation, prices
        if slow and not is_explained and violation > _NEGLIGIBLE_VIOLATION and found.outcome is Outcome.CONVERGED:
            self.penalty *= _GROWTH
        return Outcome.INFEASIBLE if self.penalty > self._ceiling and violation > _CLEAR_VIOLATION else found.outcome

    def subproblem_tolerance(self, final: float) -> float:
        """Returns the next subproblem's tolerance, which need not be much tighter than the constraints hold."""
        return max(final, min(_LOOSEST, _TOLERANCE_PER_VIOLATION * self.violation * self.penalty**0.5))
