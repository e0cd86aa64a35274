"""Cores of a linear problem: sets of indicators that cannot all be off, since the constraints then conflict."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...backends.highs import Highs, LinearProgram
from ...numerics.arrays import Array, finite_or_zero
from ...numerics.clock import Clock
from ...numerics.nlp import Outcome
from ...numerics.problem import Problem
from ...numerics.tolerances import FEASIBILITY
from ..subproblems.linear_dual import NO_SLOPE, LinearRows, least_violation, refined
from ..subproblems.support_program import without_huge
from ..subproblems.work import Work

_OPTIONS = {"presolve": "off", "primal_feasibility_tolerance": 1e-9}


class CoreFinder:
    """Finds cores by minimising the largest magnitude among the entries that are off. A vertex gives a small core."""

    def __init__(self, problem: Problem, work: Work, clock: Clock) -> None:
        self._problem, self._work = problem, work
        nlp, entries = problem.nlp, problem.entries
        self._rows = rows = LinearRows(*nlp.linear_rows())
        # After x come the largest magnitude, and a slack for each entry that frees it while its indicator is on.
        rising, falling = np.flatnonzero(nlp.upper[:entries] > 0), np.flatnonzero(nlp.lower[:entries] < 0)
        of_x = sparse.eye_array(entries, nlp.tape.size, format="csr")
        of_slacks = sparse.eye_array(entries, format="csr")
        sides = len(rising) + len(falling)
        magnitudes = sparse.vstack([of_x[rising], -of_x[falling]])
        slacks = sparse.hstack([np.ones((sides, 1)), of_slacks[np.append(rising, falling)]])
        lower, upper = without_huge(nlp.lower, nlp.upper)
        self._program = LinearProgram(
            cost=np.eye(1, nlp.tape.size + 1 + entries, nlp.tape.size)[0],
            matrix=sparse.block_array([[rows.matrix, None], [magnitudes, -slacks]], format="csr"),
            row_lower=np.append(rows.lower, np.full(sides, -np.inf)),
            row_upper=np.append(rows.upper, np.zeros(sides)),
            lower=np.append(lower, np.zeros(1 + entries)),
            upper=np.append(upper, np.full(1 + entries, np.inf)),
        )
        self._highs = Highs(self._program, clock, _OPTIONS)

    def core_outside(self, on: Array) -> Array | None:
        """Returns the mask of a core without any of the indicators `on`, or None if none is proven."""
        problem, program, upper = self._problem, self._program, self._program.upper.copy()
        upper[problem.nlp.tape.size + 1 :][~on[problem.sparsity.indicator_of]] = 0.0
        self._highs.change(program.cost, program.lower, upper)
        result = self._highs.solve()
        if result.outcome is Outcome.FAILED:
            self._highs.forget_basis()
            result = self._highs.solve()
        self._work.count_simplex(problem.nlp, result.iterations)
        if result.x is not None and program.cost @ result.x <= 0:
            return None
        return self._proven_by(result.multipliers[: problem.nlp.rows], on)

    def _proven_by(self, multipliers: Array, on: Array) -> Array | None:
        """Returns the indicators whose entries could satisfy this combination of constraints, if they form a core."""
        problem, nlp = self._problem, self._problem.nlp
        zeros = np.zeros(nlp.tape.size)
        multipliers = refined(zeros, self._rows, multipliers, without_huge(*problem.bounds(on.astype(np.int8))))
        _, slopes, magnitudes = self._rows.lagrangian_terms(multipliers)
        helps = (abs(slopes) > NO_SLOPE * magnitudes) & np.where(slopes > 0, nlp.lower < 0, nlp.upper > 0)
        core = ~on & (problem.sparsity.per_indicator(helps[: problem.entries]) > 0)
        violation = least_violation(self._rows, multipliers, problem.bounds((~core).astype(np.int8)))
        rhs = abs(finite_or_zero(np.where(multipliers > 0, nlp.row_upper, nlp.row_lower)))
        allowed = abs(multipliers) @ (FEASIBILITY * rhs + nlp.units.rounding)
        return core if violation > allowed else None
