"""The big-M program of a problem's linear rows: for neighbourhoods, for a first support, and for proofs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..engines.highs import LinearProgram
from ..numerics.arrays import Array, Matrix
from ..numerics.nlp import Nlp
from ..numerics.problem import Problem
from ..numerics.tolerances import FEASIBILITY

_PASSES = 3  # of bound tightening: enough for x <= t, sum(t) <= 1 and the like
_HUGE = 1e6  # beyond it HiGHS's tolerances decide


def without_huge(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Relaxes the bounds that HiGHS would compute with, and lose every digit of the rows to."""
    return np.where(abs(lower) <= _HUGE, lower, -np.inf), np.where(abs(upper) <= _HUGE, upper, np.inf)


def implied_bounds(matrix: Matrix, below: Array, above: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Tightens the bounds by each row on its own, as sum(x) = 1 does for x >= 0. They err on the wide side."""
    lower, upper, entries = lower.copy(), upper.copy(), sparse.coo_array(matrix)
    entries.eliminate_zeros()
    row, column = entries.row, entries.col
    for factors, limits in ((entries.data, above), (-entries.data, -below)) * _PASSES:
        least = factors * np.where(factors > 0, lower[column], upper[column])
        endless = ~np.isfinite(least)
        least[endless] = 0.0
        slack = limits - np.bincount(row, least, len(limits))
        room = slack + FEASIBILITY * (abs(limits) + np.bincount(row, abs(least), len(limits)))
        others_end = np.bincount(row, endless, len(limits))[row] == endless
        reach = np.where(others_end, room[row] + least, np.inf) / factors
        np.minimum.at(upper, column[factors > 0], reach[factors > 0])
        np.maximum.at(lower, column[factors < 0], reach[factors < 0])
    return lower, upper


def linear_program_of(nlp: Nlp) -> LinearProgram:
    """Returns the problem's linear rows, its bounds, and the linear terms of its objective."""
    matrix, row_lower, row_upper = nlp.linear_rows()
    cost = nlp.linear_objective()
    return LinearProgram(
        cost=cost, matrix=matrix, row_lower=row_lower, row_upper=row_upper, lower=nlp.lower, upper=nlp.upper
    )


class SupportProgram:
    """After the variables come the binaries: whether each open indicator is on, then the side of each min_size.

    The others keep their place in `on`, and the bounds must say so. An open entry is tied to its binary on each
    side on which its `reach` is finite. Without that the program is a relaxation.
    """

    def __init__(self, problem: Problem, *, is_open: Array, on: Array) -> None:
        self.problem, self.is_open, self.on = problem, is_open, on
        counting = problem.counting
        self.indicators, self.entries = np.flatnonzero(is_open), np.flatnonzero(is_open[counting.indicator_of])
        self._is_signed = ((counting.min_size > 0) & problem.can_fall)[self.entries]
        self._size = problem.nlp.tape.size
        self.width = self._size + len(self.indicators) + int(self._is_signed.sum())

    def binary_columns(self, entries: Array) -> Array:
        """Returns for each of these open entries the column of the binary that says whether it is on."""
        return self._size + np.searchsorted(self.indicators, self.problem.counting.indicator_of[entries])

    def _selecting(self, rows: Array, columns: Array, count: int) -> Matrix:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, self.width))

    def _links(self, bottom: Array, top: Array) -> list[tuple[Matrix, float, float]]:
        """Returns the blocks of rows that tie the open entries to the binaries, each with its two limits."""
        counting, entries, count = self.problem.counting, self.entries, len(self.entries)
        every, signed, least = np.arange(count), np.flatnonzero(self._is_signed), counting.min_size[entries]
        x = self._selecting(every, entries, count)
        on = self._selecting(every, self.binary_columns(entries), count)
        below = self._selecting(signed, self._size + len(self.indicators) + np.arange(len(signed)), count)
        above = on - below
        has_top, has_bottom = np.isfinite(top[entries]), np.isfinite(bottom[entries])
        top = np.where(has_top, np.maximum(top[entries], 0.0), 0.0)
        bottom = np.where(has_bottom, np.minimum(bottom[entries], 0.0), 0.0)
        at_most = x - sparse.diags_array(top) @ above + sparse.diags_array(least) @ below
        at_least = x - sparse.diags_array(least) @ above - sparse.diags_array(bottom) @ below
        at_least -= sparse.diags_array(bottom * (least == 0)) @ on
        return [
            (at_most[np.flatnonzero(has_top & ((top > 0) | (least > 0)))], -np.inf, 0.0),
            (at_least[np.flatnonzero(has_bottom & ((bottom < 0) | (least > 0)))], 0.0, np.inf),
            (above[signed], 0.0, np.inf),
        ]

    def _counts(self) -> tuple[Matrix, Array]:
        """Returns the rows of the counts and the rules on the binaries, and their upper limits."""
        rows = self.problem.counting.rows
        binaries = self._selecting(self.indicators, self._size + np.arange(len(self.indicators)), len(self.on))
        return sparse.csr_array(rows.matrix) @ binaries, rows.most - rows.matrix @ (self.on & ~self.is_open)

    def program(self, rows: LinearProgram, reach: tuple[Array, Array], prices: Array) -> LinearProgram:
        """Adds the binaries to the program `rows`, with the `prices` of all indicators and the ranges `reach` as M."""
        matrix = sparse.csr_array(rows.matrix, copy=True)
        matrix.resize((matrix.shape[0], self.width))
        counts, most = self._counts()
        blocks, binaries = [*self._links(*reach), (counts, -np.inf, most)], self.width - self._size
        lower, upper = rows.lower.copy(), rows.upper.copy()
        for bound, end, tighter in ((lower, reach[0], np.maximum), (upper, reach[1], np.minimum)):
            bound[self.entries] = tighter(bound, end)[self.entries]
        return LinearProgram(
            cost=np.concatenate([rows.cost, prices[self.indicators], np.zeros(binaries - len(self.indicators))]),
            matrix=sparse.vstack([matrix, *(block for block, _, _ in blocks)], format="csr"),
            row_lower=np.concatenate([rows.row_lower, *(np.full(block.shape[0], low) for block, low, _ in blocks)]),
            row_upper=np.concatenate([rows.row_upper, *(np.full(block.shape[0], high) for block, _, high in blocks)]),
            lower=np.append(lower, np.zeros(binaries)),
            upper=np.append(upper, np.ones(binaries)),
            integer=np.arange(self.width) >= self._size,
        )

    def with_binaries(self, x: Array) -> Array:
        on = self.problem.indicators_at(x)
        return np.concatenate([x, on[self.indicators], x[self.entries[self._is_signed]] < 0])

    def support(self, solution: Array) -> Array:
        """Returns the indicators that the binaries switch on. Other entries may leak."""
        on = self.on & ~self.is_open
        on[self.indicators] = solution[self._size : self._size + len(self.indicators)] > 0.5
        return on
