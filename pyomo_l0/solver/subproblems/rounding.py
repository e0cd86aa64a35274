"""Rounds the penalty loop's last iterate to a feasible point with exact zeros."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Problem, Solution
from .min_size_cuts import MinSizeCuts
from .refit import Refitter


def undefined_at_zero(problem: Problem, x: Array) -> Array:
    """Returns the indicators that a term such as log(x) needs to be on. The model must be defined at x."""
    needed = np.zeros(problem.sparsity.indicators, dtype=bool)
    pending = [] if problem.nlp.tape.is_quadratic else [np.flatnonzero(~problem.always_on)]
    while pending:
        indicators = pending.pop()
        trial = x.copy()
        trial[: problem.entries][np.isin(problem.sparsity.indicator_of, indicators)] = 0.0
        if not len(indicators) or problem.nlp.tape.at(trial).defined:
            continue
        if len(indicators) == 1:
            needed[indicators] = True
        else:
            pending += np.array_split(indicators, 2)
    return needed


def within_limits(problem: Problem, on: Array, priority: Array) -> Array:
    """Returns `on`, changed to satisfy the cardinality constraints and any side constraints.

    The indicators of highest priority fill a min_nonzeros, and those of lowest priority leave a max_nonzeros.
    """
    on, sparsity = on.copy(), problem.sparsity
    priority = np.where(problem.always_on, np.inf, priority)
    if sparsity.side_constraints is not None:
        return _within_side_constraints(problem, on, priority)
    needed = np.zeros(len(on), dtype=bool)
    for at_least in sparsity.min_nonzeros:
        members = np.flatnonzero(at_least.members & ~problem.never_on)
        needed[members[np.lexsort((-priority[members], ~on[members]))[: at_least.least]]] = True
    on |= needed
    for at_most in sparsity.max_nonzeros:
        members = np.flatnonzero(on & at_most.members)
        kept_first = np.lexsort((-priority[members], ~(needed | problem.always_on)[members]))
        on[members[kept_first[at_most.most :]]] = False
    return on


def _within_side_constraints(problem: Problem, on: Array, priority: Array) -> Array:
    """Returns a mask near `on` that satisfies the cardinality and side constraints, or `on` if none is found."""
    constraints = problem.sparsity.rows
    rank = np.argsort(np.argsort(priority, kind="stable")) / len(on)
    on = (on | problem.always_on) & ~problem.never_on
    loss = np.where(on, 1 + rank, 1 - rank / 2)
    repaired = constraints.repaired(on, problem.movable, loss)
    if repaired is None:
        repaired = constraints.cheapest(np.where(on, -loss, loss), problem.always_on, ~problem.never_on)
    return on if repaired is None else repaired


def round_iterate(refitter: Refitter, x: Array, multipliers: Array, on: Array) -> Solution | None:
    """Refits on the indicators `on`. While that fails, adds the largest of the others, twice as many each time."""
    problem = refitter.problem
    needed = undefined_at_zero(problem, x)
    priority = np.where(needed, np.inf, problem.magnitudes(x))
    on = within_limits(problem, on | needed | problem.always_on, priority)
    others = np.flatnonzero(~on)[np.argsort(-priority[~on], kind="stable")]
    added, cuts = 0, MinSizeCuts(refitter)
    while problem.sparsity.allows(on) and not refitter.clock.expired:
        support = refitter.problem.state_of(on, x)
        solution = None if cuts.rules_out(support) else refitter.accurate(support, x, multipliers)
        if solution is not None or added >= len(others):
            return solution
        added = max(1, 2 * added)
        on[others[:added]] = True
    return None
