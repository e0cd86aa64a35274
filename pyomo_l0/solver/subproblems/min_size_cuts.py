"""Sees without a solve that minimum sizes overfill the linear rows, such as a budget. The local model cannot.

An infeasible support yields a combination of rows that its bounds cannot meet. That cut then screens other supports.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ...backends.qp import try_qp
from ...numerics.arrays import Array
from ...numerics.tolerances import FEASIBILITY
from .move_scores import Scores
from .refit import Refitter

_MOST_ROWS, _MOST_CUTS = 50, 6  # every row and cut is checked against every move, at every step
_MOST_COLUMNS = 200  # for the dense QP that finds a cut
_RIDGE = 1e-9  # makes that QP strictly convex


def _least_terms(matrix: Array, lower: Array, upper: Array) -> Array:
    """Returns the least that each variable adds to each row, and a column of zeros for the index -1."""
    least = np.zeros((len(matrix), matrix.shape[1] + 1))
    np.multiply(matrix, np.where(matrix > 0, lower, upper), out=least[:, :-1], where=matrix != 0)
    return least


class MinSizeCuts:
    def __init__(self, refitter: Refitter) -> None:
        self.refitter, problem, nlp = refitter, refitter.problem, refitter.nlp
        sparsity = problem.sparsity
        self.applies = bool(sparsity.min_size.any()) and not sparsity.has_groups and 0 < nlp.rows <= _MOST_ROWS
        if not self.applies:
            return
        rows, self._row_lower, self._row_upper = nlp.linear_rows()
        self._rows = rows.toarray()
        lower, upper, count = nlp.lower.copy(), nlp.upper.copy(), problem.entries
        lower[:count] = np.where(problem.can_fall, lower[:count], sparsity.min_size)
        upper[:count] = np.where(problem.can_rise, upper[:count], -sparsity.min_size)
        self._lower_when_on, self._upper_when_on = lower, upper
        self._cuts: deque[Array] = deque(maxlen=_MOST_CUTS)
        self._rebuild()

    def _rebuild(self) -> None:
        """Combines the rows, singly and by each cut, into the system `matrix @ x <= limits`."""
        single = np.eye(len(self._rows))
        weights = np.vstack([single, -single, *self._cuts])
        limits = _least_terms(-weights, self._row_lower, self._row_upper).sum(axis=1)
        self._matrix, self._limits = (weights @ self._rows)[np.isfinite(limits)], -limits[np.isfinite(limits)]
        self._added = _least_terms(self._matrix, self._lower_when_on, self._upper_when_on)

    def _least_in(self, state: Array) -> Array:
        lower, upper = self.refitter.problem.bounds(state)
        return _least_terms(self._matrix, lower, upper)

    def rules_out(self, state: Array) -> bool:
        return self.applies and bool((self._least_in(state).sum(axis=1) > self._limits + FEASIBILITY).any())

    def learn(self, state: Array) -> None:
        """Takes a cut from the least violation of the rows on a support that has no solution."""
        if not self.applies or not len(self._rows) or self.rules_out(state):
            return
        lower, upper = self.refitter.problem.bounds(state)
        columns, count = np.flatnonzero((lower != 0) | (upper != 0)), len(self._rows)
        if len(columns) > _MOST_COLUMNS:
            return
        self.refitter.work.count_cut()
        answer = try_qp(
            np.diag(np.append(np.full(len(columns), _RIDGE), np.ones(count))),
            np.zeros(len(columns) + count),
            np.hstack([self._rows[:, columns], np.eye(count)]),
            np.concatenate([lower[columns], np.full(count, -np.inf), self._row_lower]),
            np.concatenate([upper[columns], np.full(count, np.inf), self._row_upper]),
        )
        if answer is not None and answer[1][-count:].any():
            self._cuts.append(answer[1][-count:] / abs(answer[1][-count:]).max())
            self._rebuild()

    def excess(self, state: Array, scores: Scores) -> Array:
        """Returns, for each move from this state, by how much the minimum sizes then overfill the rows."""
        least, total = self._least_in(state), np.zeros(scores.changes.shape)
        without = (least.sum(axis=1) - self._limits - FEASIBILITY)[:, None] - least[:, scores.drops]
        added = self._added[:, scores.adds]
        for row in np.flatnonzero(without.max(axis=1) + added.max(axis=1) > 0):
            np.maximum(total, without[row, :, None] + added[row], out=total)
        return total
