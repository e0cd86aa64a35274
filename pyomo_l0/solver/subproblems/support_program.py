"""The big-M program of a problem's linear rows: for neighbourhoods, for a first support, and for proofs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...backends.highs import LinearProgram
from ...backends.mixed_integer import MixedIntegerProgram
from ...numerics.arrays import Array, Matrix, as_csr, entries_of, stacked_rows
from ...numerics.nlp import Nlp
from ...numerics.problem import Problem
from ...numerics.tape import Affine
from ...numerics.tolerances import FEASIBILITY

_PASSES = 3  # of bound tightening: enough for x <= t, sum(t) <= 1 and the like
_HUGE = 1e6  # beyond it HiGHS's tolerances decide


def without_huge(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Relaxes the bounds that HiGHS would compute with, and lose every digit of the rows to."""
    return np.where(abs(lower) <= _HUGE, lower, -np.inf), np.where(abs(upper) <= _HUGE, upper, np.inf)


def implied_bounds(
    matrix: Matrix, below: Array, above: Array, lower: Array, upper: Array, margin: float = FEASIBILITY
) -> tuple[Array, Array]:
    """Tightens the bounds by each row on its own, as sum(x) = 1 does for x >= 0. They err on the wide side.

    For a library's tree the `margin` is only rounding, since its presolve errs on bounds that miss by its tolerance.
    """
    lower, upper, entries = lower.copy(), upper.copy(), entries_of(matrix)
    row, column, numbers = (part[entries[2] != 0] for part in entries)
    for factors, limits in ((numbers, above), (-numbers, -below)) * (_PASSES if len(numbers) else 0):
        least = factors * np.where(factors > 0, lower[column], upper[column])
        endless = ~np.isfinite(least)
        least[endless] = 0.0
        slack = limits - np.bincount(row, least, len(limits))
        room = slack + margin * (abs(limits) + np.bincount(row, abs(least), len(limits)))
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


class SupportProgram:
    """After the variables come the binaries: whether each open indicator is on, then the side of each min_size.

    The others keep their place in `on`, and the bounds must say so. An open entry is tied to its binary on each
    side on which its `reach` is finite. Without that the program is a relaxation.
    """

    def __init__(self, problem: Problem, *, is_open: Array, on: Array) -> None:
        self.problem, self.is_open, self.on = problem, is_open, on
        sparsity = problem.sparsity
        self.indicators, self.entries = np.flatnonzero(is_open), np.flatnonzero(is_open[sparsity.indicator_of])
        self._is_signed = ((sparsity.min_size > 0) & problem.can_fall)[self.entries]
        self._size = problem.nlp.tape.size
        self.width = self._size + len(self.indicators) + int(self._is_signed.sum())

    def binary_columns(self, entries: Array) -> Array:
        """Returns for each of these open entries the column of the binary that says whether it is on."""
        return self._size + np.searchsorted(self.indicators, self.problem.sparsity.indicator_of[entries])

    def _rows(self, kept: Array, *terms: tuple[Array, Array | float]) -> Matrix:
        """Returns a row for each open entry of the mask `kept`. A term has a column and a factor for each entry."""
        columns, factors = (np.column_stack([(0 * kept + term[at])[kept] for term in terms]) for at in (0, 1))
        rows, places = np.nonzero(factors)
        ends = np.searchsorted(rows, np.arange(len(factors) + 1))
        return sparse.csr_array((1.0 * factors[rows, places], columns[rows, places], ends), (len(factors), self.width))

    def _links(self, bottom: Array, top: Array) -> list[tuple[Matrix, float, float]]:
        """Returns the blocks of rows that tie the open entries to the binaries, each with its two limits."""
        x, is_signed = self.entries, self._is_signed
        least, on = self.problem.sparsity.min_size[x], self.binary_columns(x)
        below = self._size + len(self.indicators) + np.cumsum(is_signed) - 1  # an entry is above if on and not below
        has_top, has_bottom = np.isfinite(top[x]), np.isfinite(bottom[x])
        top = np.where(has_top, np.maximum(top[x], 0.0), 0.0)
        bottom = np.where(has_bottom, np.minimum(bottom[x], 0.0), 0.0)
        at_most = (x, 1.0), (on, -top), (below, (top + least) * is_signed)
        at_least = (x, 1.0), (on, -np.where(least > 0, least, bottom)), (below, (least - bottom) * is_signed)
        return [
            (self._rows(has_top & ((top > 0) | (least > 0)), *at_most), -np.inf, 0.0),
            (self._rows(has_bottom & ((bottom < 0) | (least > 0)), *at_least), 0.0, np.inf),
            (self._rows(is_signed, (on, 1.0), (below, -1.0)), 0.0, np.inf),
        ]

    def _counts(self) -> tuple[Matrix, Array]:
        """Returns the rows of the counts and the rules on the binaries, and their upper limits."""
        rows = self.problem.sparsity.rows
        own = as_csr(rows.matrix[:, self.indicators])
        matrix = sparse.csr_array((own.data, own.indices + self._size, own.indptr), (len(rows.most), self.width))
        return matrix, rows.most - rows.matrix @ (self.on & ~self.is_open)

    def program(self, rows: LinearProgram, reach: tuple[Array, Array], prices: Array) -> LinearProgram:
        """Adds the binaries to the program `rows`, with the `prices` of all indicators and the ranges `reach` as M."""
        counts, most = self._counts()
        blocks, binaries = [*self._links(*reach), (counts, -np.inf, most)], self.width - self._size
        lower, upper = rows.lower.copy(), rows.upper.copy()
        for bound, end, tighter in ((lower, reach[0], np.maximum), (upper, reach[1], np.minimum)):
            bound[self.entries] = tighter(bound, end)[self.entries]
        return LinearProgram(
            cost=np.concatenate([rows.cost, prices[self.indicators], np.zeros(binaries - len(self.indicators))]),
            matrix=stacked_rows([rows.matrix, *(block for block, _, _ in blocks)], self.width),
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
