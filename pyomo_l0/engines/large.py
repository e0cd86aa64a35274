"""Smooth problems that are too large for dense algebra: IPOPT where it can factorise them, else first-order."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Matrix, count_entries
from ..numerics.clock import Clock
from ..numerics.factorisation import MOST_FILL, envelope_order, saddle
from ..numerics.nlp import Nlp, Outcome, Solution
from .first_order import solve_first_order
from .ipopt import solve_ipopt
from .newton import suits_newton

# Beyond this many entries, passing the derivatives to IPOPT costs more than its fewer iterations save.
MOST_ENTRIES_FOR_IPOPT = 2e6
_ENTRIES_FOR_NEWTON = 5e4  # from here alm is the quicker way where it can take Newton steps
_ALWAYS_FACTORISED = 1e5  # entries of a Jacobian for which looking for an ordering is not worth its time
_MUMPS_ADVANTAGE = 5  # its orderings cause about this much less fill than the envelope that we can predict
_TOLERANCE = 1e-10  # a tenth of what feasibility asks for
_LEAST_VARIATION = 1e-8  # scaling the objective up any further would magnify rounding


def fills_in(nlp: Nlp, jacobian: Matrix) -> bool:
    """Whether the KKT matrix is large and has no band or arrow structure."""
    if (nlp.tape.size + nlp.rows) ** 2 / 2 < MOST_FILL or count_entries(jacobian) < _ALWAYS_FACTORISED:
        return False
    fill = envelope_order(saddle(sparse.eye_array(nlp.tape.size), jacobian, 1.0))[1]
    return fill > _MUMPS_ADVANTAGE * MOST_FILL


def solve_large(nlp: Nlp, start: Solution, clock: Clock) -> Solution:
    point = nlp.tape.at(start.x)
    entries, found = count_entries(point.jacobian()), None
    if entries > _ENTRIES_FOR_NEWTON and suits_newton(nlp):
        found = solve_first_order(nlp, start, clock)
        if clock.expired or (found.outcome is Outcome.CONVERGED and nlp.is_feasible(found.x)):
            return found
    if point.hessian_entries() + entries > MOST_ENTRIES_FOR_IPOPT or fills_in(nlp, point.jacobian()[1:]):
        return found or solve_first_order(nlp, start, clock)
    # IPOPT's tolerance is absolute, and the objective may vary by far less than rho.
    objective = nlp.objective_only
    variation = (abs(point.gradient(objective)) + abs(point.hessian_diagonal(objective) * start.x)) @ abs(start.x)
    factor = 1 / float(np.clip(variation, _LEAST_VARIATION, 1.0)) if variation > 0 else 1.0
    return solve_ipopt(nlp, start, _TOLERANCE, clock, extra={"obj_scaling_factor": factor})
