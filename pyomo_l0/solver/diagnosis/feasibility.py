"""Whether the model itself has a feasible point. Each question is put to a solver once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...numerics.nlp import NlpResult, Outcome
from ..subproblems.random_starts import random_start
from ..subproblems.refit import Refitter
from .infeasibility import SupportAnswer, ask_for_support, linear_part_is_infeasible

_FURTHER_STARTS = 4  # before a nonlinear model is called infeasible


class ModelFeasibility:
    def __init__(self, refitter: Refitter) -> None:
        self._refitter, self._problem, self._clock = refitter, refitter.problem, refitter.clock

    @cached_property
    def linear_rows_contradict(self) -> bool:
        return linear_part_is_infeasible(self._problem.nlp, self._clock)

    @cached_property
    def support(self) -> SupportAnswer:
        """HiGHS's answer to whether any support satisfies the linear and cardinality constraints, and min_size."""
        return ask_for_support(self._problem, self._clock)

    @cached_property
    def relaxation(self) -> NlpResult:
        """The smooth problem without sparsity, solved from the start, and from random points if that fails."""
        problem, random = self._problem, np.random.default_rng(0)
        result = self._solved_from(problem.start)
        if not problem.nlp.tape.layers:  # a linear problem needs no other start
            return result
        for _ in range(_FURTHER_STARTS):
            if result.is_feasible or result.outcome not in (Outcome.INFEASIBLE, Outcome.FAILED):
                break
            other = self._solved_from(random_start(problem, random))
            if other.outcome is not Outcome.FAILED:
                result = other
        return result

    @property
    def seems_infeasible(self) -> bool:
        """Whether the linear constraints conflict, or every local solve has ended at an infeasible point."""
        if self.linear_rows_contradict:
            return True
        return self.relaxation.outcome is Outcome.INFEASIBLE and not self.relaxation.is_feasible

    def _solved_from(self, x: Array) -> NlpResult:
        nlp = self._problem.nlp
        return self._refitter.solve_within(nlp.lower, nlp.upper, x, np.zeros(nlp.rows), accurate=True)
