"""The model without its sparsity. It tells whether the model is to blame when an engine fails."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..engines.large import solve_large
from ..engines.presolve import cold_start, solve_reduced
from ..numerics.clock import Clock
from ..numerics.nlp import NlpResult, Outcome
from ..numerics.problem import Problem
from .random_starts import random_start

_FURTHER_STARTS = 4  # before a nonlinear model is called infeasible


def solve_without_sparsity(problem: Problem, clock: Clock) -> NlpResult:
    """From other starts too if the first fails."""
    nlp, random = problem.nlp, np.random.default_rng(0)
    solver = partial(solve_large, clock=clock)
    found = solve_reduced(solver, nlp, cold_start(nlp, problem.start))
    for _ in range(_FURTHER_STARTS if nlp.tape.layers else 0):
        if found.outcome not in (Outcome.INFEASIBLE, Outcome.FAILED):
            break
        other = solve_reduced(solver, nlp, cold_start(nlp, random_start(problem, random)))
        found = found if other.outcome is Outcome.FAILED else other
    return found
