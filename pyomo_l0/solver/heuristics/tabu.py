"""A tabu search over supports. A quadratic model ranks the moves, and a refit confirms each."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...numerics import limits
from ...numerics.problem import Solution
from ..state import SolveState
from ..subproblems.move_scores import Scores, score_moves
from ..subproblems.refit import Refitter
from .gram import has_gram_form
from .local_search import LocalSearch
from .tabu_moves import best_neighbour, squeeze

_STEPS_BETWEEN_RETURNS = 20  # by then the search has left the best support's basin, or will not
_STEPS_BETWEEN_SQUEEZES = 60  # a squeeze costs many refits
_STEPS_AFTER_SQUEEZE = 40  # without drops or returns, which would undo it before it has paid
_PATIENCE = 4  # steps without a gain, times the square root of the number of swaps
_PATIENCE_IF_COSTLY = 0.3  # a step then costs several smooth solves, and gains come in the first few
_COUNTABLE = 20  # up to this many indicators, the number of supports can be the smaller limit
_FEW_FEATURES = 60


def tabu_search(solve: SolveState) -> Iterator[Solution | None]:
    refitter = solve.refitter
    has_had_a_beam = has_gram_form(refitter) and solve.problem.nonzeros(solve.best.x) <= limits.BEAM_NONZEROS
    effort = effort_after_a_beam(refitter) if has_had_a_beam else 1.0
    yield from TabuSearch(refitter, solve.random, effort).steps(solve.best)


def effort_after_a_beam(refitter: Refitter) -> float:
    """Returns the tabu search's effort after a beam search, which it improves on only where features are few."""
    return min(1.0, _FEW_FEATURES / refitter.sparsity.indicators)


class TabuSearch:
    """A tabu search, which decides which kind of move takes each step, and when to stop."""

    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float = 1.0) -> None:
        """Scales both the budget of work and the number of steps without a gain by `effort`."""
        self.search, self._effort = LocalSearch(refitter, random, effort), effort
        self._idle = 0  # steps since the last gain
        self._squeezed_until = 0

    def improvements(self, start: Solution) -> Iterator[Solution]:
        """Yields each solution that is better than the start and all before it."""
        return filter(None, self.steps(start))

    def steps(self, start: Solution) -> Iterator[Solution | None]:
        """Yields at each step: its solution if that is better than the start and all before it, and otherwise None."""
        search, best, current = self.search, start, start
        search.record(start)
        while self._idle < self._patience(best) and not search.exhausted:
            search.step_from(current)
            self._idle += 1
            scores = score_moves(search.refitter, current)
            if scores is None:
                return
            current = self._next(current, best, scores) or best
            if current.beats(best):
                best, self._idle = current, 0
            yield None if self._idle else best

    def _next(self, current: Solution, best: Solution, scores: Scores) -> Solution | None:
        """Returns the next solution, or None when it is time to return to the best one."""
        search = self.search
        if search.cuts.applies:
            without_room = search.cuts.excess(current.state, scores) > 0
            if search.step == 1 or self._idle % _STEPS_BETWEEN_SQUEEZES == 0:
                squeezed = squeeze(search, current, scores)
                self._squeezed_until = 0 if squeezed is None else search.step + _STEPS_AFTER_SQUEEZE
                if squeezed is not None:
                    return squeezed
            scores = scores.without(without_room)
        if search.step < self._squeezed_until:
            scores = scores.without(scores.adds < 0)
        elif self._idle % _STEPS_BETWEEN_RETURNS == 0:
            return None
        return best_neighbour(search, current, best, scores)

    def _patience(self, best: Solution) -> float:
        indicators = int(np.count_nonzero(self.search.movable))
        swaps, supports = indicators * (self.search.support_size(best) + 1), 2.0 ** min(indicators, _COUNTABLE)
        patience = _PATIENCE_IF_COSTLY if self.search.refitter.structure.has_costly_refits else _PATIENCE
        return self._effort * min(patience * math.sqrt(swaps), supports - 1)
