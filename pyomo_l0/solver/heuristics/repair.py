"""Ways to a first solution, where the support at which the penalty loop ended has none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.problem import Solution
from ..state import Context
from ..subproblems.rounding import round_iterate
from .feasibility_search import feasible_solution


def least_violation(context: Context) -> Iterator[Solution | None]:
    yield feasible_solution(context.refitter, context.loop.last.x, context.loop.last.on, context.random)


def support_from_highs(context: Context) -> Iterator[Solution | None]:
    """Refits a support that meets the linear rows. If HiGHS proves that none does, the problem is infeasible."""
    none_exists, x, on = context.feasibility.support
    if none_exists:
        context.incumbent.offer_bound(np.inf)
    elif x is not None:
        yield round_iterate(context.refitter, x, np.zeros(context.problem.nlp.rows), on)
