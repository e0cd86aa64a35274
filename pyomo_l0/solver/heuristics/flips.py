"""A local search over the binaries of a nonlinear problem: each move flips one, and solves for the other variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...backends.highs import LinearProgram
from ...backends.mixed_integer import MixedIntegerProgram, TreeSettings, solve_by_highs
from ...numerics.arrays import Array
from ...numerics.magnitudes import row_max
from ...numerics.problem import Solution
from ..state import SolveState
from ..subproblems.refit import Refitter
from ..subproblems.support_program import linear_program_of

_MOST_REFITS = 60
_NODES = 200  # of the program that finds the nearest assignment


class IntegerAssignments:
    """The linear constraints on the integer variables alone, in the user's units."""

    def __init__(self, refitter: Refitter) -> None:
        integers, nlp = refitter.problem.integers, refitter.nlp
        self._clock = refitter.clock
        assert integers is not None
        program = linear_program_of(nlp)
        is_continuous = ~np.isin(np.arange(nlp.tape.size), integers.columns)
        rows = np.flatnonzero(row_max(program.matrix, 1.0 * is_continuous) == 0)
        matrix = program.matrix[rows][:, integers.columns] / integers.scale
        shift = matrix @ integers.origin
        self._program = LinearProgram(
            cost=np.zeros(len(integers.columns)),
            matrix=matrix.tocsr(),
            row_lower=program.row_lower[rows] + shift,
            row_upper=program.row_upper[rows] + shift,
            lower=integers.rounded(nlp.lower),
            upper=integers.rounded(nlp.upper),
            integer=np.ones(len(integers.columns), dtype=bool),
        )
        self.is_binary = (self._program.lower == 0) & (self._program.upper == 1)

    def nearest_with_flip(self, assignment: Array, flipped: int) -> Array | None:
        """Returns the assignment with this binary flipped and the fewest others, or None. Other integers are fixed."""
        is_free = self.is_binary & (np.arange(len(assignment)) != flipped)
        fixed = np.where(self.is_binary, 1 - assignment, assignment)
        linear = replace(
            self._program,
            cost=is_free * (1 - 2 * assignment),
            lower=np.where(is_free, 0.0, fixed),
            upper=np.where(is_free, 1.0, fixed),
        )
        settings = TreeSettings(clock=self._clock, gap=0.5, most_nodes=_NODES)
        x = solve_by_highs(MixedIntegerProgram(linear=linear), settings).x
        return None if x is None else np.round(x) + 0.0


def flips(solve: SolveState) -> Iterator[Solution]:
    """Yields each better solution of a descent from the incumbent."""
    refitter, best = solve.refitter, solve.best
    problem, integers = refitter.problem, refitter.problem.integers
    assignments = IntegerAssignments(refitter)
    assert integers is not None
    binaries = np.flatnonzero(assignments.is_binary).tolist()
    tried = {integers.rounded(best.x).tobytes()}
    untried = list(binaries)
    while untried and len(tried) <= _MOST_REFITS and not refitter.clock.expired:
        flipped = untried.pop(0)
        assignment = assignments.nearest_with_flip(integers.rounded(best.x), flipped)
        if assignment is None or assignment.tobytes() in tried:
            continue
        tried.add(assignment.tobytes())
        x = best.x.copy()
        x[integers.columns] = (assignment - integers.origin) / integers.scale
        x = np.clip(x, *problem.with_integers_fixed(problem.nlp.lower, problem.nlp.upper, x))
        solution = refitter.accurate(problem.widest_state_at(x), x, 0 * best.multipliers)
        if solution is not None and solution.clearly_beats(best):
            best, untried = solution, [*untried, *(other for other in binaries if other not in untried)]
            yield solution
