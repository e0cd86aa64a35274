"""SP-SONC and SP-SOSC: the sign of the Lagrangian's curvature on the critical cone, against its uncertainty."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, count_entries, dense
from ..numerics.least_squares import null_space
from ..results.certificate import Check, measured
from .curvature import SPARSE_RESOLUTION, Curvature, dense_curvature, sparse_curvature
from .hessians import Hessian
from .newton_step import QuadraticModel
from .qualifications import DEPENDENT, TOO_LARGE
from .restricted_problem import RestrictedProblem
from .uncertainty import CLEAR, Uncertainty

_MOST_DEPENDENCIES = 20  # each takes a Hessian
_ZERO = 1e-12  # an uncertainty so close to rounding that a curvature within it is zero


def _least_curvature(model: QuadraticModel, weak: Array, margin: float) -> Curvature:
    """Returns the least curvature on the cone in which only the constraints `weak` may become inactive."""
    weak_rows = model.scaled_rows[np.flatnonzero(weak)]
    if not count_entries(model.scaled_hessian) and len(model.scale) > len(weak):
        return Curvature(0.0, 0.0)
    if model.is_small:
        return dense_curvature(dense(model.scaled_hessian), model.spaces(~weak)[0], dense(weak_rows), margin)
    if model.problem.rows.needs_iterations:
        return Curvature(-np.inf, np.inf)
    return sparse_curvature(model.scaled_hessian, model.scaled_rows[np.flatnonzero(~weak)], weak_rows, margin)


def _same_for_all_multipliers(problem: RestrictedProblem, direction: Array | None) -> bool:
    """Returns whether no vanishing combination of constraints curves along the direction, as for a repeated one."""
    if direction is None or not problem.rows.small:
        return False
    combinations = null_space(dense(problem.rows.matrix).T, DEPENDENT).T * problem.balanced[1]
    if not 0 < len(combinations) <= _MOST_DEPENDENCIES:
        return False
    for combination in combinations:
        weights = np.append(0.0, problem.output_weights(combination)[1:])
        hessian = Hessian(problem.point, weights, problem.columns)
        if abs(direction @ hessian.times(direction)) > _ZERO * abs(direction) @ hessian.terms_times(abs(direction)):
            return False
    return True


def _undecided(wide: Curvature, narrow: Curvature, margin: float, weak: int) -> Check:
    if wide.high < -margin <= narrow.high:
        return Check(None, "the verdict depends on whether a small multiplier is zero", near_tie=True)
    if wide.high <= margin or wide.low >= -margin:
        reason = "the least curvature is within its own uncertainty"
        return measured(None, reason, min(wide.high, abs(wide.low)), margin)
    return Check(None, f"{weak} weakly active constraints make the cone too complex to search" if weak else TOO_LARGE)


def check_second_order(uncertainty: Uncertainty, licq: Check) -> tuple[Check, Check]:
    """Returns SP-SONC and SP-SOSC, for an S-stationary point."""
    problem, model, multipliers = uncertainty.problem, uncertainty.model, uncertainty.multipliers
    resolution = 0.0 if model.is_small else SPARSE_RESOLUTION
    # A small multiplier counts as zero, which widens the cone. That is safe for a proof, but not for a refutation.
    weak = problem.is_inequality & ~(multipliers > CLEAR * uncertainty.step.multiplier_changes)
    has_zero_multiplier = problem.is_inequality & (multipliers == 0)
    error = uncertainty.on_cone(~weak)
    margin = CLEAR * error + resolution
    wide = _least_curvature(model, weak, margin)
    if wide.low == np.inf:
        return (Check(True, "the critical cone holds no direction"),) * 2
    if wide.low > margin:
        return (measured(True, "the curvature is positive on the critical cone", wide.low, margin),) * 2

    narrow = wide if (weak == has_zero_multiplier).all() else _least_curvature(model, has_zero_multiplier, margin)
    direction = None if narrow.direction is None else narrow.direction * model.scale
    unique = bool(licq.holds or problem.affine.all()) or _same_for_all_multipliers(problem, direction)
    refuted, caveat = (False, "") if unique else (None, " for these multipliers, which are not unique")
    witness = {} if direction is None else problem.by_variable(direction)
    if narrow.direction is not None:
        direction_margin = CLEAR * uncertainty.along(narrow.direction[:, None], ~has_zero_multiplier)[0] + resolution
        if narrow.high < -direction_margin:
            reason = f"the witness is a direction of negative curvature{caveat}"
            return (measured(refuted, reason, narrow.high, direction_margin, witness),) * 2

    sonc = sosc = _undecided(wide, narrow, margin, int(weak.sum()))
    if error <= _ZERO and wide.low >= -error:
        sonc = measured(True, "the curvature is not negative on the critical cone", wide.low, _ZERO)
    if error <= _ZERO and abs(narrow.high) <= error:
        sosc = measured(refuted, f"a critical direction has no curvature{caveat}", narrow.high, _ZERO, witness)
    return sonc, sosc
