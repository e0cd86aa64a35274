"""Bounds on the variables that hold at every point with an objective up to a given value."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.definiteness import is_safely_convex
from ..subproblems.structure import DenseQp

_MARGIN = 1.01  # on the radii, against the rounding of an inverse


def level_set_bounds(qp: DenseQp, value: float, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Tightens the bounds by the box around an ellipsoid, if the objective is strictly convex where not linear."""
    is_curved = qp.hessian.diagonal() != 0
    curved, linear = np.flatnonzero(is_curved), np.flatnonzero(~is_curved & (qp.slope != 0))
    hessian, slope = qp.hessian[np.ix_(curved, curved)], qp.slope[curved]
    if not len(curved) or qp.hessian[~is_curved].any() or not is_safely_convex(hessian):
        return lower, upper
    inverse = np.linalg.inv(hessian)
    centre = -inverse @ slope
    least_linear = qp.slope[linear] @ np.where(qp.slope > 0, lower, upper)[linear]
    terms = np.array([value, -qp.constant, -least_linear, -slope @ centre / 2])
    radii = _MARGIN * np.sqrt(2 * (terms.sum() + (_MARGIN - 1) * abs(terms).sum()) * inverse.diagonal())
    lower, upper = lower.copy(), upper.copy()
    lower[curved], upper[curved] = np.fmax(lower[curved], centre - radii), np.fmin(upper[curved], centre + radii)
    return lower, upper
