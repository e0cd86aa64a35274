"""A tabu search over supports. Moves are ranked by the local model, and each is confirmed by a refit."""

from __future__ import annotations

import math

import numpy as np

from .memory import is_same_value
from .move_scores import Scores, score_moves
from .refit import Refitter, Solution
from .smooth_solver import is_small
from .strategies import batch, best_neighbour, flip, kick, squeeze
from .walk import Walk

_STEPS_BETWEEN_KICKS = 20  # by then the walk has left the best support's basin, or will not
_STEPS_BETWEEN_SQUEEZES = 60  # a squeeze costs many refits
_STEPS_AFTER_SQUEEZE = 40  # without drops or kicks, which would undo it before it has paid
_PATIENCE = 4  # steps without a gain, times the square root of the number of swaps
_PATIENCE_IF_DEAR = 0.3  # a step then costs several smooth solves, and gains come in the first few
_COUNTABLE = 20  # up to this many indicators, the number of supports can be the smaller limit


def is_searchable(refitter: Refitter, solution: Solution) -> bool:
    """Whether steps are cheap at this solution, and its objective can guide them."""
    problem = refitter.problem
    guided = problem.nlp.is_flat or problem.nlp.tape.nonlinear_variables[: problem.entries].any()
    return bool(guided) and is_small(problem.nlp, len(problem.columns(solution.state)))


class Search:
    """Decides which strategy takes each step, and when to stop."""

    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float = 1.0) -> None:
        """`effort` scales both the work budget and the number of steps without a gain that end the search."""
        self._walk, self._effort = Walk(refitter, random, effort), effort
        self._idle = 0  # steps since the last gain
        self._squeezed_until = 0

    @property
    def best_of_each_count(self) -> list[Solution]:
        return list(self._walk.by_count.values())

    def has_met(self, solution: Solution) -> bool:
        """Whether a refit on this support gave this value."""
        return is_same_value(self._walk.known_value(solution.state), solution.value)

    def run(self, solution: Solution, goal: float = -math.inf) -> Solution:
        """The best solution found from this one. Stops early at a value below `goal`."""
        walk, best, current = self._walk, solution, solution
        self._idle = self._squeezed_until = 0
        walk.record(solution)
        while self._idle < self._patience(best) and best.value > goal and not walk.exhausted:
            walk.step_from(current)
            self._idle += 1
            scores = score_moves(walk.refitter, current)
            if scores is None:
                break
            current = self._next(current, best, scores) or kick(walk, best) or best
            if current.beats(best):
                best, self._idle = current, 0
        return best

    def _next(self, current: Solution, best: Solution, scores: Scores) -> Solution | None:
        """None when it is time for a kick."""
        walk = self._walk
        if walk.cuts.applies:
            without_room = walk.cuts.excess(current.state, scores) > 0
            if walk.step == 1 or self._idle % _STEPS_BETWEEN_SQUEEZES == 0:
                squeezed = squeeze(walk, current, scores)
                self._squeezed_until = 0 if squeezed is None else walk.step + _STEPS_AFTER_SQUEEZE
                if squeezed is not None:
                    return squeezed
            scores = scores.without(without_room)
        if walk.step < self._squeezed_until:
            scores = scores.without(scores.adds < 0)
        elif self._idle % _STEPS_BETWEEN_KICKS == 0:
            return None
        if current is best and (solution := batch(walk, current, scores)) is not None:
            return solution
        if (
            walk.two_sided.any()
            and (solution := flip(walk, current)) is not None
            and not walk.has_visited(solution.state)
        ):
            return solution
        return best_neighbour(walk, current, best, scores)

    def _patience(self, best: Solution) -> float:
        indicators = self._walk.movable_count
        swaps, supports = indicators * (self._walk.support_size(best) + 1), 2.0 ** min(indicators, _COUNTABLE)
        patience = _PATIENCE_IF_DEAR if self._walk.refitter.is_dear else _PATIENCE
        return self._effort * min(patience * math.sqrt(swaps), supports - 1)
