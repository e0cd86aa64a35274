"""Ways to a first solution, where the support at which the penalty loop ended has none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.problem import Solution
from ..state import SolveState
from ..subproblems.rounding import round_iterate
from .feasibility_search import feasible_solution


def least_violation(solve: SolveState) -> Iterator[Solution | None]:
    yield feasible_solution(solve.refitter, solve.loop.last.x, solve.loop.last.on, solve.random)


def support_from_highs(solve: SolveState) -> Iterator[Solution | None]:
    """Refits a support that meets the linear rows. If HiGHS proves that none does, the problem is infeasible."""
    none_exists, x, on = solve.feasibility.support
    if none_exists:
        solve.incumbent.offer_bound(np.inf)
    elif x is not None:
        yield round_iterate(solve.refitter, x, np.zeros(solve.problem.nlp.rows), on)
