"""The first alpha and its growth, from the problem's own scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, dense
from ..numerics.penalised import Penalised

# Above this many counted variables, the smallest eigenvalue costs more than it saves.
_EIGENVALUE_LIMIT = 600


@dataclass(frozen=True)
class Schedule:
    alpha0: float
    beta: float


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


def schedules(penalised: Penalised, x: Array, alpha0: float | None, beta: float | None, search: bool) -> list[Schedule]:
    """The runs of the penalty loop; the best one is kept."""
    first = alpha0 or first_alpha(penalised, x, paper=not search)
    return [Schedule(first, beta or (2.0 if search else 1.1))]
