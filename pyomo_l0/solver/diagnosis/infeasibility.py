"""Proofs that the linear rows leave no point, or no support."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...backends.highs import SMALLEST_ENTRY, Highs, LinearProgram
from ...numerics.arrays import Array, max_abs
from ...numerics.clock import Clock
from ...numerics.nlp import Nlp, Outcome
from ...numerics.problem import Problem
from ...numerics.tolerances import allowed_violation
from ..subproblems.linear_dual import LinearRows, least_violation
from ..subproblems.support_program import SupportProgram, implied_bounds, without_huge

_PROOF_SECONDS = 10.0  # the user should not wait long for a proof that no point exists
_CANCELLED = 1e-13  # of its terms: a sum of a basic solution that is zero but for rounding
_NO_CONTRADICTION = 0.1  # of the tolerance: rows that miss each other by less have a point that counts as feasible
_MOST_MAGNIFIED = 1e6
_MIP_TOLERANCES = {"mip_feasibility_tolerance": 1e-7, "primal_feasibility_tolerance": 1e-7}  # err towards feasible


class SupportAnswer(NamedTuple):
    none_exists: bool
    x: Array | None
    on: Array


def refutes(weights: Array, nlp: Nlp) -> bool:
    """Returns whether this combination of the linear constraints cannot be met within the bounds and the tolerance."""
    matrix, row_lower, row_upper = nlp.linear_rows()
    weights = np.where(abs(weights) > _CANCELLED * max_abs(weights), weights, 0.0)
    violation = least_violation(LinearRows(matrix, row_lower, row_upper), weights, (nlp.lower, nlp.upper))
    units, linear = nlp.units, ~nlp.nonlinear_rows
    allowed = _NO_CONTRADICTION * allowed_violation(abs(matrix) @ np.minimum(units.variables, 1.0), units.rows[linear])
    return bool(violation > abs(weights) @ (allowed + units.rounding[linear]))


def linear_part_is_infeasible(nlp: Nlp, clock: Clock) -> bool:
    return farkas_weights(nlp, clock) is not None


def farkas_weights(nlp: Nlp, clock: Clock) -> Array | None:
    """Returns a combination of the linear rows that proves a conflict, or None. We check HiGHS's multipliers."""
    matrix, row_lower, row_upper = nlp.linear_rows()
    count, give = len(row_lower), sparse.eye_array(len(row_lower))
    if not count:
        return None
    # Beside an offset, a contradiction can be too small for HiGHS's tolerance in scaled units.
    for factor in sorted({1.0, float(np.clip(1 / nlp.units.rows.min(), 1.0, _MOST_MAGNIFIED))}):
        program = LinearProgram(
            cost=np.append(np.zeros(nlp.tape.size), np.ones(2 * count)),
            matrix=sparse.hstack([matrix, give, -give]),
            row_lower=factor * row_lower,
            row_upper=factor * row_upper,
            lower=np.append(factor * nlp.lower, np.zeros(2 * count)),
            upper=np.append(factor * nlp.upper, np.full(2 * count, np.inf)),
        )
        if refutes(weights := Highs(program, clock).solve(_PROOF_SECONDS).multipliers, nlp):
            return np.where(abs(weights) > _CANCELLED * max_abs(weights), weights, 0.0)
    return None


def ask_for_support(problem: Problem, clock: Clock) -> SupportAnswer:
    """Asks HiGHS for a point and its support that meet the linear rows, the counts and min_size.

    The program is a relaxation, so its infeasibility is a proof, and a point is only a suggestion.
    """
    nlp, sparsity = problem.nlp, problem.sparsity
    matrix, row_lower, row_upper = nlp.linear_rows()
    # Rows with entries that HiGHS would drop are left out.
    entries = sparse.coo_array(matrix)
    tiny = entries.row[(entries.data != 0) & (abs(entries.data) <= SMALLEST_ENTRY)]
    kept = np.setdiff1d(np.arange(len(row_lower)), tiny)
    matrix, (row_lower, row_upper) = matrix[kept], without_huge(row_lower[kept], row_upper[kept])
    lower, upper = without_huge(nlp.lower, nlp.upper)
    reach = without_huge(*implied_bounds(matrix, row_lower, row_upper, lower, upper))
    rows = LinearProgram(
        cost=np.zeros(len(lower)), matrix=matrix, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper
    )
    supports = SupportProgram(
        problem, is_open=sparsity.limited | sparsity.sized, on=np.ones(sparsity.indicators, dtype=bool)
    )
    found = Highs(supports.program(rows, reach, np.zeros(sparsity.indicators)), clock, _MIP_TOLERANCES).solve(
        _PROOF_SECONDS
    )
    if found.x is None:
        return SupportAnswer(found.outcome is Outcome.INFEASIBLE, None, supports.on)
    return SupportAnswer(False, found.x[: len(lower)], supports.support(found.x))
