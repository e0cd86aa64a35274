"""Why there is no point: proofs of infeasibility, and the model without its sparsity."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from ..engines.large import solve_large
from ..engines.presolve import cold_start, solve_reduced
from ..numerics.arrays import Array, Matrix
from ..numerics.clock import Clock
from ..numerics.nlp import FEASIBILITY, Nlp, Outcome, Solution
from ..numerics.problem import Problem
from .random_starts import random_start

_PROOF_SECONDS = 10.0  # the user has no point either way, and should not wait long for the reason
_LEAST_SECONDS = 0.1  # most proofs need no more, so they are tried even after the time limit
_FURTHER_STARTS = 4  # before a nonlinear model is called infeasible


def linear_part_is_infeasible(nlp: Nlp, clock: Clock) -> bool:
    from scipy.optimize import milp

    options = {"time_limit": min(_PROOF_SECONDS, max(clock.remaining, _LEAST_SECONDS))}
    found = milp(np.zeros(nlp.tape.size), constraints=nlp.linear_rows(), bounds=(nlp.lower, nlp.upper), options=options)
    return bool(found.status == 2)


def no_support_is_feasible(problem: Problem, clock: Clock) -> bool:
    """Whether a mixed-integer linear program proves that the linear rows rule out max_nonzeros and min_size."""
    from scipy.optimize import milp

    nlp, counting, count = problem.nlp, problem.counting, problem.entries
    matrix, row_lower, row_upper = nlp.linear_rows()
    lower, upper = (bound[:count] for bound in _implied_bounds(matrix, row_lower, row_upper, nlp.lower, nlp.upper))
    # Binaries: per entry, whether it is above and whether it is below zero; per unit, whether it is on.
    entries, one = sparse.eye_array(count, nlp.tape.size), sparse.eye_array(count)
    of_units = sparse.csr_array((np.ones(count), (np.arange(count), counting.unit_of)))
    least, (has_lower, has_upper) = counting.min_size, np.isfinite([lower, upper])
    top, bottom = np.where(has_upper, np.maximum(upper, 0), 0), np.where(has_lower, np.minimum(lower, 0), 0)
    members = sparse.csr_array(np.array([limit.units for limit in counting.limits], float).reshape(-1, counting.units))
    blocks = [
        [matrix, None, None, None],
        [entries, sparse.diags_array(-top), sparse.diags_array(least), None],
        [entries, sparse.diags_array(-least), sparse.diags_array(-bottom), None],
        [None, one, one, -of_units],
        [None, None, None, members],
    ]
    free, most = np.full(count, np.inf), [limit.most for limit in counting.limits]
    below = np.concatenate([row_lower, -free, np.where(has_lower, 0, -free), -free, np.zeros(len(most))])
    above = np.concatenate([row_upper, np.where(has_upper, 0, free), free, np.zeros(count), most])
    binaries = np.concatenate([problem.can_rise, problem.can_fall, np.ones(counting.units)])
    found = milp(
        np.zeros(nlp.tape.size + len(binaries)),
        constraints=(sparse.block_array(blocks, format="csr"), below, above),
        integrality=np.append(np.zeros(nlp.tape.size), np.ones(len(binaries))),
        bounds=(np.append(nlp.lower, 0 * binaries), np.append(nlp.upper, binaries)),
        options={"time_limit": min(_PROOF_SECONDS, max(clock.remaining, _LEAST_SECONDS))},
    )
    return bool(found.status == 2)


def _implied_bounds(matrix: Matrix, below: Array, above: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Tightens the bounds by each row on its own, as sum(x) = 1 does for x >= 0."""
    lower, upper, entries = lower.copy(), upper.copy(), sparse.coo_array(matrix)
    entries.eliminate_zeros()
    for factors, limits in ((entries.data, above), (-entries.data, -below)):
        least = factors * np.where(factors > 0, lower[entries.col], upper[entries.col])
        room = (limits - np.bincount(entries.row, least, len(limits)))[entries.row]
        reach = (
            np.nan_to_num((room + least) * (1 + FEASIBILITY * np.sign(room + least)), nan=np.inf, posinf=np.inf)
            / factors
        )
        np.minimum.at(upper, entries.col[factors > 0], reach[factors > 0])
        np.maximum.at(lower, entries.col[factors < 0], reach[factors < 0])
    return lower, upper


def solve_without_sparsity(problem: Problem, clock: Clock) -> Solution:
    """From other starts too if the first fails. It tells why an engine failed."""
    nlp, random = problem.nlp, np.random.default_rng(0)
    solver = partial(solve_large, clock=clock)
    found = solve_reduced(solver, nlp, cold_start(nlp, problem.start))
    for _ in range(_FURTHER_STARTS if nlp.tape.layers else 0):
        if found.outcome not in (Outcome.INFEASIBLE, Outcome.FAILED):
            break
        other = solve_reduced(solver, nlp, cold_start(nlp, random_start(problem, random)))
        found = found if other.outcome is Outcome.FAILED else other
    return found
