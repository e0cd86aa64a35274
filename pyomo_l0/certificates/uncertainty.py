"""How far the curvature at a point can be from that at the stationary point which it stands for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, Matrix, dense, max_abs, scale_columns, scale_rows, zeros_like
from ..numerics.magnitudes import row_max
from ..numerics.tolerances import ROUNDING
from .derivatives import Point
from .hessians import Hessian
from .newton_step import FLAT, NewtonStep, QuadraticModel

CLEAR = 10  # a curvature or a multiplier must be this many times its uncertainty to have a sign
_BEYOND_STEP = 3  # Newton steps: one goes only half of the way to the inflection of x**3
_FAR_BEYOND_STEP = 30  # Newton steps: one goes only 1 / (p - 1) of the way to the inflection of x**p


class Uncertainty:
    """Estimates the error of a curvature, in the quadratic model's scaled units."""

    def __init__(self, model: QuadraticModel, step: NewtonStep, multipliers: Array) -> None:
        self.problem, self.model, self.step, self.multipliers = model.problem, model, step, multipliers

    @cached_property
    def _moves(self) -> list[Array]:
        """Returns a move to beyond the stationary point, and one to the other side by the rounding of x."""
        problem, random = self.problem, np.random.default_rng(0)
        rounding = problem.given.sizes.rounding[problem.columns] * random.choice([-1, 1], len(problem.columns))
        return [_BEYOND_STEP * (self.step.newton + self._hidden_step) + rounding, -rounding]

    @property
    def _hidden_step(self) -> Array:
        """Returns a step that the errors of the slopes could hide, up to the tolerance along each axis."""
        step = self.step
        within_tolerance = 1 / row_max(step.axes.T, 1 / self.problem.fine)
        lengths = np.fmin(step.slope_errors / abs(step.curvatures), within_tolerance)
        return step.axes @ np.where(abs(step.curvatures) > FLAT, lengths, 0.0)

    def _point_at(self, move: Array) -> Point:
        problem = self.problem
        if problem.functions.is_quadratic:
            return problem.point
        lower = np.minimum(problem.user_model.lower, problem.given.x)
        upper = np.maximum(problem.user_model.upper, problem.given.x)
        return problem.functions.at(np.clip(problem.moved(move), lower, upper))

    @cached_property
    def probes(self) -> list[Point]:
        """Returns points nearby, at which a function's curvature must keep its sign for it to be called convex."""
        spread = self.problem.fine * np.random.default_rng(0).uniform(-1, 1, len(self.problem.columns))
        return [self._point_at(move) for move in (self._moves[0], _FAR_BEYOND_STEP * self.step.newton, spread, -spread)]

    @cached_property
    def _hessian_change(self) -> Matrix:
        """Returns the scaled change of the Hessian between the point and the stationary point nearby."""
        problem, model = self.problem, self.model
        change = zeros_like(problem.matrix, model.scaled_hessian.shape)
        if problem.functions.is_quadratic and problem.affine.all():
            return change
        errors = self.step.multiplier_errors
        for move, multipliers in zip(self._moves, (self.multipliers + errors, model.multipliers), strict=True):
            there = Hessian(self._point_at(move), problem.output_weights(multipliers), problem.columns).matrix
            change = change + abs(there - model.hessian.matrix)
        return scale_rows(model.scale, scale_columns(change, model.scale))

    def _null_space_error(self, tight: Array) -> float:
        """Returns the error in a curvature that the error in the null space of these rows can cause."""
        problem, model = self.problem, self.model
        if not model.is_small or not tight.any():
            return 0.0
        basis, inverse = model.spaces(tight)
        changes = problem.row_changes(abs(self._moves[0]) + abs(self._moves[1])) + ROUNDING * abs(problem.matrix)
        basis_error = abs(inverse) @ (changes[np.flatnonzero(tight)] @ (model.scale[:, None] * abs(basis)))
        basis_error = basis_error / model.scale[:, None]
        hessian_on_basis = abs(dense(model.scaled_hessian) @ basis)
        return float(2 * np.linalg.norm(hessian_on_basis.T @ basis_error) + np.linalg.norm(basis_error) ** 2)

    def on_cone(self, tight: Array) -> float:
        """Returns the uncertainty of the curvature along any direction of length 1 in the null space of these rows.

        A variable whose curvature is only noise matters as far as those directions move it.
        """
        change = self._hessian_change
        if self.model.is_small:
            basis = abs(self.model.spaces(tight)[0])
            change = basis.T @ (change @ basis)
        return max_abs(np.nan_to_num(change.sum(axis=1), nan=np.inf)) + self._null_space_error(tight) + FLAT

    def along(self, directions: Array, tight: Array) -> Array:
        """Returns the uncertainty of the curvature along each column, which lies in the null space of these rows."""
        lengths = abs(directions) / np.linalg.norm(directions, axis=0)
        change = np.nan_to_num((lengths * (self._hessian_change @ lengths)).sum(axis=0), nan=np.inf)
        return change + self._null_space_error(tight) + FLAT

    def flat_axes(self, working: Array) -> Array:
        """Returns a mask of the Newton step's axes along which the curvature has no clear sign."""
        return abs(self.step.curvatures) <= CLEAR * self.along(self.step.axes / self.model.scale[:, None], working)
