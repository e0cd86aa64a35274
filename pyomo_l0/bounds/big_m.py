"""The proof by a mixed-integer solver on the big-M program, with each M implied by the bounds and the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..engines.highs import LinearProgram
from ..engines.mixed_integer import MixedIntegerProgram, MixedIntegerSolver, Settings
from ..numerics.arrays import Array
from ..numerics.least_squares import is_small
from ..numerics.magnitudes import row_max
from ..numerics.nlp import Nlp, Outcome
from ..numerics.problem import Problem, Solution
from ..numerics.tape import Affine
from ..search.refit import Refitter
from ..search.support_program import SupportProgram, implied_bounds

_WIDE = 1e5  # scales; over such a range, a curvature that a solver takes for zero can outweigh rho
_NEARLY_DEPENDENT, _DEPENDENT = 1e-7, 1e-14  # singular values: what a solver takes for zero, and what rounding leaves


@dataclass(frozen=True)
class BigMProof:
    outcome: Outcome
    solution: Solution | None
    bound: float  # infinite if no point exists


def linear_program_of(nlp: Nlp) -> LinearProgram:
    """Returns the problem's linear rows, its bounds, and the linear terms of its objective."""
    matrix, row_lower, row_upper = nlp.linear_rows()
    cost = nlp.linear_objective()
    return LinearProgram(
        cost=cost, matrix=matrix, row_lower=row_lower, row_upper=row_upper, lower=nlp.lower, upper=nlp.upper
    )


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


class BigMProver:
    def __init__(self, refitter: Refitter, lower: Array, upper: Array) -> None:
        """Takes bounds that are known to hold, and may be tighter than the problem's own."""
        self._refitter, problem, nlp = refitter, refitter.problem, refitter.nlp
        self._bounds = implied_bounds(*nlp.linear_rows(), lower, upper)
        every_indicator = np.ones(problem.counting.indicators, dtype=bool)
        self._supports = SupportProgram(problem, is_open=problem.counting.matters, on=every_indicator)

    def entries_beyond(self, size: float) -> Array:
        """Returns the counted entries whose M is at least this large."""
        entries = self._supports.entries
        return entries[(np.abs(self._bounds)[:, entries] >= size).any(axis=0)]

    def is_within_tolerances(self) -> bool:
        return is_within_tolerances(self._refitter.problem, self._bounds)

    def run(self, solver: MixedIntegerSolver, solution: Solution | None, settings: Settings) -> BigMProof:
        """Starts the solver from the solution, and returns its bound and its best point, refitted."""
        nlp, prices = self._refitter.nlp, self._refitter.counting.cost
        program = with_nonlinear_part(self._supports.program(linear_program_of(nlp), self._bounds, prices), nlp)
        found = solver(
            program, replace(settings, start=None if solution is None else self._supports.with_binaries(solution.x))
        )
        if found.outcome is Outcome.INFEASIBLE:
            return BigMProof(found.outcome, None, np.inf)
        bound = found.bound if found.outcome in (Outcome.CONVERGED, Outcome.STOPPED) else -np.inf
        return BigMProof(found.outcome, None if found.x is None else self._refitted(found.x), bound)

    def _refitted(self, values: Array) -> Solution | None:
        """Returns the refit of a solver's point, or None. A big M leaks, so an entry with binary 0 may be needed."""
        problem, refitter = self._refitter.problem, self._refitter.with_grace()
        x, chosen = values[: problem.nlp.tape.size], self._supports.support(values)
        for on in (chosen, chosen | (problem.magnitudes(x) > 0)):
            solution = refitter.accurate(refitter.problem.state_of(on, x), x, np.zeros(problem.nlp.rows))
            if solution is not None and problem.counting.allows(solution.state):
                return solution
        return None
