"""A linear program in HiGHS that keeps its basis while cuts come and go."""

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
_OLD, _SPARE = (
    10,
    0.2,
)  # a cut goes after this many solves without a multiplier, once such cuts are this share of the rows


class CutPool:
    def __init__(self, program: LinearProgram, work: Work, clock: Clock) -> None:
        self._cost, self._work, self._highs = program.cost, work, Highs(program, clock, _OPTIONS)
        self.rows = LinearRows(program.matrix, program.row_lower, program.row_upper)
        self.first_cut = len(program.row_lower)  # the cuts follow the program's own rows
        self._ages = np.zeros(0, dtype=int)

    def solve(self, lower: Array, upper: Array, *, is_fresh: bool = False) -> LinearSolution:
        if is_fresh:
            self._highs.forget_basis()
        self._highs.change(self._cost, lower, upper)
        found = self._highs.solve()
        self._work.count_cut_round(self.rows.matrix.nnz, found.iterations)
        if found.outcome is Outcome.CONVERGED:
            self._ages = np.where(found.multipliers[self.first_cut :] == 0, self._ages + 1, 0)
        return found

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
        """Drops those that have slack at the last solution, so that its basis stays valid."""
        rows, first_cut = self.rows, self.first_cut
        if np.count_nonzero(self._ages > _OLD) <= _SPARE * len(rows.lower):
            return
        is_old = (self._ages > _OLD) & (rows.matrix @ point - rows.lower > LEAST_VIOLATION)[first_cut:]
        self._highs.delete_rows(first_cut + np.flatnonzero(is_old))
        kept = np.append(np.arange(first_cut), first_cut + np.flatnonzero(~is_old))
        self.rows, self._ages = LinearRows(rows.matrix[kept], rows.lower[kept], rows.upper[kept]), self._ages[~is_old]
