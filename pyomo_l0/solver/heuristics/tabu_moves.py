"""The moves of the tabu search. Each returns a solution, or None if it has nothing to offer."""

from __future__ import annotations

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Solution
from ..subproblems.move_scores import Move, Scores
from .local_search import LocalSearch

_MOVES_CONSIDERED = 40  # many of the best lead to supports that were visited
# The fewest and the most refits in one step: cheap QPs with exact scores, or costly refits with rough ones.
_TRIES_IF_EXACT, _TRIES_IF_ROUGH = (1, 24), (3, 8)
_TIE = 1e-9  # scores and refits agree to about this, in units of rho
# The longest random part of a tabu tenure. It is at most a third of the indicators on that side, so that moves remain.
_LONGEST_OUT, _LONGEST_IN = 10, 6

_LOSS_POWERS = (1.0, 0.0, 0.0)  # powers of a swap's loss: one try prefers cheap swaps, then two ignore the loss
_SQUEEZED_ADDS = 5  # one of the best adds is chosen at random, so that a later squeeze differs
_NO_INDICATORS = np.zeros(0, dtype=int)


def _changed(
    search: LocalSearch, solution: Solution, *, drops: Array | int, adds: Array | int, values: float
) -> tuple[Array, Array]:
    """Returns the state after a move, and a point to refit it from."""
    state, x = solution.state.copy(), solution.x.copy()
    state[drops], state[adds] = 0, 1
    if not search.sparsity.has_groups:
        x[adds] = values
        if search.sparsity.is_combinatorial:
            state[adds] = np.where(x[adds] * search.sparsity.min_size[adds] < 0, -1, 1)
    return state, x


def _with_implied_changes(search: LocalSearch, current: Solution, state: Array, x: Array, scores: Scores) -> Array:
    """Returns the state after the further adds and drops that the side constraints need, chosen by their scores."""
    on, loss = state != 0, np.zeros(len(state))
    loss[scores.drops[:-1]], loss[scores.adds[:-1]] = scores.changes[:-1, -1], scores.changes[-1, :-1]
    repaired = search.sparsity.rows.repaired(on, search.movable & (state == current.state), loss)
    return current.state if repaired is None else search.problem.state_of(repaired, x)


def best_neighbour(search: LocalSearch, current: Solution, best: Solution, scores: Scores) -> Solution | None:
    """Returns the best add, drop or swap that is allowed and leads somewhere new, even if it is worse."""
    tabu = search.tabu()
    misses_best = scores.changes >= best.value - current.value
    scores = scores.without((tabu[scores.drops, None] | tabu[scores.adds]) & misses_best)
    exact = search.problem.nlp.is_qp and not search.sparsity.has_groups
    fewest, most = _TRIES_IF_EXACT if exact else _TRIES_IF_ROUGH
    chosen: tuple[Solution, Move] | None = None
    tried, to_beat = 0, math.inf
    for move in scores.best(_MOVES_CONSIDERED):
        if tried >= most or (tried >= fewest and current.value + move.change >= to_beat - _TIE) or search.exhausted:
            break
        drops, adds = (_NO_INDICATORS if indicator < 0 else indicator for indicator in (move.drop, move.add))
        state, x = _changed(search, current, drops=drops, adds=adds, values=move.value)
        if search.sparsity.side_constraints is not None:
            state = _with_implied_changes(search, current, state, x, scores)
        if search.has_visited(state) or search.known_value(state) >= to_beat:
            continue
        solution, tried = search.refit(state, x, current), tried + 1
        if solution is None or not solution.value < to_beat:
            continue
        if not solution.beats(best) and search.has_visited(solution.state):
            search.mark_visited(state)
        elif solution.beats(best) or not (tabu[move.drop] or tabu[move.add]):
            chosen, to_beat = (solution, move), solution.value
    if chosen is None:
        return None
    solution, move = chosen
    inside = search.support_size(solution)
    outside = int(np.count_nonzero(search.movable)) - inside
    search.forbid(move.drop, 2 + int(search.random.integers(min(_LONGEST_OUT, outside // 3) + 1)))
    search.forbid(move.add, 1 + int(search.random.integers(min(_LONGEST_IN, inside // 3) + 1)))
    return solution


def squeeze(search: LocalSearch, current: Solution, scores: Scores) -> Solution | None:
    """Adds an indicator whose min_size has no room, and makes room by swaps: cheap ones, or else the most effective."""
    best_adds = np.argsort(scores.changes[-1])[:_SQUEEZED_ADDS]
    best_adds = best_adds[scores.changes[-1, best_adds] < np.inf]
    if not len(best_adds):
        return None
    for power in _LOSS_POWERS:
        losses, state = scores.changes[:, :-1], current.state.copy()
        losses = np.where(losses < np.inf, (losses - losses.min() + _TIE) ** power, np.inf)
        row, column = -1, search.random.choice(best_adds)
        while losses[row, column] < np.inf:
            state[scores.adds[column]] = -1 if scores.values[row, column] < 0 else 1
            losses[row] = losses[:, column] = np.inf
            if (solution := search.refit(state, current.x, current)) is not None:
                return None if row < 0 else solution
            left = search.cuts.excess(state, scores)
            relief = (left[-1, -1] - left)[:, :-1]
            if not (relief > 0).any():
                break
            row, column = divmod(int(np.argmin(np.where(relief > 0, losses / relief, np.inf))), losses.shape[1])
            state[scores.drops[row]] = 0
    return None
