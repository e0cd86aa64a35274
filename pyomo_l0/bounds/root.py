"""The root of the tree: raises its bound by the choice of d, and decides the indicators that the bound can."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .choices import OFF, OPEN, first_choices
from .diagonal import Diagonal
from .objectives import Quadratic
from .pruning import Pruning
from .relaxation import Relaxation, Relaxed, Start

_STEPS = 30  # of one relaxation
_MEMORY = 0.4  # the bound has kinks in d, so its slope is averaged with the earlier ones
_BARRIER, _BARRIER_DECAY = 0.5, 0.85  # at most this share of the gap is given up to the barrier, and less in each round
_SHRUNK = 0.7  # once this share of its entries is left, d is chosen again with the room that the others have freed
_LEAST_GAIN, _ROUNDS_WITHOUT_GAIN = 0.02, 3  # of the gap
_RIDGE_KEPT = 1e-9  # of a ridge stays with the rest, against rounding


class Root:
    def __init__(self, relaxation: Relaxation, pruning: Pruning, ridge: Array) -> None:
        self._relaxation, self._problem = relaxation, relaxation.problem
        self._pruning, self._incumbent = pruning, pruning.incumbent
        self.choices, self.bound = first_choices(self._problem), -np.inf
        self.d = (1 - _RIDGE_KEPT) * ridge  # that of the best round
        self.start: Start | None = None
        self.is_finished = False
        self._idle, self._slopes, self._barrier = 0, np.zeros(0), np.inf
        self._diagonal = self._new_diagonal()
        if self._diagonal is not None:
            self.d = self._diagonal.d

    def _entries(self, indicators: Array) -> Array:
        return np.flatnonzero(indicators[self._problem.counting.indicator_of])

    def _new_diagonal(self) -> Diagonal | None:
        objective, nlp = self._relaxation.objective, self._problem.nlp
        if not isinstance(objective, Quadratic):
            return None
        columns = self._entries(self.choices == OPEN)
        others = np.setdiff1d(np.flatnonzero(nlp.lower < nlp.upper), self._entries(self.choices <= OFF))
        self._relaxation.work.count_diagonal_step(len(columns) + len(others))
        diagonal = Diagonal(objective.matrix, columns, others, self.d)
        return diagonal if diagonal.has_room else None

    def round(self) -> None:
        """Solves one relaxation, and takes one step in d."""
        relaxation, incumbent, diagonal = self._relaxation, self._incumbent, self._diagonal
        d = self.d if diagonal is None else diagonal.d
        start = self.start or relaxation.start_at(
            self._problem.nlp.clip(0 * d) if incumbent.best is None else incumbent.best.x
        )
        relaxed = relaxation.solve(
            self.choices, d, start, cutoff=incumbent.cutoff, accuracy=incumbent.allowed_gap / 10, steps=_STEPS
        )
        gain, self.start = relaxed.dual.bound - self.bound, relaxed.start
        if gain > 0:
            self.bound, self.d = relaxed.dual.bound, d
        if self.bound < incumbent.cutoff:
            self._pruning.round(relaxed)
        gap = incumbent.cutoff - self.bound
        self._idle = 0 if gain > _LEAST_GAIN * gap else self._idle + 1
        self.is_finished = diagonal is None or not 0 < gap < np.inf or self._idle >= _ROUNDS_WITHOUT_GAIN
        if gap > 0:
            self.choices = self._pruning.with_forced_choices(self.choices, relaxed, relaxation.domain)
        if diagonal is not None and not self.is_finished:
            self._raise(diagonal, relaxed, gap)

    def _raise(self, diagonal: Diagonal, relaxed: Relaxed, gap: float) -> None:
        if len(self._entries(self.choices == OPEN)) < _SHRUNK * len(diagonal.columns):
            self._diagonal, self._idle = self._new_diagonal(), -_ROUNDS_WITHOUT_GAIN
            if self._diagonal is None:
                return
            diagonal = self._diagonal
        on, slopes = relaxed.on[self._problem.counting.indicator_of], np.zeros(len(relaxed.x))
        slopes[: len(on)] = np.where(on > 0, relaxed.x[: len(on)] ** 2 * (1 / on - 1), 0.0)
        self._slopes = _MEMORY * self._slopes + (1 - _MEMORY) * slopes if len(self._slopes) else slopes
        self._barrier = min(_BARRIER_DECAY * self._barrier, _BARRIER * gap / len(diagonal.columns))
        self._relaxation.work.count_diagonal_step(len(diagonal.columns))
        diagonal.step(self._slopes, self._barrier)
