"""Proofs that the linear rows leave no point, or no support."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..engines.highs import SMALLEST_ENTRY, Highs, LinearProgram
from ..numerics.arrays import Array, Matrix, max_abs
from ..numerics.clock import Clock
from ..numerics.nlp import FEASIBILITY, Nlp, Outcome
from ..numerics.problem import Problem
from ..numerics.tolerances import ROUNDING

_PROOF_SECONDS = 10.0  # the user has no point either way, and should not wait long for the reason
_CANCELLED = 1e-13  # of its terms: a sum of a basic solution that is zero but for rounding
_LARGEST_M = 1e6  # beyond it HiGHS's tolerances decide, so such a bound is left out, which only weakens the proof
_MIP_TOLERANCES = {"mip_feasibility_tolerance": 1e-7, "primal_feasibility_tolerance": 1e-7}  # err towards feasible


def _least_product(weights: Array, lower: Array, upper: Array) -> tuple[float, float]:
    """The least of weights @ x within the bounds, and the magnitude of its terms."""
    terms = weights[weights != 0] * np.where(weights > 0, lower, upper)[weights != 0]
    return float(terms.sum()), float(abs(terms).sum())


def _refutes(weights: Array, nlp: Nlp) -> bool:
    """Whether this combination of the linear rows cannot be met within the bounds: Farkas's lemma."""
    matrix, row_lower, row_upper = nlp.linear_rows()
    weights = np.where(abs(weights) > _CANCELLED * max_abs(weights), weights, 0.0)
    combined = matrix.T @ weights
    combined[abs(combined) <= _CANCELLED * (abs(matrix).T @ abs(weights))] = 0.0
    least, terms = _least_product(combined, nlp.lower, nlp.upper)
    negated_most, limits = _least_product(-weights, row_lower, row_upper)
    rounding = ROUNDING * (terms + limits) + abs(weights) @ nlp.units.rounding[~nlp.nonlinear_rows]
    return bool(least + negated_most > rounding)


def linear_part_is_infeasible(nlp: Nlp, clock: Clock) -> bool:
    """HiGHS minimises the violation, and its multipliers are checked here on the rows as they are."""
    matrix, row_lower, row_upper = nlp.linear_rows()
    count, give = len(row_lower), sparse.eye_array(len(row_lower))
    if not count:
        return False
    program = LinearProgram(
        cost=np.append(np.zeros(nlp.tape.size), np.ones(2 * count)),
        matrix=sparse.hstack([matrix, give, -give]),
        row_lower=row_lower,
        row_upper=row_upper,
        lower=np.append(nlp.lower, np.zeros(2 * count)),
        upper=np.append(nlp.upper, np.full(2 * count, np.inf)),
    )
    found = Highs(program, clock).solve(_PROOF_SECONDS)
    return found.outcome is Outcome.CONVERGED and _refutes(found.multipliers, nlp)


def no_support_is_feasible(problem: Problem, clock: Clock) -> bool:
    """Whether a mixed-integer linear program proves that the linear rows rule out max_nonzeros and min_size."""
    nlp, counting, count = problem.nlp, problem.counting, problem.entries
    matrix, row_lower, row_upper = nlp.linear_rows()
    # Rows with entries that HiGHS would drop are left out too.
    entries = sparse.coo_array(matrix)
    kept = np.setdiff1d(
        np.arange(len(row_lower)), entries.row[(entries.data != 0) & (abs(entries.data) <= SMALLEST_ENTRY)]
    )
    matrix, row_lower, row_upper = matrix[kept], row_lower[kept], row_upper[kept]
    own_lower, own_upper = _without_huge(nlp.lower, nlp.upper)
    row_lower, row_upper = _without_huge(row_lower, row_upper)
    lower, upper = (bound[:count] for bound in _implied_bounds(matrix, row_lower, row_upper, own_lower, own_upper))
    # Binaries: per entry, whether it is above and whether it is below zero; per unit, whether it is on.
    entries, one = sparse.eye_array(count, nlp.tape.size), sparse.eye_array(count)
    of_units = sparse.csr_array((np.ones(count), (np.arange(count), counting.unit_of)))
    least, (has_lower, has_upper) = counting.min_size, np.abs([lower, upper]) <= _LARGEST_M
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
    program = LinearProgram(
        cost=np.zeros(nlp.tape.size + len(binaries)),
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=below,
        row_upper=above,
        lower=np.append(own_lower, 0 * binaries),
        upper=np.append(own_upper, binaries),
        integer=np.arange(nlp.tape.size + len(binaries)) >= nlp.tape.size,
    )
    return Highs(program, clock, _MIP_TOLERANCES).solve(_PROOF_SECONDS).outcome is Outcome.INFEASIBLE


def _without_huge(lower: Array, upper: Array) -> tuple[Array, Array]:
    """HiGHS would compute with a bound of 1e19, and lose every digit of the rows to it."""
    return np.where(abs(lower) <= _LARGEST_M, lower, -np.inf), np.where(abs(upper) <= _LARGEST_M, upper, np.inf)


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
