"""The first alpha and its growth, from the problem's own scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, dense
from ..penalty.penalised import Penalised
from ..search.refit import Refitter

# Above this many counted variables, the smallest eigenvalue costs more than it saves.
_EIGENVALUE_LIMIT = 600
_HEAD_START = 50
_WORK_FOR_TWO_RUNS = 2e5


@dataclass(frozen=True)
class Schedule:
    alpha0: float
    beta: float
    working: Array | None = None  # the units that may leave zero at first; by default all


def first_alpha(penalised: Penalised, x: Array, paper: bool = True) -> float:
    """Just under the alpha at which the penalised problem stops being convex, where there is one.

    For x'Qx and the quadratic p that is 0.95 * sqrt(2 lambda_min(Q)). Without it, alpha makes the price of leaving
    zero a small share of the slope that pays for one nonzero. Unless `paper`, it is never far below that share.
    """
    problem = penalised.problem
    counting, nlp = problem.counting, problem.nlp
    columns = np.flatnonzero(counting.matters[counting.unit_of] & (nlp.lower < nlp.upper)[: problem.entries])
    if not len(columns):
        return 1.0
    point, objective = nlp.tape.at(x), np.eye(1, nlp.rows + 1)[0]
    curvature = abs(point.hessian_diagonal(objective)[columns])
    typical, cost = float(np.median(curvature)), counting.typical_cost or 1.0
    slope = 0.05 * np.sqrt(2 * cost * typical) if typical > 0 else 0.5 * cost
    if typical > 0 and len(columns) <= _EIGENVALUE_LIMIT:
        hessian = dense(nlp.tape.restricted(columns, x).at(x[columns]).hessian(objective))
        least = np.linalg.eigvalsh(hessian)[0]
        if least > 1e-8 * typical:
            convex = 0.95 * np.sqrt(2 * cost * least)
            slope = convex if paper else max(convex, slope)
    return float(slope / np.median(penalised.slope_per_alpha[counting.matters]))


def _head_start(refitter: Refitter, x: Array) -> Array | None:
    """For a dense quadratic problem: the largest entries of its minimum without the l0 term.

    IPOPT would otherwise spend most of the solve on dense factorisations while it moves the others to zero.
    """
    problem, qp = refitter.problem, refitter.qp
    if problem.counting.units < 3 * _HEAD_START or qp is None or not qp.convex or problem.counting.min_size.any():
        return None
    relaxed = refitter.quick(refitter.state_of(problem.counting.matters, x), x, np.zeros(problem.nlp.rows))
    return None if relaxed is None else np.argsort(-problem.magnitudes(relaxed.x), kind="stable")[:_HEAD_START]


def schedules(
    penalised: Penalised, refitter: Refitter, x: Array, alpha0: float | None, beta: float | None, search: bool
) -> list[Schedule]:
    """The runs of the penalty loop. Later ones are for supports that the search cannot improve."""
    first = alpha0 or first_alpha(penalised, x, paper=not search)
    if not search or alpha0 or beta:
        return [Schedule(first, beta or (2.0 if search else 1.1))]
    if penalised.lifted is not None and (units := _head_start(refitter, x)) is not None:
        return [Schedule(2 * first, 2.0, units)]
    # Slow growth can slide into a trivial solution, such as a constant classifier, that fast growth jumps over.
    cheap = penalised.problem.nlp.tape.work < _WORK_FOR_TWO_RUNS
    return [Schedule(first, 2.0), *[Schedule(4 * first, 10.0)] * cheap]
