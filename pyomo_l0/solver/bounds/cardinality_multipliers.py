"""The Lagrange multipliers of max_nonzeros and min_nonzeros.

Each cardinality constraint is a row in the QP of a Newton step, which gives its next multiplier.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array

_MOST_FACTOR = 4.0  # by which one step may change a multiplier, since the envelope's breakpoints depend on it


@dataclass(frozen=True)
class RelaxedCardinality:
    """The constraints `matrix @ on <= rhs`, on the relaxed indicators of the working set's variables."""

    matrix: Array
    rhs: Array
    multipliers: Array

    def next_multipliers(self, of_qp: Array, breakpoint_costs: Array, is_free_nonzero: Array) -> Array:
        """Returns the QP's multipliers, clipped to where the envelope at the present ones is still a good model."""
        typical = np.maximum(self.multipliers, breakpoint_costs.mean() if len(breakpoint_costs) else 0.0)
        least = self.multipliers / _MOST_FACTOR * (self.matrix @ is_free_nonzero > self.rhs)
        return np.clip(of_qp, least, self.multipliers + (_MOST_FACTOR - 1) * typical)


def first_multiplier(gains: Array, capacity: float) -> float:
    """Returns a first multiplier for a max_nonzeros whose members cost nothing: the best gain that does not fit."""
    gains = np.sort(gains[np.isfinite(gains)])[::-1]
    return float(gains[min(int(capacity), len(gains) - 1)] or gains[0] or 1.0) if len(gains) else 1.0
