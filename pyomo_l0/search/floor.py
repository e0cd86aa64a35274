"""What anyone could get, and no answer may be worse than: the start, the smooth optimum and an l1 solution."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..engines.first_order import descend_on, solve_priced_slacks
from ..engines.ipopt import solve_ipopt
from ..engines.large import solve_large
from ..engines.presolve import cold_start, solve_reduced
from ..engines.projection import region_of
from ..engines.spg import fixed_prices, iteration_limit
from ..engines.sqp import solve_sqp
from ..numerics.arrays import Array
from ..numerics.nlp import Nlp, Outcome
from ..numerics.slacks import prevailing_slacks
from .refit import Refitter, Solution, best_of
from .rounding import LOOKS_NONZERO, round_iterate
from .smooth_solver import RanOff, is_small

_PLAIN_IPOPT = {"max_iter": 3000, "diverging_iterates_tol": 1e20}  # IPOPT's own defaults, as is the tolerance
_PLAIN_TOLERANCE = 1e-8
_MOST_ENTRIES_UNSCALED = 1e5  # of the Hessian; beyond it, one more solve by IPOPT would dominate the time
_L1_TOLERANCE = 1e-6  # only the support is kept


def _as_ipopt_alone(refitter: Refitter, x: Array) -> Array | None:
    """In the user's units, since the scales decide which local minimum a solver reaches, and whether it does."""
    nlp, units = refitter.nlp, refitter.nlp.units
    if nlp.user_units is None or nlp.tape.at(x).hessian_entries() > _MOST_ENTRIES_UNSCALED:
        return None
    plain = nlp.in_new_units(0 * x, units.variables).with_outputs_times(1 / np.append(units.objective, units.rows))
    solver = partial(solve_ipopt, tolerance=_PLAIN_TOLERANCE, clock=refitter.clock, extra=_PLAIN_IPOPT)
    found = solve_reduced(solver, plain, cold_start(plain, x / units.variables))
    return nlp.clip(found.x * units.variables) if found.outcome.usable else None


def _smooth_optimum(refitter: Refitter, x: Array) -> Array | None:
    free = refitter.without_counts()
    try:
        solution = free.quick(np.ones(free.counting.indicators, dtype=np.int8), x, np.zeros(free.nlp.rows))
    except RanOff:  # the search meets it too, if the counts allow that support
        return None
    return None if solution is None else solution.x


def _split_l1_solution(refitter: Refitter, x: Array, weights: Array) -> Array | None:
    """Each priced variable that can be negative gets a second one for that side."""
    nlp, size = refitter.nlp, len(x)
    falling = np.flatnonzero((weights > 0) & (nlp.lower < 0))
    mapping = sparse.hstack([sparse.eye_array(size), -sparse.eye_array(size, format="csc")[:, falling]], format="csr")

    def split(above: Array, below: Array) -> Array:
        parts = np.append(above, np.maximum(-below[falling], 0.0))
        parts[falling] = np.maximum(parts[falling], 0.0)
        return parts

    tape = nlp.tape.substituted(mapping).plus_linear_objective(np.append(weights, weights[falling]))
    units = replace(nlp.units, variables=np.append(nlp.units.variables, nlp.units.variables[falling]))
    lifted = Nlp(tape, split(nlp.lower, nlp.upper), split(nlp.upper, nlp.lower), nlp.row_lower, nlp.row_upper, units)
    start = cold_start(lifted, split(x, x))
    if refitter.qp is not None and refitter.qp.convex and not len(falling):
        found = solve_sqp(lifted, start, precision=0.0, iterations=1, clock=refitter.clock)
    else:
        found = solve_reduced(partial(solve_large, clock=refitter.clock), lifted, start)
    return mapping @ found.x if found.outcome.usable else None


def _l1_solution(refitter: Refitter, x: Array) -> Array | None:
    """With rho on each magnitude, in the user's units. Without a rho, there is one only for a constant objective."""
    nlp, counting, entries = refitter.nlp, refitter.counting, refitter.problem.entries
    prices = counting.cost if counting.cost.any() or not nlp.is_flat else 1.0 * counting.matters
    weights = np.zeros(len(x))
    weights[:entries] = prices[counting.indicator_of] / nlp.units.variables[:entries]
    if not weights.any():
        return None
    if nlp.is_linear:
        found = refitter.vertex(nlp.lower, nlp.upper, weights[:entries], insist=True)
        return found.x if found.outcome is Outcome.CONVERGED else None
    if (slacks := prevailing_slacks(nlp, entries)) is not None:
        found = solve_priced_slacks(nlp, slacks, weights, x, refitter.clock)
        return found.x if found.outcome.usable else None
    if (region := region_of(nlp, entries)) is None:
        return _split_l1_solution(refitter, x, weights)
    most = iteration_limit({}, nlp.tape.work)
    found = descend_on(nlp, region, fixed_prices(weights), x, tolerance=_L1_TOLERANCE, most=most, clock=refitter.clock)
    return found.x if found.outcome.usable else None


def _solutions_near(refitter: Refitter, x: Array, to_beat: Solution | None, least: float) -> Iterator[Solution | None]:
    """x as it is, and refitted without its tiny entries. `least` is a bound on the smooth objective."""
    nlp, no_multipliers = refitter.nlp, np.zeros(refitter.nlp.rows)
    exact = x if nlp.is_feasible(x) else nlp.polished(x, refitter.clock)
    yield None if exact is None else refitter.accept(exact, no_multipliers)
    on = refitter.problem.magnitudes(x) > LOOKS_NONZERO
    if to_beat is None or least + refitter.counting.cost @ on < to_beat.value:
        with suppress(RanOff):
            yield round_iterate(refitter, x, no_multipliers, on)


def _is_beyond_the_limit(refitter: Refitter, solution: Solution) -> bool:
    """Whether a large problem has used up a max_nonzeros, which its dear dense solutions would break."""
    is_full = any(np.count_nonzero(solution.state[limit.members]) >= limit.most for limit in refitter.counting.limits)
    return is_full and not refitter.nlp.is_linear and not is_small(refitter.nlp, refitter.nlp.tape.size)


def floor_solutions(refitter: Refitter, start: Array, best: Solution | None) -> Iterator[Solution | None]:
    """`best` is the solution so far. It only saves work that could not beat it."""
    if (given := refitter.accept(start, np.zeros(refitter.nlp.rows))) is not None:
        yield given
        if given.beats(best):
            yield refitter.thorough(given.state, given.x, given.multipliers)
    if best is not None and _is_beyond_the_limit(refitter, best):
        return
    least = -np.inf  # the smooth optimum, once it is known to be global
    for method in (_smooth_optimum, _l1_solution, _as_ipopt_alone):
        if refitter.clock.expired or (method is _as_ipopt_alone and least > -np.inf):
            return
        if (x := method(refitter, start)) is None:
            continue
        if method is _smooth_optimum and refitter.is_convex:
            least = float(refitter.nlp.tape.at(x).values[0])
        for solution in _solutions_near(refitter, x, best, least):
            best = best_of([best, solution])
            yield solution
        least = least if best is not None else -np.inf
