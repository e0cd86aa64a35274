"""A library's tree on the big-M program of a continuous problem. The bounds and the constraints imply each M."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...backends.mixed_integer import LARGEST_M, Implication, MixedIntegerProgram
from ...numerics.arrays import Array
from ..state import SolveState
from ..subproblems.support_program import SupportProgram, linear_program_of, with_nonlinear_part
from ..subproblems.work import Work
from .bound_tightening import entries_beyond, optimised_bounds, propagated_bounds
from .branch_and_bound import BranchAndBound
from .library_tree import LibraryTree
from .method import BoundMethod, NoBound, Timing, is_for_the_named_library, is_too_large


def _tightest_bounds(solve: SolveState) -> tuple[Array, Array]:
    """Returns the bounds of all solutions as good as the incumbent. Linear programs tighten those that stay huge."""
    refitter = replace(solve.refitter, work=Work())
    value = solve.incumbent.value
    reach = propagated_bounds(refitter, solve.settings.known_bounds(), value)
    without_m = entries_beyond(solve.problem, reach, LARGEST_M)
    return optimised_bounds(refitter, reach, value, without_m, LARGEST_M) if len(without_m) else reach


class BigMTree(LibraryTree):
    """An entry without a moderate M gets an indicator constraint instead."""

    def __init__(self, solve: SolveState, reach: tuple[Array, Array], library: str | None = None) -> None:
        super().__init__(solve, library)
        sparsity, self._reach = solve.problem.sparsity, reach
        every_indicator = np.ones(sparsity.indicators, dtype=bool)
        self._supports = SupportProgram(solve.problem, is_open=sparsity.matters, on=every_indicator)

    @classmethod
    def create(cls, solve: SolveState, timing: Timing) -> BoundMethod | None:
        if not solve.settings.is_last_form:
            return None
        if is_for_the_named_library(solve, timing):
            return cls._for_a_proof(solve)
        if solve.structure.is_linear:
            return None if is_too_large(solve, timing) else cls._for_a_linear_problem(solve)
        return cls._where_our_tree_falls_short(solve) if timing is Timing.PROOF else None

    @classmethod
    def _for_a_linear_problem(cls, solve: SolveState) -> BigMTree | None:
        """Returns None if a min_size has two sides and no M, since only our own branching can keep that."""
        problem, reach = solve.problem, _tightest_bounds(solve)
        without_m = problem.sparsity.indicator_of[entries_beyond(problem, reach, LARGEST_M)]
        return None if problem.two_sided[without_m].any() else cls(solve, reach)

    @classmethod
    def _for_a_proof(cls, solve: SolveState) -> BigMTree:
        reach = _tightest_bounds(solve)
        unbounded = entries_beyond(solve.problem, reach, math.inf)
        if len(unbounded) and not solve.structure.is_linear:
            raise NoBound("", advice=None, unbounded_entries=tuple(unbounded.tolist()))
        return cls(solve, reach, solve.settings.library)

    @classmethod
    def _where_our_tree_falls_short(cls, solve: SolveState) -> BigMTree | None:
        """Returns the tree for a proof that ours cannot give, or only slowly for lack of bounds."""
        refusal = None
        try:
            if not BranchAndBound.shared(solve).needs_bounds:
                return None
        except NoBound as error:
            refusal = error.obstacle.reason
        try:
            return cls._for_a_proof(solve)
        except NoBound as error:
            if refusal is None:
                return None
            raise NoBound(refusal, None, error.obstacle.unbounded_entries) from None

    def _new_program(self) -> MixedIntegerProgram:
        problem, supports, (lower, upper) = self.solve.problem, self._supports, self._reach
        reach = np.where(lower > -LARGEST_M, lower, -np.inf), np.where(upper < LARGEST_M, upper, np.inf)
        linear = supports.program(linear_program_of(problem.nlp), reach, problem.sparsity.cost)
        without_m = entries_beyond(problem, reach, LARGEST_M)
        pairs = zip(supports.binary_columns(without_m).tolist(), without_m.tolist(), strict=True)
        implications = [Implication(binary, 0, entry, 0.0) for binary, entry in pairs]
        return replace(with_nonlinear_part(linear, problem.nlp), implications=implications, constant=problem.constant)

    def _to_program(self, x: Array) -> Array:
        return self._supports.with_binaries(x)

    def _implied_bounds(self) -> tuple[Array, Array]:
        return self._reach

    def _offer(self, point: Array) -> None:
        """A big M leaks, so an entry whose binary is 0 may be needed."""
        problem, refitter = self.solve.problem, self.solve.refitter.with_grace()
        x, chosen = point[: problem.nlp.tape.size], self._supports.support(point)
        for on in (chosen, chosen | (problem.magnitudes(x) > 0)):
            solution = refitter.accurate(problem.state_of(on, x), x, np.zeros(problem.nlp.rows))
            if solution is not None and problem.sparsity.allows(solution.state):
                self.solve.incumbent.offer(solution, self.name)
                return
