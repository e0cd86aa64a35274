"""The alpha_0 of step 1, from the problem's own scales."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, dense
from .penalised import Penalised

_EIGENVALUE_LIMIT = 600  # above this many counted variables, the smallest eigenvalue costs more than it saves
_SINGULAR = 1e-8  # an eigenvalue below this share of a typical curvature may be rounding
_JUST_CONVEX = 0.95  # the paper's choice
_SHARE_OF_SLOPE = 0.05  # low enough that every entry that could gain more than its cost leaves zero
_SHARE_OF_RHO = 0.5  # without curvature: an entry of its natural size then pays half of its cost


def first_alpha(penalised: Penalised, x: Array, paper: bool = True) -> float:
    """Returns an alpha just under the one at which the penalised problem stops being convex, if there is one.

    For x'Qx and the quadratic p that is 0.95 * sqrt(2 lambda_min(Q)). Without strict convexity, alpha makes the l1
    weight at zero a small share of the slope at which a nonzero gains its cost. Unless `paper`, the l1 weight is
    never below that share.
    """
    problem = penalised.problem
    sparsity, nlp = problem.sparsity, problem.nlp
    columns = np.flatnonzero(sparsity.matters[sparsity.indicator_of] & (nlp.lower < nlp.upper)[: problem.entries])
    if not len(columns):
        return 1.0
    point, objective = nlp.tape.at(x), nlp.objective_only
    curvature = abs(point.hessian_diagonal(objective)[columns])
    typical, cost = float(np.median(curvature)), sparsity.typical_cost or 1.0
    slope = _SHARE_OF_SLOPE * np.sqrt(2 * cost * typical) if typical > 0 else _SHARE_OF_RHO * cost
    if typical > 0 and len(columns) <= _EIGENVALUE_LIMIT:
        hessian = dense(nlp.tape.restricted(columns, x).at(x[columns]).hessian(objective))
        least = np.linalg.eigvalsh(hessian)[0]
        if least > _SINGULAR * typical:
            convex = _JUST_CONVEX * np.sqrt(2 * cost * least)
            slope = convex if paper else max(convex, slope)
    return float(slope / np.median(penalised.slope_per_alpha[sparsity.matters]))
