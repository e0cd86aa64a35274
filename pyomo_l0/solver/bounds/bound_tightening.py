"""How far the variables can go in any solution that is as good as the incumbent. That gives each M."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...backends.highs import Highs, LinearProgram
from ...numerics.arrays import Array, max_abs
from ...numerics.nlp import Outcome
from ...numerics.problem import Problem
from ..subproblems.linear_dual import LinearRows, linear_bound
from ..subproblems.refit import Refitter
from ..subproblems.support_program import implied_bounds
from .level_set import level_set_bounds

CUTOFF_MARGIN = 1e-6  # an incumbent is feasible only within a tolerance
_WIDE = 100.0  # scales. Over a wider range, the rounding error of a slope keeps a gap from closing
_LEVEL_SETS = 2  # the second gains from what the first has passed on to the variable of a kink


def _rows_with_cutoff(refitter: Refitter, value: float) -> LinearRows:
    nlp = refitter.nlp
    matrix, lower, upper = nlp.linear_rows()
    if nlp.tape.nonlinear_outputs[0] or value == np.inf:
        return LinearRows(matrix, lower, upper)
    matrix = sparse.vstack([matrix, sparse.csr_array(nlp.linear_objective()[None])], format="csr")
    return LinearRows(matrix, np.append(lower, -np.inf), np.append(upper, value + CUTOFF_MARGIN * (1 + abs(value))))


def propagated_bounds(refitter: Refitter, bounds: tuple[Array, Array], value: float) -> tuple[Array, Array]:
    """Returns the bounds, tightened by each linear row and by an objective of at most this value."""
    rows = _rows_with_cutoff(refitter, value)
    lower, upper = implied_bounds(rows.matrix, rows.lower, rows.upper, *bounds)
    for _ in range(_LEVEL_SETS if value < np.inf and not refitter.structure.is_linear else 0):
        if max(max_abs(lower), max_abs(upper)) > _WIDE and (qp := refitter.structure.dense_qp) is not None:
            lower, upper = implied_bounds(
                rows.matrix, rows.lower, rows.upper, *level_set_bounds(qp, value, lower, upper)
            )
    return lower, upper


def entries_beyond(problem: Problem, reach: tuple[Array, Array], size: float) -> Array:
    """Returns the counted entries whose M is at least this large."""
    is_beyond = (np.abs(reach)[:, : problem.entries] >= size).any(axis=0)
    return np.flatnonzero(is_beyond & problem.sparsity.matters[problem.sparsity.indicator_of])


def optimised_bounds(
    refitter: Refitter, reach: tuple[Array, Array], value: float, columns: Array, huge: float
) -> tuple[Array, Array]:
    """Returns the reach, with a linear program for each side of these columns that is huge, until one stays so."""
    rows, nlp, ends = _rows_with_cutoff(refitter, value), refitter.nlp, np.array(reach)
    zeros = np.zeros(nlp.tape.size)
    program = LinearProgram(
        cost=zeros, matrix=rows.matrix, row_lower=rows.lower, row_upper=rows.upper, lower=nlp.lower, upper=nlp.upper
    )
    highs = Highs(program, refitter.clock, huge=huge)
    for side, place in zip(*np.nonzero(abs(ends[:, columns]) >= huge), strict=True):
        cost, sign = zeros.copy(), 1 - 2 * side
        cost[columns[place]] = sign
        highs.change(cost, nlp.lower, nlp.upper)
        found = highs.solve()
        refitter.work.count_simplex(nlp, found.iterations)
        if found.x is None or found.outcome is not Outcome.CONVERGED:
            break
        least = linear_bound(cost, rows, found.multipliers, (ends[0], ends[1]), found.x)[0]
        if least <= -huge:
            break
        ends[side, columns[place]] = sign * (least - CUTOFF_MARGIN * (1 + abs(least)))
    return ends[0], ends[1]
