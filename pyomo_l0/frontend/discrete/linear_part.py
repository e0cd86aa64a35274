"""The linear constraints of a model as a matrix in the user's units, which is searched for switches."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from ...modeling.counted import Counted
from ...modeling.expression_graph import variables_in
from ...modeling.nonsmooth import without_nonsmooth_terms
from ...modeling.variables import bounds_of, discrete_among
from ...modeling.view import ModelView, Row
from ...numerics.arrays import Array, first_row
from ...numerics.magnitudes import column_terms, row_max
from ...numerics.tolerances import ROUNDING
from ...solver.subproblems.support_program import implied_bounds
from ..compiler.expression_reader import NonsmoothError
from ..compiler.model import read
from ..compiler.values import Values

HUGE_M = 1e4  # times the other factors: a solver's tolerance on the binary then allows a real violation
_MOST_ROUNDING = 1e-7  # of a constant that a sum with a big M has rounded


class Capacity(NamedTuple):
    """A continuous variable that an equality makes a huge multiple of a binary, as in size == 1e12 * built."""

    row: int
    binary: int
    values: tuple[float, float]  # where the binary is 0 and 1


def _before_rounding(number: float, big: float) -> float:
    """Returns the shortest decimal c that can have become this number as (c + big) - big."""
    step = math.ulp(big)
    if not abs(number) < big / 2 or number % (step / 2):
        return number
    decimals = (float(f"{number:.{digits}g}") for digits in range(1, 18))
    return next(c for c in decimals if abs(c - number) <= min(step, _MOST_ROUNDING * abs(number)))


@dataclass(frozen=True)
class LinearPart:
    """The linear constraints `row_lower <= matrix @ variables <= row_upper`."""

    variables: list[Any]
    column_of: dict[int, int]  # by the variables' ids
    lower: Array  # like `upper`, tightened by the constraints on one continuous variable
    upper: Array
    is_integer: Array
    is_used_elsewhere: Array  # whether a variable is also in a nonlinear term or constraint, or in a counted entry
    cost: Array  # the linear terms of the objective, as a minimisation
    is_whole_model: bool  # whether the objective and all constraints are linear
    rows: list[Row]
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    offsets: Array  # the constants of the bodies, already subtracted from `row_lower` and `row_upper`
    epigraph_block: Any  # the block with a variable for each nonsmooth term, or None
    bound_rows: list[int] = field(default_factory=list)  # the rows on one continuous variable
    substituted: dict[int, Capacity] = field(default_factory=dict)

    @cached_property
    def without_epigraph_variables(self) -> list[Any]:
        """The variables, without those that stand for a nonsmooth term."""
        return [variable for variable in self.variables if variable.parent_block() is not self.epigraph_block]

    @cached_property
    def is_binary(self) -> Array:
        return self.is_integer & (self.lower >= 0) & (self.upper <= 1)

    @cached_property
    def implied(self) -> LinearPart:
        """The same constraints, with the implied bounds on the variables."""
        lower, upper = implied_bounds(self.matrix, self.row_lower, self.row_upper, self.lower, self.upper, ROUNDING)
        return replace(self, lower=lower, upper=upper)

    @cached_property
    def largest_continuous_factors(self) -> Array:
        """Each row's largest factor of a continuous variable or, if it has none, of a general integer."""
        largest = row_max(self.matrix, 1.0 * ~self.is_integer)
        return np.where(largest > 0, largest, row_max(self.matrix, 1.0 * ~self.is_binary))

    @cached_property
    def capacities(self) -> dict[int, Capacity]:
        """The continuous variables that are huge multiples of a binary, by column."""
        by_column = {}
        for row in np.flatnonzero((self.row_lower == self.row_upper) & (np.diff(self.matrix.indptr) == 2)).tolist():
            terms = zip(*(part.tolist() for part in self.terms(row)), strict=True)
            (column, factor), (binary, big) = sorted(terms, key=lambda term: abs(term[1]))
            if self.is_binary[binary] and not self.is_integer[column] and abs(big) > HUGE_M * abs(factor):
                at_0, at_1 = (self._bounds_as_written(row, {binary: z}, abs(big))[0] / factor + 0.0 for z in (0, 1))
                if self.lower[column] <= min(at_0, at_1) and max(at_0, at_1) <= self.upper[column]:
                    by_column[column] = Capacity(row, binary, (at_0, at_1))
        return by_column

    @cached_property
    def with_capacities_substituted(self) -> LinearPart:
        """The same constraints, with each capacity expressed by its binary."""
        if not self.capacities:
            return self
        substitution = sparse.eye_array(len(self.variables), format="lil")
        at_zero = np.zeros(len(self.variables))
        for column, (_, binary, (at_0, at_1)) in self.capacities.items():
            substitution[column, column] = 0.0
            substitution[column, binary] = at_1 - at_0
            at_zero[column] = at_0
        matrix = sparse.csr_array(self.matrix @ substitution.tocsr())
        shift = self.matrix @ at_zero
        matrix.eliminate_zeros()
        matrix.sort_indices()
        bounds = {"row_lower": self.row_lower - shift, "row_upper": self.row_upper - shift}
        definitions = [capacity.row for capacity in self.capacities.values()]  # only their rounding is left
        bounds["row_lower"][definitions], bounds["row_upper"][definitions] = -np.inf, np.inf
        return replace(self, matrix=matrix, offsets=self.offsets + shift, substituted=self.capacities, **bounds)

    def bounds_at(self, row: int, integers: dict[int, float]) -> tuple[float, float]:
        """Returns the bounds on the row's other terms, where these integer columns have these values."""
        columns, factors = self.terms(row)
        shift = float(factors @ [integers.get(column, 0.0) for column in columns.tolist()])
        if self.offsets[row] and (shift or self.substituted):
            return self._bounds_as_written(row, integers, abs(shift))
        lower, upper = (float(bounds[row]) - shift for bounds in (self.row_lower, self.row_upper))
        return _before_rounding(lower, abs(shift)), _before_rounding(upper, abs(shift))

    def _bounds_as_written(self, row: int, integers: dict[int, float], big: float) -> tuple[float, float]:
        """Returns `bounds_at` from the body as written. Multiplying out c + M * (1 - z) loses the digits of c."""
        written = self.rows[row]
        values = Values((variable, 0.0) for variable in variables_in(written.body))
        for column, number in integers.items():
            values[self.variables[column]] = number
        for variable in list(values.variables.values()):
            if (capacity := self.substituted.get(self.column_of.get(id(variable), -1))) is not None:
                values[variable] = capacity.values[int(integers.get(capacity.binary, 0))]
        constant = values.of(written.body)
        return _before_rounding(written.lower - constant, big), _before_rounding(written.upper - constant, big)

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
    """Reads the view and the added constraints. A constraint with a nonsmooth term counts as nonlinear."""
    rows = [*view.rows, *added_rows]
    counted_rows = [Row("a counted expression", 0.0, entry, 0.0) for entry in view.counted.entries]
    smooth = view = replace(view, rows=rows + counted_rows, counted=Counted([], view.counted.sparsity))
    try:
        reading = read(view, [], [])
    except NonsmoothError:
        smooth = without_nonsmooth_terms(view)
        reading = read(smooth, [], [])
    tape, variables = reading.tape, reading.variables
    written = set(map(id, rows))
    outputs = sparse.csr_array(tape.outputs.parts.get(0, (len(smooth.rows) + 1, tape.size)))
    outputs.eliminate_zeros()
    outputs.sort_indices()
    is_linear = np.array([id(row) in written for row in smooth.rows], dtype=bool) & ~tape.nonlinear_outputs[1:]
    linear, others = np.flatnonzero(is_linear), np.flatnonzero(~is_linear)
    integers = set(map(id, discrete_among(variables)))
    lower, upper = np.array([bounds_of(variable) for variable in variables], dtype=float).reshape(-1, 2).T
    kept = [smooth.rows[at] for at in linear.tolist()]
    offset = tape.outputs.offset[linear + 1]
    part = LinearPart(
        variables=variables,
        column_of=reading.column_of,
        lower=lower,
        upper=upper,
        is_integer=np.array([id(variable) in integers for variable in variables], dtype=bool),
        is_used_elsewhere=tape.nonlinear_variables | (column_terms(outputs[others + 1], np.ones(len(others))) > 0),
        cost=first_row(outputs),
        is_whole_model=not tape.nonlinear_outputs.any(),
        rows=kept,
        matrix=outputs[linear + 1],
        row_lower=np.array([row.lower for row in kept], dtype=float) - offset,
        row_upper=np.array([row.upper for row in kept], dtype=float) - offset,
        offsets=offset,
        epigraph_block=smooth.epigraph.block if smooth.epigraph else None,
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
