"""SP-SONC and SP-SOSC: the sign of the Lagrangian's curvature on the critical cone, against its uncertainty."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, count_entries, dense, max_abs, row_max, scale_columns, scale_rows
from ..results.certificate import Check, measured
from .curvature import SPARSE_RESOLUTION, Curvature, dense_curvature, sparse_curvature
from .derivatives import Point
from .hessians import Hessian
from .newton_step import FLAT, Step
from .qualifications import TOO_LARGE
from .s_stationarity import Stationarity

_BEYOND_STEP = 3  # Newton steps: one goes only half of the way to the inflection of x**3
_ZERO = 1e-12  # an uncertainty so close to rounding that a curvature within it is zero
_CLEAR = 10  # a curvature or a multiplier must be this many times its uncertainty to have a sign
_MOST_UNCERTAINTY = 1e3  # no scaled curvature is as large


class SecondOrder:
    """For a point at which stationarity holds."""

    def __init__(self, stationarity: Stationarity, step: Step) -> None:
        self.problem, self.model, self.step = stationarity.problem, stationarity.model, step
        self.multipliers, self.held = stationarity.multipliers, stationarity.held

    @cached_property
    def _moves(self) -> list[Array]:
        """To beyond the stationary point, and by the rounding of x to both sides."""
        problem, random = self.problem, np.random.default_rng(0)
        rounding = problem.given.sizes.rounding[problem.columns] * random.choice([-1, 1], len(problem.columns))
        return [_BEYOND_STEP * self.step.newton + rounding, -rounding]

    def _point_at(self, move: Array) -> Point:
        problem = self.problem
        if problem.functions.is_quadratic:
            return problem.point
        lower, upper = (
            np.minimum(problem.frame.lower, problem.given.x),
            np.maximum(problem.frame.upper, problem.given.x),
        )
        return problem.functions.at(np.clip(problem.moved(move), lower, upper))

    @cached_property
    def probes(self) -> list[Point]:
        """Points at which a function must curve the same way as here, for it to be called convex."""
        spread = self.problem.fine * np.random.default_rng(0).uniform(-1, 1, len(self.problem.columns))
        return [self._point_at(move) for move in (self._moves[0], spread, -spread)]

    @cached_property
    def _hessian_change(self) -> Matrix:
        """Between the point and the stationary point that it stands for, scaled."""
        problem, model = self.problem, self.model
        change = sparse.csr_array(model.scaled_hessian.shape)
        if problem.functions.is_quadratic and problem.affine.all():
            return change
        errors = np.where(self.multipliers != 0, self.step.multiplier_errors, 0.0)
        for move, multipliers in zip(self._moves, (self.multipliers + errors, model.multipliers), strict=True):
            there = Hessian(self._point_at(move), problem.output_weights(multipliers), problem.columns).matrix
            change = change + abs(there - model.hessian.matrix)
        return scale_rows(model.scale, scale_columns(change, model.scale))

    def _turning(self, tight: Array) -> float:
        """By how much the directions along these rows can be off, and with them their curvature."""
        problem, model = self.problem, self.model
        if not model.is_small or not tight.any():
            return 0.0
        basis, inverse = model.spaces(tight)
        changes = problem.row_changes(abs(self._moves[0]) + abs(self._moves[1])) + FLAT / 10 * abs(problem.matrix)
        off = abs(inverse) @ (changes[np.flatnonzero(tight)] @ (model.scale[:, None] * abs(basis)))
        off = off / model.scale[:, None]
        pull = abs(dense(model.scaled_hessian) @ basis)
        return float(2 * np.linalg.norm(pull.T @ off) + np.linalg.norm(off) ** 2)

    def _curvature(self, weak: Array) -> tuple[Curvature, float]:
        """And its uncertainty."""
        model = self.model
        change = max_abs(np.nan_to_num(self._hessian_change.sum(axis=1), nan=np.inf)) + self._turning(~weak)
        uncertainty = min(change + FLAT, _MOST_UNCERTAINTY)
        weak_rows = model.scaled_rows[np.flatnonzero(weak)]
        if not count_entries(model.scaled_hessian) and len(model.scale) > len(weak):
            return Curvature(0.0, 0.0), uncertainty
        if model.is_small:
            hessian, basis = dense(model.scaled_hessian), model.spaces(~weak)[0]
            return dense_curvature(hessian, basis, dense(weak_rows), _CLEAR * uncertainty), uncertainty
        margin = _CLEAR * uncertainty + SPARSE_RESOLUTION
        tight_rows = model.scaled_rows[np.flatnonzero(~weak)]
        return sparse_curvature(model.scaled_hessian, tight_rows, weak_rows, margin), margin / _CLEAR

    def _weak_rows(self) -> Array:
        """The inequalities whose multipliers could vanish within the tolerance of the point."""
        problem, model, multipliers = self.problem, self.model, self.multipliers
        slope_changes, changes = model.hessian.terms_times(problem.fine), np.zeros(len(multipliers))
        if model.is_small:
            changes[self.held] = abs(model.spaces(self.held)[1].T) @ slope_changes
        else:
            changes = 1 / row_max(scale_columns(abs(problem.matrix), 1 / slope_changes))
        return problem.signed & ~(multipliers > _CLEAR * (changes + self.step.multiplier_errors))

    def checks(self, licq: Check) -> tuple[Check, Check]:
        problem = self.problem
        # A small multiplier counts as zero, which widens the cone. That is safe for a proof, but not for a refutation.
        weak, idle = self._weak_rows(), problem.signed & (self.multipliers == 0)
        wide, uncertainty = self._curvature(weak)
        if wide.low == np.inf:
            return (Check(True, "the critical cone holds no direction"),) * 2
        if wide.low > _CLEAR * uncertainty:
            return (
                measured(True, "the curvature is positive on the critical cone", wide.low, _CLEAR * uncertainty),
            ) * 2
        narrow = wide if (weak == idle).all() else self._curvature(idle)[0]
        witness = {} if narrow.direction is None else problem.by_variable(narrow.direction * self.model.scale)
        unique = bool(licq.holds or problem.affine.all())
        refuted, caveat = (False, "") if unique else (None, " for these multipliers, which are not unique")
        if narrow.high < -_CLEAR * (own := self._uncertainty_along(narrow, idle)):
            reason = f"the witness is a direction of negative curvature{caveat}"
            return (measured(refuted, reason, narrow.high, _CLEAR * own, witness),) * 2

        sonc = sosc = self._undecided(wide, narrow, uncertainty, int(weak.sum()))
        if uncertainty <= _ZERO and wide.low >= -uncertainty:
            sonc = measured(True, "the curvature is not negative on the critical cone", wide.low, _ZERO)
        if uncertainty <= _ZERO and narrow.high <= uncertainty:
            sosc = measured(refuted, f"a critical direction has no curvature{caveat}", narrow.high, _ZERO, witness)
        return sonc, sosc

    def _uncertainty_along(self, found: Curvature, weak: Array) -> float:
        if found.direction is None:
            return np.inf
        direction = abs(found.direction) / np.linalg.norm(found.direction)
        floor = FLAT if self.model.is_small else SPARSE_RESOLUTION
        return float(direction @ (self._hessian_change @ direction)) + self._turning(~weak) + floor

    @staticmethod
    def _undecided(wide: Curvature, narrow: Curvature, uncertainty: float, weak: int) -> Check:
        margin = _CLEAR * uncertainty
        if wide.high < -margin <= narrow.high:
            return Check(None, "the verdict depends on whether a small multiplier is zero", near_tie=True)
        if wide.high <= margin or wide.low >= -margin:
            figure = min(wide.high, max(wide.low, 0.0))
            return measured(None, "the least curvature is within its own uncertainty", figure, margin)
        return Check(
            None, f"{weak} weakly active constraints make the cone too complex to search" if weak else TOO_LARGE
        )
