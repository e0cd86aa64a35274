"""The proof by a mixed-integer solver on the big-M program, with each M implied by the bounds and the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import repeat

import numpy as np
from scipy import sparse

from ...backends.expressions import SolverRefusal
from ...backends.highs import LinearProgram, LinearSolution
from ...backends.mixed_integer import LARGEST_M, Implication, MixedIntegerProgram, MixedIntegerSolver, Settings
from ...numerics.arrays import Array
from ...numerics.least_squares import is_small
from ...numerics.magnitudes import row_max
from ...numerics.nlp import Nlp, Outcome
from ...numerics.problem import Problem, Solution
from ...numerics.tape import Affine
from ..incumbent import Incumbent
from ..subproblems.refit import Diverged, Refitter
from ..subproblems.support_program import SupportProgram, linear_program_of
from .method import Report, nodes_within

BEYOND_TOLERANCES = (
    "some columns are tiny or nearly dependent, over ranges too wide for its tolerances; give tighter bounds"
)
_WIDE = 1e5  # scales; over such a range, a curvature that a solver takes for zero can outweigh rho
_NEARLY_DEPENDENT, _DEPENDENT = 1e-7, 1e-14  # singular values: what a solver takes for zero, and what rounding leaves


def with_nonlinear_part(linear: LinearProgram, nlp: Nlp) -> MixedIntegerProgram:
    """Returns the program with all that `linear_program_of` leaves out of the problem, but its objective's constant."""
    if nlp.is_linear:
        return MixedIntegerProgram(linear=linear)
    nonlinear = nlp.with_rows(np.flatnonzero(nlp.nonlinear_rows))
    tape = nonlinear.tape.plus_linear_objective(-nlp.linear_objective())
    # PySCIPOpt moves a constant to one side of a range only.
    offset = tape.outputs.offset
    tape = replace(tape, outputs=Affine(tape.outputs.parts, 0 * offset)).pruned()
    lower, upper = nonlinear.row_lower - offset[1:], nonlinear.row_upper - offset[1:]
    return MixedIntegerProgram(linear=linear, tape=tape, row_lower=lower, row_upper=upper)


def entries_beyond(problem: Problem, reach: tuple[Array, Array], size: float) -> Array:
    """Returns the counted entries whose M is at least this large."""
    is_beyond = (np.abs(reach)[:, : problem.entries] >= size).any(axis=0)
    return np.flatnonzero(is_beyond & problem.counting.matters[problem.counting.indicator_of])


def is_within_tolerances(problem: Problem, bounds: tuple[Array, Array]) -> bool:
    """Returns whether a solver's bound can be trusted.

    A solver takes nearly dependent columns for dependent ones. Over a huge range, the difference matters.
    """
    nlp = problem.nlp
    is_wide = (np.abs(bounds) > _WIDE).any(axis=0) & nlp.tape.nonlinear_variables
    wide, has_counted = np.flatnonzero(is_wide), is_wide[: problem.entries].any()
    if not len(wide):
        return True
    maps = [nlp.tape.outputs, *(argument for layer in nlp.tape.layers for argument in layer.arguments)]
    matrix = sparse.vstack([sparse.csr_array(a.parts[0])[:, wide] for a in maps if 0 in a.parts], format="csr")
    matrix = matrix[np.flatnonzero(row_max(matrix))]
    if not is_small(*matrix.shape):
        return not has_counted
    values = np.linalg.svd(matrix.toarray(), compute_uv=False)
    if has_counted:  # any subset of them can be a support, so an exact dependence could hide a near one
        return len(values) == len(wide) and bool(values[-1] > _NEARLY_DEPENDENT * max(values[0], 1.0))
    return not ((values > _DEPENDENT * values[0]) & (values < _NEARLY_DEPENDENT)).any()


class BigMTree:
    """A library's tree on the big-M program. An entry without a moderate M gets an indicator constraint instead."""

    def __init__(
        self,
        name: str,
        solver: MixedIntegerSolver,
        refitter: Refitter,
        incumbent: Incumbent,
        reach: tuple[Array, Array],
    ) -> None:
        self.name, self._solver, self._refitter, self._incumbent, self._reach = name, solver, refitter, incumbent, reach
        every_indicator = np.ones(refitter.counting.indicators, dtype=bool)
        self._supports = SupportProgram(refitter.problem, is_open=refitter.counting.matters, on=every_indicator)
        self._work, self.obstacle, self.shows_log = 0.0, "", False
        self.try_to_refute: Callable[[], None] = lambda: None  # it runs before the library's bound is taken

    def _program(self) -> MixedIntegerProgram:
        nlp, supports, (lower, upper) = self._refitter.nlp, self._supports, self._reach
        reach = np.where(lower > -LARGEST_M, lower, -np.inf), np.where(upper < LARGEST_M, upper, np.inf)
        linear = supports.program(linear_program_of(nlp), reach, self._refitter.counting.cost)
        without_m = entries_beyond(self._refitter.problem, reach, LARGEST_M)
        binaries = supports.binary_columns(without_m)
        implications = [Implication(*pair, 0.0) for pair in zip(binaries.tolist(), repeat(0), without_m.tolist())]
        return replace(with_nonlinear_part(linear, nlp), implications=implications)

    def run(self, work: float, report: Report | None = None) -> None:
        """Starts a tree from the incumbent, unless an earlier one has had as much work."""
        if work <= self._work or self.obstacle:
            return
        self._work, program, incumbent = work, self._program(), self._incumbent
        settings = Settings(
            clock=self._refitter.clock,
            gap=incumbent.least_gap / 2,
            relative_gap=incumbent.rel_gap / 2,
            most_nodes=nodes_within(work, program.linear),
            start=None if incumbent.best is None else self._supports.with_binaries(incumbent.best.x),
            report=report or (lambda *_: None),
            shows_log=self.shows_log,
        )
        try:
            found = self._solver(replace(program, constant=self._refitter.problem.constant), settings)
            if found.x is not None:
                incumbent.offer(self._refitted(found.x), self.name)
        except SolverRefusal as refusal:
            self.obstacle = f"{self.name} gave no bound: {refusal}"
        except Diverged:
            self.obstacle = f"{self.name} found a support on which the objective seems to fall without end"
        else:
            self.try_to_refute()
            self._take_bound(found)

    def _take_bound(self, found: LinearSolution) -> None:
        name, incumbent = self.name, self._incumbent
        bound = np.inf if found.outcome is Outcome.INFEASIBLE else found.bound - self._refitter.problem.constant
        if found.outcome in (Outcome.FAILED, Outcome.UNBOUNDED):
            self.obstacle = f"{name} gave no bound ({found.outcome.value})"
        elif not is_within_tolerances(self._refitter.problem, self._reach):
            self.obstacle = f"the claim of {name} is not repeated: {BEYOND_TOLERANCES}"
        elif not incumbent.offer_bound(bound):
            self.obstacle = f"{name} gave a bound that contradicts this feasible point, so it is not reported"
        elif found.outcome is Outcome.CONVERGED:
            self.obstacle = f"the best point of {name} holds only within its tolerances; tighter bounds would help"

    def _refitted(self, values: Array) -> Solution | None:
        """Returns the refit of a solver's point, or None. A big M leaks, so an entry with binary 0 may be needed."""
        problem, refitter = self._refitter.problem, self._refitter.with_grace()
        x, chosen = values[: problem.nlp.tape.size], self._supports.support(values)
        for on in (chosen, chosen | (problem.magnitudes(x) > 0)):
            solution = refitter.accurate(refitter.problem.state_of(on, x), x, np.zeros(problem.nlp.rows))
            if solution is not None and problem.counting.allows(solution.state):
                return solution
        return None
