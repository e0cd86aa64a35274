"""Sees without a solve that minimum sizes overfill a linear row, such as a budget. The local model cannot."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .feasibility import linear_rows
from .moves import Scores
from .refit import Refitter

_MOST_ENTRIES = 200_000


class Crowding:
    """Rows as `matrix @ x <= limits`, of which only those are kept that no variable can relieve without end."""

    def __init__(self, refitter: Refitter) -> None:
        self.refitter, problem, nlp = refitter, refitter.problem, refitter.nlp
        self.matrix, self.limits = np.zeros((0, nlp.tape.size)), np.zeros(0)
        if (
            problem.counting.has_groups
            or not problem.counting.min_size.any()
            or nlp.rows * nlp.tape.size > _MOST_ENTRIES
        ):
            return
        rows, lower, upper = linear_rows(nlp)
        self.matrix, self.limits = np.vstack([rows.toarray(), -rows.toarray()]), np.concatenate([upper, -lower])
        kept = np.isfinite(self._least(nlp.lower, nlp.upper).sum(axis=1) + self.limits)
        self.matrix, self.limits = self.matrix[kept], self.limits[kept]
        lower, upper, count = nlp.lower.copy(), nlp.upper.copy(), problem.entries
        lower[:count] = np.where(problem.can_fall, lower[:count], problem.counting.min_size)
        upper[:count] = np.where(problem.can_rise, upper[:count], -problem.counting.min_size)
        self._when_added = np.pad(self._least(lower, upper), ((0, 0), (0, 1)))

    def _least(self, lower: Array, upper: Array) -> Array:
        return np.where(self.matrix == 0, 0.0, self.matrix * np.where(self.matrix > 0, lower, upper))

    def excess(self, state: Array, scores: Scores) -> Array | None:
        """For each move from this state, by how much the rows are then overfilled; None without such rows."""
        if not len(self.limits):
            return None
        least = np.pad(self._least(*self.refitter.bounds(state)), ((0, 0), (0, 1)))
        without = (least.sum(axis=1) - self.limits - 1e-9)[:, None] - least[:, scores.drops]
        added, total = self._when_added[:, scores.adds], np.zeros(scores.changes.shape)
        for row in np.flatnonzero(without.max(axis=1) + added.max(axis=1) > 0):
            total += np.maximum(without[row, :, None] + added[row], 0.0)
        return total
