"""A linear program in HiGHS that keeps its basis while cuts are added and dropped."""

from __future__ import annotations

import numpy as np

from ...backends.highs import Highs, LinearProgram, LinearSolution
from ...numerics.arrays import Array, stacked_rows
from ...numerics.clock import Clock
from ...numerics.nlp import Outcome
from ..subproblems.linear_dual import LinearRows
from ..subproblems.work import Work
from .cuts import Cuts

_DUAL_SIMPLEX, _DEVEX = 1, 1  # HiGHS's codes
_OPTIONS = {
    "presolve": "off",
    "simplex_strategy": _DUAL_SIMPLEX,
    "simplex_dual_edge_weight_strategy": _DEVEX,
    "primal_feasibility_tolerance": 1e-9,
}
LEAST_VIOLATION = 3e-9  # more than the simplex method leaves
_OLD_AGE = 10  # a cut is old after this many solves without a multiplier
_OLD_SHARE = 0.2  # old cuts are dropped once they are this share of the rows


class CutPool:
    def __init__(self, program: LinearProgram, work: Work, clock: Clock) -> None:
        self._cost, self._work = program.cost, work
        self._highs = Highs(program, clock, _OPTIONS)
        self.rows = LinearRows(program.matrix, program.row_lower, program.row_upper)
        self.first_cut = len(program.row_lower)  # the cuts follow the program's own rows
        self._ages = np.zeros(0, dtype=int)

    def solve(self, lower: Array, upper: Array, *, is_fresh: bool = False) -> LinearSolution:
        if is_fresh:
            self._highs.forget_basis()
        self._highs.change(self._cost, lower, upper)
        result = self._highs.solve()
        self._work.count_cut_round(self.rows.matrix.nnz, result.iterations)
        if result.outcome is Outcome.CONVERGED:
            self._ages = np.where(result.multipliers[self.first_cut :] == 0, self._ages + 1, 0)
        return result

    def dual_ray(self) -> Array:
        return self._highs.dual_ray()

    def add(self, cuts: Cuts, chosen: Array) -> None:
        chosen = chosen[np.isfinite(cuts.lower[chosen])]
        matrix, lower, upper = cuts.matrix[chosen], cuts.lower[chosen], np.full(len(chosen), np.inf)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._highs.add_rows(matrix, lower, upper)
        stacked = stacked_rows([self.rows.matrix, matrix])
        self.rows = LinearRows(stacked, np.append(self.rows.lower, lower), np.append(self.rows.upper, upper))
        self._ages = np.append(self._ages, np.zeros(len(lower), dtype=int))

    def drop_old_cuts(self, point: Array) -> None:
        """Drops the old cuts that have slack at the last solution, which keeps the basis valid."""
        rows, first_cut = self.rows, self.first_cut
        if np.count_nonzero(self._ages > _OLD_AGE) <= _OLD_SHARE * len(rows.lower):
            return
        is_old = (self._ages > _OLD_AGE) & (rows.matrix @ point - rows.lower > LEAST_VIOLATION)[first_cut:]
        self._highs.delete_rows(first_cut + np.flatnonzero(is_old))
        kept = np.append(np.arange(first_cut), first_cut + np.flatnonzero(~is_old))
        self.rows = LinearRows(rows.matrix[kept], rows.lower[kept], rows.upper[kept])
        self._ages = self._ages[~is_old]
