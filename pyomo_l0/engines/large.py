"""Smooth problems that are too large for dense algebra: IPOPT where it can factorise them, else first-order."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Matrix, count_entries, row_range
from ..numerics.clock import Clock
from ..numerics.factorisation import MOST_FILL, envelope_order
from ..numerics.nlp import Nlp, NlpResult, Outcome
from .first_order import solve_first_order
from .ipopt import solve_ipopt
from .newton import suits_newton
from .projection import region_of

# Beyond this many entries, passing the derivatives to IPOPT costs more than its fewer iterations save.
MOST_ENTRIES_FOR_IPOPT = 2e6
HESSIAN_FOR_SPG = 5e4  # entries from which spg is faster than IPOPT, where the projection is easy
_ENTRIES_IN_ALL_ITERATIONS, _FEWEST_ITERATIONS = 1e7, 10
_ENTRIES_FOR_NEWTON = 5e4  # from here alm is the quicker way where it can take Newton steps
_ALWAYS_FACTORISED = 1e5  # entries of a Jacobian for which looking for an ordering is not worth its time
_MUMPS_ADVANTAGE = 5  # its orderings cause about this much less fill than the envelope that we can predict
_TOLERANCE = 1e-10  # a tenth of what feasibility asks for
_LEAST_VARIATION = 1e-8  # scaling the objective up any further would magnify rounding


def fills_in(nlp: Nlp, jacobian: Matrix) -> bool:
    """Whether the KKT matrix is large and has no band or arrow structure. `jacobian` is that of all outputs."""
    if (nlp.tape.size + nlp.rows) ** 2 / 2 < MOST_FILL or count_entries(jacobian) < _ALWAYS_FACTORISED:
        return False
    fill = envelope_order(sparse.eye_array(nlp.tape.size), row_range(jacobian, 1))[1]
    return fill > _MUMPS_ADVANTAGE * MOST_FILL


def _by_ipopt(nlp: Nlp, start: NlpResult, clock: Clock, **extra: float) -> NlpResult:
    """IPOPT's tolerance is absolute, and the objective may vary by far less than rho."""
    point, objective = nlp.tape.at(start.x), nlp.objective_only
    variation = (abs(point.gradient(objective)) + abs(point.hessian_diagonal(objective) * start.x)) @ abs(start.x)
    factor = 1 / float(np.clip(variation, _LEAST_VARIATION, 1.0)) if variation > 0 else 1.0
    return solve_ipopt(nlp, start, _TOLERANCE, clock, extra={"obj_scaling_factor": factor, **extra})


def _by_projections(nlp: Nlp, start: NlpResult, clock: Clock, entries: float) -> NlpResult:
    """Where spg falls short, IPOPT gets as many iterations as a fixed amount of work buys."""
    found, iterations = solve_first_order(nlp, start, clock), int(_ENTRIES_IN_ALL_ITERATIONS / entries)
    if found.outcome is Outcome.CONVERGED or iterations < _FEWEST_ITERATIONS or clock.expired:
        return found
    other = _by_ipopt(nlp, found if found.outcome.usable else start, clock, max_iter=iterations)
    return other if other.outcome in (Outcome.CONVERGED, Outcome.UNBOUNDED) or not found.outcome.usable else found


def solve_large(nlp: Nlp, start: NlpResult, clock: Clock) -> NlpResult:
    in_hessian, found = nlp.tape.at(start.x).hessian_entries(), None
    in_jacobian = count_entries(nlp.tape.at(start.x).jacobian())  # no copy of it is kept during the solve
    if in_hessian > HESSIAN_FOR_SPG and region_of(nlp) is not None:
        return _by_projections(nlp, start, clock, in_hessian)
    if in_jacobian > _ENTRIES_FOR_NEWTON and suits_newton(nlp):
        found = solve_first_order(nlp, start, clock)
        if clock.expired or (found.outcome is Outcome.CONVERGED and nlp.is_feasible(found.x)):
            return found
    if in_hessian + in_jacobian > MOST_ENTRIES_FOR_IPOPT or fills_in(nlp, nlp.tape.at(start.x).jacobian()):
        return found or solve_first_order(nlp, start, clock)
    return _by_ipopt(nlp, start, clock)
