"""How far each variable may be from where it should be.

A variable's natural size is a guess from the model at this point. A guess never makes a check hold: no tolerance
exceeds 1e-6 in the user's units, plus rounding. A guess can make a check undecided that would otherwise fail.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, Matrix, finite_or_zero, first_row, max_abs, row_range
from ..numerics.magnitudes import row_terms
from ..numerics.natural_sizes import natural_sizes, objective_moves
from ..numerics.tolerances import ROUNDING, TOLERANCE
from .derivatives import Point
from .hessians import objective_hessian
from .user_model import UserModel

SOLVER_ERROR = 2e-8  # relative: twice the amount by which IPOPT relaxes a bound
SPANS = 1e3  # a size is at most this many times a range, a min_size, or the move that is worth one rho
_BESIDE_OWN_MINIMUM = 100  # a variable whose own minimum is clear of zero has about that size
_LEAST_DEFAULT_SIZE = 1e-2  # the size of a small variable about which the model says nothing


@dataclass(frozen=True)
class Sizes:
    """Holds each variable's size. A move up to `fine` is within the tolerance, and one beyond `coarse` is not."""

    natural: Array  # the guess, without the variable's own magnitude
    typical: Array  # the guess or the magnitude, as far as the objective does not show that to be an offset
    capped: Array  # at most 1
    rounding: Array
    change: float  # of the objective: a magnitude beyond the move that causes it is taken for an offset

    @property
    def fine(self) -> Array:
        return TOLERANCE * self.capped + self.rounding

    @property
    def coarse(self) -> Array:
        return np.maximum(self.fine, SOLVER_ERROR * self.typical)


def _by_objective(x: Array, slope: Array, curvature: Array, rho: float) -> Array:
    newton = np.divide(slope, curvature, out=np.zeros(len(x)), where=curvature > 0)
    variation = abs(slope) @ abs(x) + curvature @ x**2
    # Where every entry is noise, so is the variation, and only rho or what an entry could gain gives a scale.
    least = rho or max_abs(slope * newton) / 2
    change = least if variation <= TOLERANCE * least else min(variation, SPANS * rho or np.inf)
    sizes = objective_moves(slope, curvature, change)
    own_minimum = abs(x - newton) * (curvature > 0)
    return np.where(own_minimum > SOLVER_ERROR * sizes, np.minimum(sizes, _BESIDE_OWN_MINIMUM * own_minimum), sizes)


def _with_constraints(user_model: UserModel, point: Point, jacobian: Matrix, by_objective: Array) -> Array:
    x, rows = finite_or_zero(point.x), slice(1, len(user_model.row_lower) + 1)
    matrix, no_largest = row_range(jacobian, rows.start, rows.stop), np.zeros(len(x))
    bounds = np.array([user_model.row_lower, user_model.row_upper])
    constants = abs(finite_or_zero(bounds - (point.values[rows] - matrix @ x))).max(axis=0)
    terms = row_terms(matrix, abs(x))
    # The constant of a nonlinear constraint's tangent says where the point is, and nothing about sizes.
    roots = user_model.functions.roots[rows]
    declared = abs(finite_or_zero(bounds - user_model.functions.constants[roots])).max(axis=0)
    constants = np.where(user_model.functions.affine[roots], constants, declared)
    constants[constants <= SOLVER_ERROR * terms] = 0.0
    # A right-hand side that is far away, such as x <= 1e9, only caps a size.
    near = np.where(SPANS * terms >= constants, constants, 0.0)
    sizes = natural_sizes(by_objective, matrix, near, no_largest, cautious=True)
    sizes = np.where(np.isnan(sizes), np.where(x == 0, 1.0, np.maximum(abs(x), _LEAST_DEFAULT_SIZE)), sizes)
    return natural_sizes(sizes, matrix, constants, no_largest, cautious=True)


def _implied_rho(user_model: UserModel, x: Array, slope: Array, curvature: Array) -> float:
    """Returns a substitute for a missing rho: the largest effect that a counted entry can have on the objective."""
    columns = user_model.column[user_model.has_reference]
    moves = abs(x[columns] - user_model.reference[user_model.has_reference])
    slope, curvature = abs(slope[columns]), curvature[columns]
    return max_abs(slope * moves + curvature * moves**2 + finite_or_zero(slope**2 / curvature))


def objective_curvatures(point: Point) -> Array:
    """Returns the magnitude of the objective's second derivative in each variable."""
    hessian = objective_hessian(point, np.arange(len(point.x)))
    return abs(finite_or_zero(hessian.diagonal()))


def sizes_at(user_model: UserModel, point: Point, jacobian: Matrix) -> Sizes:
    """Returns the variables' sizes at a point, whose `jacobian` must have finite entries only."""
    x = finite_or_zero(point.x)
    rho, min_size = user_model.sparsity.typical_cost, user_model.sparsity.min_size
    slope = first_row(jacobian)
    curvature = objective_curvatures(point)
    natural = _with_constraints(user_model, point, jacobian, _by_objective(x, slope, curvature, rho))
    for bound in (user_model.lower, user_model.upper):
        natural = np.minimum(natural, np.where(bound == 0, np.inf, abs(bound)))
    sized = np.flatnonzero((min_size > 0) & (user_model.functions.entry_column >= 0))
    np.minimum.at(natural, user_model.column[sized], SPANS * min_size[sized])

    # Neither the move that is worth a rho nor the range between the bounds grows with an offset.
    effective_rho = rho or _implied_rho(user_model, x, slope, curvature)
    widths = user_model.upper - user_model.lower
    by_effect = np.fmin(objective_moves(slope, curvature, SPANS * effective_rho), SPANS * widths)
    by_effect = np.where(by_effect > 0, by_effect, np.inf)
    magnitude = np.maximum(abs(x), natural)
    return Sizes(
        natural=natural,
        typical=np.minimum(magnitude, np.maximum(by_effect, 1.0)),
        capped=np.minimum(magnitude, np.minimum(by_effect, 1.0)),
        rounding=ROUNDING * abs(x),
        change=SPANS * effective_rho,
    )
