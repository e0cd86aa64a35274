"""An augmented Lagrangian method for general constraints, with Newton's or the spectral gradient method inside.

A slack is eliminated in closed form, which turns its constraint's square into a Huber function. The subproblem of a
support vector machine then has only the classifier's variables, however many samples there are.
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

_GROWTH, _MOST_GROWTH = 4.0, 1e9  # of the penalty; a violation that survives all of this growth is forced
_GOOD_PROGRESS = 0.5  # a violation that falls to this share in a round needs no stiffer penalty
_NEGLIGIBLE_VIOLATION, _CLEAR_VIOLATION = 1e-11, 1e-5  # violations in between may be either
_PENALTY_PER_WEIGHT = 3  # so that no l1 weight moves a constraint by more than a third of its scale
_WEIGHT_PER_SLOPE = 0.01  # the objective's slope at the start overstates its multipliers at the end
_INACTIVE_WEIGHT = 0.01  # the weight in the metric of a constraint that is not active now, but may be soon
_LOOSEST, _TOLERANCE_PER_VIOLATION = 0.1, 0.03  # the error of a subproblem stays well below the next update's step


class AugmentedLagrangian:
    """Minimises the objective plus weights @ |x| over `columns` and the slacks; the other variables are fixed."""

    def __init__(self, nlp: Nlp, columns: Array, slacks: Slacks, x: Array, multipliers: Array, clock: Clock) -> None:
        self.slacks, self.clock = slacks, clock
        self.x, self.multipliers = x.copy(), multipliers
        self.columns = np.setdiff1d(columns, slacks.columns, assume_unique=True)
        without_slacks = x.copy()
        without_slacks[slacks.columns] = 0.0
        self.nlp = nlp.restricted(self.columns, without_slacks)
        self._least, self._most, self._slack_weights = np.zeros((3, nlp.rows))
        self._least[slacks.rows], self._most[slacks.rows] = slacks.ranges(nlp)
        self.penalty = 0.0  # chosen in the first round, with its ceiling
        self._ceiling = np.inf
        self.violation = np.inf
        self.iterations = 0
        self._stiffness: Array | None = None  # per variable, if all constraints were active

    def _excess(self, body: Array) -> Array:
        return body - np.minimum(np.maximum(body, self.nlp.row_lower), self.nlp.row_upper)

    def _split(self, body: Array, slack_weights: Array) -> tuple[Array, Array]:
        """Returns what the slacks add to each shifted constraint, and the excess that remains."""
        shifted = body + self.multipliers / self.penalty
        excess = self._excess(shifted)
        if not len(self.slacks.rows):
            return self._least, excess
        tolerated = slack_weights / self.penalty
        added = np.minimum(np.maximum(excess, -tolerated), tolerated) - excess
        added = np.minimum(np.maximum(added, self._least), self._most)
        return added, self._excess(shifted + added)

    def _metric(self, weights: Array, slack_weights: Array) -> Array:
        point = self.nlp.tape.at(self.x[self.columns])
        if self._quadratic is None:
            slopes, curvature = point.jacobian(), abs(point.hessian_diagonal(lagrangian(self.multipliers)))
        else:
            slopes, curvature = self._quadratic.outputs, abs(self._quadratic.hessian.diagonal())
        if self._stiffness is None or not self.nlp.is_qp:
            self._stiffness = column_squares(slopes, np.append(0.0, np.ones(self.nlp.rows)))
        stiffness = self._stiffness
        if not self.penalty:
            # As stiff as the objective, and so stiff that no l1 weight moves a constraint by more than a fraction.
            ratios = (curvature / stiffness)[(stiffness > 0) & (curvature > 0)]
            slope = max_abs(point.gradient(lagrangian(0 * self.multipliers)))
            largest_weight = max(max_abs(weights), slope * _WEIGHT_PER_SLOPE)
            self.penalty = (
                max(float(np.median(ratios)) if len(ratios) else 0.0, _PENALTY_PER_WEIGHT * largest_weight) or 1.0
            )
            self._ceiling = _MOST_GROWTH * self.penalty
        added, excess = self._split(point.values[1:], slack_weights)
        is_active = ((excess != 0) & (added == 0)) | (self.nlp.row_lower == self.nlp.row_upper)
        of_active = column_squares(slopes, np.append(0.0, is_active))
        return as_metric(curvature + self.penalty * (of_active + _INACTIVE_WEIGHT * stiffness))

    @cached_property
    def _quadratic(self) -> QuadraticWithRows | None:
        return QuadraticWithRows.of(self.nlp) if suits_newton(self.nlp) else None

    def _minimum(self, weights: Array, slack_weights: Array, tolerance: float, most: int) -> Descent:
        """Returns the subproblem's minimum. `slack_weights` are the l1 weights of what slacks add to constraints."""
        nlp, start = self.nlp, self.x[self.columns]
        metric = self._metric(weights, slack_weights)

        def row_derivatives(body: Array) -> tuple[Array, Array]:
            added, excess = self._split(body, slack_weights)
            is_rigid = (added == 0) | (added == self._least) | (added == self._most)
            return self.penalty * excess, self.penalty * (is_rigid & (excess != 0))

        if not weights[self.columns].any() and self._quadratic is not None:
            return descend_by_newton(
                self._quadratic, row_derivatives, metric, start, tolerance=tolerance, clock=self.clock
            )

        def smooth(x: Array) -> tuple[float, Callable[[], Array]]:
            point = nlp.tape.at(x)
            added, excess = self._split(point.values[1:], slack_weights)
            value = point.values[0] + slack_weights @ abs(added) + self.penalty / 2 * (excess @ excess)
            return value, lambda: point.gradient(lagrangian(self.penalty * excess))

        region, l1_term = Region(nlp.lower, nlp.upper), fixed_l1_weights(weights[self.columns])
        return descend(smooth, l1_term, region, metric, start, tolerance=tolerance, most=most, clock=self.clock)

    def round(self, weights: Array, tolerance: float, most: int) -> Outcome:
        """Solves one subproblem, updates the multipliers, and returns the subproblem's outcome unless infeasible."""
        nlp, slacks = self.nlp, self.slacks
        slack_weights = np.zeros(nlp.rows)
        slack_weights[slacks.rows] = weights[slacks.columns] / abs(slacks.factors)
        descent = self._minimum(weights, slack_weights, tolerance, most)
        self.iterations += descent.iterations
        if descent.outcome is Outcome.FAILED:
            return descent.outcome
        added, excess = self._split(nlp.tape.at(descent.x).values[1:], slack_weights)
        self.x[self.columns], self.x[slacks.columns] = descent.x, added[slacks.rows] / slacks.factors
        violation = max_abs(excess - self.multipliers / self.penalty)
        self.multipliers = self.penalty * excess
        slow = violation > _GOOD_PROGRESS * self.violation
        # New l1 weights move the multipliers too, and a stiffer penalty would only make the subproblems harder.
        is_explained = max_abs(slack_weights - self._slack_weights) > _GOOD_PROGRESS * self.penalty * violation
        self.violation, self._slack_weights = violation, slack_weights
        if slow and not is_explained and violation > _NEGLIGIBLE_VIOLATION and descent.outcome is Outcome.CONVERGED:
            self.penalty *= _GROWTH
        return Outcome.INFEASIBLE if self.penalty > self._ceiling and violation > _CLEAR_VIOLATION else descent.outcome

    def subproblem_tolerance(self, final: float) -> float:
        """Returns the next subproblem's tolerance, which need not be much tighter than the constraints hold."""
        return max(final, min(_LOOSEST, _TOLERANCE_PER_VIOLATION * self.violation * self.penalty**0.5))
