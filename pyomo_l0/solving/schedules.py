"""Which runs of the penalty loop a solve makes, given that the search follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.slacks import prevailing_slacks
from ..penalty.first_alpha import first_alpha
from ..penalty.penalised import Penalised
from ..search.refit import Refitter

_PAPER_BETA = 1.1
_BETA_BEFORE_SEARCH = 2.0  # the search repairs more than slow growth avoids
_BETA_FOR_SLACKS = 1.5  # the search repairs little where most rows can give way
# Slow growth can slide into a trivial solution, such as a constant classifier, that fast growth jumps over.
_FAST_ALPHA, _FAST_BETA = 4, 10.0
_WORK_FOR_TWO_RUNS = 2e5  # multiplications in one evaluation, up to which that second run is cheap
_HEAD_START = 50  # entries; more than most supports have, and few enough for a cheap factorisation


@dataclass(frozen=True)
class Schedule:
    alpha0: float
    beta: float
    first_indicators: Array | None = None  # the indicators that may leave zero at first; by default all


def _head_start(refitter: Refitter, x: Array) -> Array | None:
    """For a dense quadratic problem: the largest entries of its minimum without the l0 term.

    IPOPT would otherwise spend most of the solve on dense factorisations while it moves the others to zero.
    """
    problem, qp = refitter.problem, refitter.qp
    if problem.counting.indicators < 3 * _HEAD_START or qp is None or not qp.convex or problem.counting.min_size.any():
        return None
    relaxed = refitter.quick(refitter.state_of(problem.counting.matters, x), x, np.zeros(problem.nlp.rows))
    return None if relaxed is None else np.argsort(-problem.magnitudes(relaxed.x), kind="stable")[:_HEAD_START]


def schedules(
    penalised: Penalised, refitter: Refitter, x: Array, *, alpha0: float | None, beta: float | None, search: bool
) -> list[Schedule]:
    """The runs of the penalty loop. Later ones are for supports that the search cannot improve."""
    first = alpha0 or first_alpha(penalised, x, paper=not search)
    if not search or alpha0 or beta:
        return [Schedule(first, beta or (_BETA_BEFORE_SEARCH if search else _PAPER_BETA))]
    if penalised.lifted is not None and (indicators := _head_start(refitter, x)) is not None:
        # The dense minimum stands in for the first outer iteration.
        return [Schedule(_BETA_BEFORE_SEARCH * first, _BETA_BEFORE_SEARCH, first_indicators=indicators)]
    problem = penalised.problem
    has_slacks = prevailing_slacks(problem.nlp, problem.entries) is not None
    planned = [Schedule(first, _BETA_FOR_SLACKS if has_slacks else _BETA_BEFORE_SEARCH)]
    if problem.nlp.tape.work < _WORK_FOR_TWO_RUNS:
        planned.append(Schedule(_FAST_ALPHA * first, _FAST_BETA))
    return planned
