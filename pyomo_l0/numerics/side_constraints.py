"""Linear side constraints on the indicators, such as "if A then B" or a budget on fees."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .arrays import Array

_SLACK = 1e-9  # of a constraint's terms, against the rounding of its sum
_NODES = 1000  # of a search for an assignment, which a heuristic may ask for hundreds of times


@dataclass(frozen=True)
class SideConstraints:
    """The constraints `matrix @ on <= most`, for a mask `on` of the indicators."""

    matrix: Array
    most: Array

    @cached_property
    def members(self) -> Array:
        return np.count_nonzero(self.matrix, axis=0) > 0

    @cached_property
    def _most_with_rounding(self) -> Array:
        return self.most + _SLACK * abs(self.matrix).sum(axis=1)

    def hold(self, on: Array) -> bool:
        return bool((self.matrix @ (on != 0) <= self._most_with_rounding).all())

    def propagated(self, forced: Array, allowed: Array) -> tuple[Array, Array] | None:
        """Returns the indicators that must be on and those that may be, or None if a constraint cannot be met."""
        while True:
            is_open = allowed & ~forced
            slack = self._most_with_rounding - self.matrix @ forced - np.minimum(self.matrix, 0.0) @ is_open
            if (slack < 0).any() or (forced & ~allowed).any():
                return None
            must_be_off = is_open & (self.matrix > slack[:, None]).any(axis=0)
            must_be_on = is_open & (-self.matrix > slack[:, None]).any(axis=0)
            if not (must_be_off | must_be_on).any():
                return forced, allowed
            forced, allowed = forced | must_be_on, allowed & ~must_be_off

    def cheapest(self, cost: Array, forced: Array, allowed: Array) -> Array | None:
        """Returns an assignment of least cost within these masks, or None if none is found."""
        if (masks := self.propagated(forced, allowed)) is None:
            return None
        forced, allowed = masks
        if self.hold(on := forced | (allowed & (cost < 0))):
            return on
        from scipy.optimize import Bounds, LinearConstraint, milp

        result = milp(
            cost / (abs(cost).max() or 1.0),
            integrality=np.ones(len(cost)),
            bounds=Bounds(1.0 * forced, 1.0 * allowed),
            constraints=LinearConstraint(sparse.csr_array(self.matrix), ub=self._most_with_rounding),
            options={"node_limit": _NODES, "mip_rel_gap": 0.0},
        )
        return result.x > 0.5 if result.x is not None and self.hold(result.x > 0.5) else None

    def repaired(self, on: Array, may_change: Array, loss: Array) -> Array | None:
        """Returns `on` with the flips that the constraints need, those of least `loss` first, or None."""
        on, may_change = on.copy(), may_change.copy()
        while len(violated := np.flatnonzero(self.matrix @ on > self._most_with_rounding)):
            helpful = np.flatnonzero(may_change & (self.matrix[violated[0]] * np.where(on, 1, -1) > 0))
            if not len(helpful):
                return None
            flipped = helpful[np.argmin(loss[helpful])]
            on[flipped], may_change[flipped] = not on[flipped], False
        return on
