"""The linear rows of a model as a matrix in the user's units, in which its switches are looked for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from ..compiler.expression_reader import KinkError
from ..compiler.model import read
from ..modeling.counted import Counted
from ..modeling.kinks import without_kinks
from ..modeling.variables import bounds_of, discrete_among
from ..modeling.view import ModelView, Row
from ..numerics.arrays import Array, first_row
from ..numerics.magnitudes import column_terms
from ..search.support_program import implied_bounds


@dataclass(frozen=True)
class LinearPart:
    """The rows say `row_lower <= matrix @ variables <= row_upper`."""

    variables: list[Any]
    column_of: dict[int, int]  # by the variables' ids
    lower: Array  # with what rows on one continuous variable add, as has the next
    upper: Array
    is_integer: Array
    is_elsewhere: Array  # whether a variable is also in a nonlinear term or row, or in a counted entry
    cost: Array  # the linear terms of the objective, as a minimisation
    is_everything: bool  # whether the model is linear
    rows: list[Row]
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    kinks: Any  # the block with a variable for each kink, or None
    bound_rows: list[int] = field(default_factory=list)  # the rows on one continuous variable

    @cached_property
    def without_kinks(self) -> list[Any]:
        """The variables, without those that stand for a kink."""
        return [variable for variable in self.variables if variable.parent_block() is not self.kinks]

    @cached_property
    def is_binary(self) -> Array:
        return self.is_integer & (self.lower >= 0) & (self.upper <= 1)

    @cached_property
    def implied(self) -> LinearPart:
        """The same rows, with the bounds that they imply."""
        lower, upper = implied_bounds(self.matrix, self.row_lower, self.row_upper, self.lower, self.upper)
        return replace(self, lower=lower, upper=upper)

    def terms(self, row: int) -> tuple[Array, Array]:
        """Returns the columns of a row, and their factors."""
        start, end = self.matrix.indptr[row : row + 2]
        return self.matrix.indices[start:end], self.matrix.data[start:end]

    def range_of(self, columns: Array, factors: Array) -> tuple[float, float]:
        """Returns the least and the greatest value that the bounds allow a sum of terms."""
        ends = factors * self.lower[columns], factors * self.upper[columns]
        return float(np.minimum(*ends).sum()), float(np.maximum(*ends).sum())

    def expression(self, columns: Array, factors: Array) -> Any:
        return quicksum(
            factor * self.variables[at] for at, factor in zip(columns.tolist(), factors.tolist(), strict=True)
        )


def linear_part_of(view: ModelView, added_rows: list[Row]) -> LinearPart:
    """Reads the view's objective and rows, and the added ones. A row with a kink counts as nonlinear."""
    rows = [*view.rows, *added_rows]
    counted_rows = [Row("a counted expression", 0.0, entry, 0.0) for entry in view.counted.entries]
    smooth = view = replace(view, rows=rows + counted_rows, counted=Counted([], view.counted.counting))
    try:
        reading = read(view, [], [])
    except KinkError:
        smooth = without_kinks(view)
        reading = read(smooth, [], [])
    tape, variables, written = reading.tape, reading.variables, set(map(id, rows))
    outputs = sparse.csr_array(tape.outputs.parts.get(0, (len(smooth.rows) + 1, tape.size)))
    outputs.eliminate_zeros()
    outputs.sort_indices()
    is_linear = np.array([id(row) in written for row in smooth.rows], dtype=bool) & ~tape.nonlinear_outputs[1:]
    linear, others = np.flatnonzero(is_linear), np.flatnonzero(~is_linear)
    integers = set(map(id, discrete_among(variables)))
    lower, upper = np.array([bounds_of(variable) for variable in variables], dtype=float).reshape(-1, 2).T
    kept, offset = [smooth.rows[at] for at in linear.tolist()], tape.outputs.offset[linear + 1]
    part = LinearPart(
        variables=variables,
        column_of=reading.column_of,
        lower=lower,
        upper=upper,
        is_integer=np.array([id(variable) in integers for variable in variables], dtype=bool),
        is_elsewhere=tape.nonlinear_variables | (column_terms(outputs[others + 1], np.ones(len(others))) > 0),
        cost=first_row(outputs),
        is_everything=not tape.nonlinear_outputs.any(),
        rows=kept,
        matrix=outputs[linear + 1],
        row_lower=np.array([row.lower for row in kept], dtype=float) - offset,
        row_upper=np.array([row.upper for row in kept], dtype=float) - offset,
        kinks=smooth.epigraph.block if smooth.epigraph else None,
    )
    _take_bounds_from_rows(part)
    return part


def _take_bounds_from_rows(part: LinearPart) -> None:
    for row in np.flatnonzero(np.diff(part.matrix.indptr) == 1).tolist():
        (column,), (factor,) = part.terms(row)
        least, most = sorted([part.row_lower[row] / factor, part.row_upper[row] / factor])
        least, most = max(least, part.lower[column]), min(most, part.upper[column])
        if least <= most and not part.is_integer[column]:
            part.lower[column], part.upper[column] = least, most
            part.bound_rows.append(row)
