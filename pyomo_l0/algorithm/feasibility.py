"""Proofs of infeasibility, and feasible points where the penalty loop found none."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from ..engines.ipopt import solve_ipopt
from ..engines.presolve import cold, solve_reduced
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.nlp import Nlp, Outcome, Solution
from ..numerics.problem import Problem

_PROOF_SECONDS = 10.0


def linear_rows(nlp: Nlp) -> tuple[sparse.csr_array, Array, Array]:
    rows = np.flatnonzero(~nlp.nonlinear_rows)
    matrix = sparse.csr_array(nlp.tape.outputs.parts.get(0, (nlp.rows + 1, nlp.tape.size)))[rows + 1]
    offset = nlp.tape.outputs.offset[rows + 1]
    return matrix, nlp.row_lower[rows] - offset, nlp.row_upper[rows] - offset


def linear_part_is_infeasible(nlp: Nlp, clock: Clock) -> bool:
    from scipy.optimize import milp

    options = {"time_limit": min(_PROOF_SECONDS, max(clock.remaining, 0.1))}
    found = milp(np.zeros(nlp.tape.size), constraints=linear_rows(nlp), bounds=(nlp.lower, nlp.upper), options=options)
    return bool(found.status == 2)


def random_start(problem: Problem, random: np.random.Generator) -> Array:
    """A point around the problem's start, at the distance of the variables' own sizes, where the model is defined."""
    nlp = problem.nlp
    width = np.minimum(nlp.upper - nlp.lower, 1e3)
    for attempt in range(10):
        spread = random.standard_normal(nlp.tape.size) * np.maximum(1.0, abs(problem.start)) * 2.0 ** (1 - attempt)
        x = problem.start + spread
        x = np.where(x < nlp.lower, 2 * nlp.lower - x, np.where(x > nlp.upper, 2 * nlp.upper - x, x))
        if not attempt:
            x = np.where(width < 1e3, nlp.lower + width * random.random(len(x)), x)
        if nlp.tape.at(nlp.clip(x)).defined:
            return nlp.clip(x)
    return problem.start


def relax(problem: Problem, clock: Clock) -> Solution:
    """Solves the model without its sparsity, from other starts too if that fails. It tells why an engine failed."""
    nlp, random = problem.nlp, np.random.default_rng(0)
    solver = partial(solve_ipopt, tolerance=1e-9, clock=clock, extra={})
    found = solve_reduced(solver, nlp, cold(nlp, problem.start))
    for _ in range(4 if nlp.tape.layers else 0):
        if found.outcome not in (Outcome.INFEASIBLE, Outcome.FAILED):
            break
        other = solve_reduced(solver, nlp, cold(nlp, random_start(problem, random)))
        found = found if other.outcome is Outcome.FAILED else other
    return found
