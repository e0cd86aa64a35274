"""The points that a solver's answer may stand for. docs/certificates.md gives the rules and their reasons."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from ..numerics.magnitudes import row_terms
from .feasibility import CONSTRAINT, FeasibilityCheck
from .given_point import GivenPoint
from .sizes import SOLVER_ERROR, SPANS, objective_curvatures

# IPOPT leaves a weakly active variable up to 1e-4 from its bound, and accepts a violation of 1e-4.
_SHARE_OF_SIZE, _LARGEST_VIOLATION = 3e-4, 2e-4
_SHARE_TOWARDS_ZERO = 5e-4  # of the size at the end of the move; a point that is off by 1e-3 must still be refuted
_SHARE_OF_LARGE_VALUE = 1e-6  # other variables multiply the 1e-8 by which IPOPT relaxes a bound
_OFFSET = 1e4  # a value this many times the move that costs one rho says nothing about the variable's size


def _has_offset(given: GivenPoint) -> Array:
    rho = given.sizes.change / SPANS
    return objective_curvatures(given.point) * given.x**2 > _OFFSET**2 * rho


class Neighbourhood:
    """Says which points are so close to the given one that they differ only by a solver's error."""

    def __init__(self, given: GivenPoint) -> None:
        self._given, x, user_model = given, given.x, given.user_model
        # A variable on its bound is exact. Otherwise a move of 1e-9 behind a big M would excuse any violation.
        self._can_move = (x != user_model.lower) & (x != user_model.upper)

    def _radius_by_value(self, other: GivenPoint) -> Array:
        given, sizes = self._given, self._given.sizes
        value = np.where(_has_offset(given) | _has_offset(other), 0.0, abs(given.x))
        of_size = _SHARE_OF_SIZE * np.minimum(value, sizes.capped)
        return sizes.fine + of_size + _SHARE_OF_LARGE_VALUE * np.minimum(value, sizes.typical)

    @property
    def radius(self) -> Array:
        """Returns the longest move of each variable to any point of the neighbourhood."""
        to_zero = np.where(abs(self._given.x) <= 2 * _SHARE_TOWARDS_ZERO, abs(self._given.x), 0.0)
        return self._can_move * np.maximum(self._radius_by_value(self._given), to_zero)

    def holds(self, other: GivenPoint) -> bool:
        """Returns whether the other point lies in the neighbourhood."""
        x, user_model = self._given.x, self._given.user_model
        # A value that only stands for zero says nothing about its variable's size, so that is taken at the other end.
        to_zero = np.where(abs(other.x) <= abs(x) / 2, _SHARE_TOWARDS_ZERO * other.sizes.capped, 0.0)
        radius = self._can_move * np.maximum(self._radius_by_value(other), to_zero)
        is_near = abs(other.x - x) <= radius
        is_near[user_model.column[user_model.counted_rows[0]]] = True  # a violation only follows its constraint
        return bool(is_near.all())

    def may_be_feasible(self, given: GivenPoint) -> bool:
        """Returns whether each violation at this point is as small as a solver's, and within reach to first order."""
        radius, feasibility = self.radius, FeasibilityCheck(given, zero=given.zero, held=given.zero)
        conditions = feasibility.conditions
        within_reach = 2 * np.append(row_terms(given.finite_jacobian, radius), radius)[conditions.quantity]
        # IPOPT 3.13 relaxes a constraint by a share of its limit, however large that is.
        relaxation = np.minimum(SOLVER_ERROR * abs(feasibility.nearer), feasibility.doubtful)
        largest = np.maximum(_LARGEST_VIOLATION, np.where(conditions.kind == CONSTRAINT, relaxation, 0.0))
        return bool((abs(feasibility.excess) <= feasibility.allowed + np.minimum(within_reach, largest)).all())
