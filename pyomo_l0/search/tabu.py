"""A tabu search over supports. Moves are ranked by the local model, and each is confirmed by a refit."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.arrays import Array
from ..numerics.problem import Problem
from .min_size_cuts import Crowding
from .move_scores import Scores, score_moves
from .refit import Fit, Refitter
from .rounding import within_limits
from .smooth_solver import is_small

_STEPS_BETWEEN_KICKS = 20
_BATCH = 6  # from this many promising adds or drops on, they are tried together


def work_budget(problem: Problem) -> float:
    """In the units of Refitter.work: a floor for small problems, then growing with the size of the data."""
    return 3e4 + 0.01 * problem.nlp.tape.work


def is_searchable(refitter: Refitter, fit: Fit) -> bool:
    """Whether steps are cheap at this fit, and its objective can guide them."""
    problem = refitter.problem
    guided = problem.nlp.is_flat or problem.nlp.tape.nonlinear_variables[: problem.entries].any()
    return bool(guided) and is_small(problem.nlp, len(problem.columns(fit.state)))


class Search:
    def __init__(self, refitter: Refitter, random: np.random.Generator, effort: float = 1.0) -> None:
        """`effort` scales both the work budget and the number of steps without a gain that end the search."""
        self.refitter, self.problem, self.counting = refitter, refitter.problem, refitter.counting
        self.random, self.effort = random, effort
        self.movable = self.counting.matters & ~self.problem.always_on & ~self.problem.never_on
        self.by_count: dict[int, Fit] = {}  # the best fit met for each number of nonzeros
        self._last_work = refitter.work + effort * work_budget(self.problem)
        self._values: dict[int, float] = {}
        self._visited: set[int] = set()
        self._tabu_until = np.zeros(self.counting.units + 1, dtype=int)
        self._step, self._count = 0, int(np.count_nonzero(self.movable))
        self._crowding = Crowding(refitter)

    @property
    def exhausted(self) -> bool:
        return self.refitter.work > self._last_work or self.refitter.clock.expired

    def run(self, fit: Fit, goal: float = -math.inf) -> Fit:
        """The best fit found from this one. Stops early at a value below `goal`."""
        best = current = fit
        idle = crowded_until = 0
        self._record(fit)
        while idle < self._patience(best) and best.value > goal and not self.exhausted:
            self._visited.add(hash(current.state.tobytes()))
            self._step, idle = self._step + 1, idle + 1
            scores = score_moves(self.refitter, current)
            if scores is None:
                break
            following = None
            if self._crowding.applies:
                blocked = self._crowding.excess(current.state, scores) > 0
                if self._step == 1 or idle % (3 * _STEPS_BETWEEN_KICKS) == 0:
                    following = self._squeeze(current, scores)
                    crowded_until = self._step + 2 * _STEPS_BETWEEN_KICKS * (following is not None)
                scores.changes[blocked] = np.inf
            if self._step < crowded_until:
                scores.changes[:, -1] = np.inf  # a drop would undo the squeeze before it has paid
            if following is None and (idle % _STEPS_BETWEEN_KICKS or self._step < crowded_until):
                following = (current is best and self._batch(current, scores)) or self._move(current, best, scores)
            current = following or self._kick(best) or best
            if current.beats(best):
                best, idle = current, 0
        return best

    def _patience(self, best: Fit) -> float:
        count, support = self._count, int(np.count_nonzero(best.state[self.movable]))
        return self.effort * min(4 * math.sqrt(count * (support + 1)), 2.0 ** min(count, 20) - 1)

    def _record(self, fit: Fit) -> None:
        count = int(np.count_nonzero(self.problem.magnitudes(fit.x)))
        if fit.beats(self.by_count.get(count)):
            self.by_count[count] = fit

    def _refit(self, state: Array, x: Array, near: Fit) -> Fit | None:
        fit = None if self._crowding.rules_out(state) else self.refitter.quick(state, x, near.multipliers)
        self._values[hash(state.tobytes())] = math.inf if fit is None else fit.value
        if fit is None:
            self._crowding.learn(state)
        else:
            self._record(fit)
        return fit

    def _changed(self, fit: Fit, drops: Array | int, adds: Array | int, values: Array | float) -> tuple[Array, Array]:
        state, x = fit.state.copy(), fit.x.copy()
        state[drops], state[adds] = 0, 1
        if not self.counting.has_groups:
            x[adds] = values
            if self.counting.is_combinatorial:
                state[adds] = np.where(x[adds] * self.counting.min_size[adds] < 0, -1, 1)
        return state, x

    def _move(self, current: Fit, best: Fit, scores: Scores) -> Fit | None:
        """The best allowed neighbour that was not visited yet, even if it is worse."""
        is_tabu = self._tabu_until > self._step
        changes = scores.changes
        changes[(is_tabu[scores.drops, None] | is_tabu[scores.adds]) & (changes >= best.value - current.value)] = np.inf
        reliable = self.refitter.nlp.is_qp and not self.counting.has_groups
        fewest, most = (1, 24) if reliable else (3, 8)
        none = scores.drops[:0]
        chosen: tuple[Fit, int, int] | None = None
        tried = 0
        for change, drop, add, value in scores.best(40):
            to_beat = math.inf if chosen is None else chosen[0].value
            if tried >= most or (tried >= fewest and current.value + change >= to_beat - 1e-9) or self.exhausted:
                break
            state, x = self._changed(current, none if drop < 0 else drop, none if add < 0 else add, value)
            key = hash(state.tobytes())
            if key in self._visited or self._values.get(key, -math.inf) >= to_beat:
                continue
            fit, tried = self._refit(state, x, current), tried + 1
            if fit is not None and fit.value < to_beat:
                if not fit.beats(best) and hash(fit.state.tobytes()) in self._visited:
                    self._visited.add(key)
                elif fit.beats(best) or not (is_tabu[drop] or is_tabu[add]):
                    chosen = fit, drop, add
        if chosen is None:
            return None
        fit, drop, add = chosen
        support = int(np.count_nonzero(fit.state[self.movable]))
        outside = self._count - support
        self._tabu_until[drop] = self._step + 2 + self.random.integers(min(10, outside // 3) + 1)
        self._tabu_until[add] = self._step + 1 + self.random.integers(min(6, support // 3) + 1)
        self._tabu_until[-1] = 0
        return fit

    def _batch(self, current: Fit, scores: Scores) -> Fit | None:
        """Far from a good support, one refit for many moves saves most of the steps."""
        dropping = scores.changes[:, -1].min() < scores.changes[-1].min()
        changes, none = (scores.changes[:, -1] if dropping else scores.changes[-1]), scores.drops[:0]
        order, count = np.argsort(changes, kind="stable"), np.count_nonzero(changes < 0)
        while count >= _BATCH and not self.exhausted:
            chosen = order[: count // 2]
            moves = (scores.drops[chosen], none, 0.0) if dropping else (none, scores.adds[chosen], 0.0)
            state, x = self._changed(current, *moves)
            state = self.refitter.state_of(state != 0, x)
            fit = self._refit(state, x, current) if self.counting.allows(state) else None
            if fit is not None and fit.value < current.value + 1.5 * changes[chosen[0]]:
                return fit
            count //= 3
        return None

    def _squeeze(self, current: Fit, scores: Scores) -> Fit | None:
        """Adds a unit for which there is no room, and makes room by swaps: cheap ones, or else the most effective."""
        best_adds = np.argsort(scores.changes[-1])[:5]
        best_adds = best_adds[scores.changes[-1, best_adds] < np.inf]
        for thrift in (1.0, 0.0, 0.0) if len(best_adds) else ():
            prices, state = scores.changes[:, :-1].copy(), current.state.copy()
            prices = np.where(prices < np.inf, (prices - prices.min() + 1e-9) ** thrift, np.inf)
            row, column = -1, self.random.choice(best_adds)
            while prices[row, column] < np.inf:
                state[scores.adds[column]] = -1 if scores.values[row, column] < 0 else 1
                prices[row] = prices[:, column] = np.inf
                if (fit := self._refit(state, current.x, current)) is not None:
                    return None if row < 0 else fit
                left = self._crowding.excess(state, scores)
                relief = (left[-1, -1] - left)[:, :-1]
                if not (relief > 0).any():
                    break
                row, column = divmod(int(np.argmin(np.where(relief > 0, prices / relief, np.inf))), prices.shape[1])
                state[scores.drops[row]] = 0
        return None

    def _kick(self, best: Fit) -> Fit | None:
        """Exchanges a random part of the best support, and holds the exchange for a few steps."""
        on, random = best.state != 0, self.random
        inside, outside = np.flatnonzero(on & self.movable), np.flatnonzero(~on & self.movable)
        for _ in range(5):
            count = random.integers(1, 3 + min(len(inside) // 2, 8))
            drops = random.permutation(inside)[:count]
            adds = random.permutation(outside)[: max(0, len(drops) + random.integers(-1, 3))]
            trial, x = on.copy(), best.x.copy()
            trial[drops], trial[adds] = False, True
            trial = within_limits(self.problem, trial, random.random(len(trial)))
            # Zero can be a stationary point of the added entries.
            added = np.flatnonzero((trial & ~on)[self.counting.unit_of])
            sides = np.where(self.problem.can_fall & self.problem.can_rise, 0, 1 - 2 * self.problem.can_fall)[added]
            x[added] = np.where(sides, sides, random.choice([-1, 1], len(added))) * random.uniform(0.01, 1, len(added))
            fit = None if self.exhausted else self._refit(self.refitter.state_of(trial, x), x, best)
            if fit is not None:
                self._tabu_until[:] = 0
                self._tabu_until[drops] = self._step + random.integers(2, _STEPS_BETWEEN_KICKS // 2, len(drops))
                return fit
        return None
