"""The paper's tightened problem at a point: feasibility, and the active constraints on the variables that can move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..modeling.counted import label
from ..numerics.arrays import Array, Matrix, finite_or_zero, row_max, scale_columns, scale_rows
from ..results.certificate import TOLERANCE, Check, measured, name_list
from .derivatives import Point, identity_rows
from .given_point import Reading, term_sizes


@dataclass
class Conditions:
    """lower <= quantity <= upper. Quantities are numbered with the outputs first and the variables after them."""

    quantity: Array
    lower: Array
    upper: Array
    kind: Array
    index: Array  # of the constraint, variable or entry


CONSTRAINT, BOUND, MIN_SIZE, ZERO = range(4)


class Tightened:
    """Row i of `matrix` is the gradient of an active h_i = 0, or, where `signed`, of an active g_i <= 0."""

    def __init__(self, reading: Reading, lock_all_zeros: bool = False) -> None:
        self.reading, self.functions, self.point = reading, reading.functions, reading.point
        functions, counting = reading.functions, reading.view.counted.counting
        # A zero is locked if leaving it costs a jump in the objective, or is not allowed.
        locked = (counting.cost > 0) | counting.sized | (counting.limited & lock_all_zeros)
        for limit in counting.limits:
            locked |= limit.units & (np.count_nonzero(reading.on[limit.units]) >= limit.most)
        self.locked = (locked & ~reading.on)[counting.unit_of]
        self.has_open_zeros = bool((counting.limited & ~locked & ~reading.on).any())
        movable = reading.lower != reading.upper
        self.zero_columns = functions.entry_column[self.locked & (functions.entry_column >= 0)]
        movable[self.zero_columns] = False
        self.columns = np.flatnonzero(movable)
        self.sizes = reading.sizes[self.columns]

        self.conditions = conditions = self._conditions()
        self._changes = self.point.slope_changes(self.columns, self.sizes)
        terms = np.append(term_sizes(reading.jacobian, self.point.x, reading.sizes), reading.sizes)
        terms[: len(self.point.values)] += TOLERANCE * finite_or_zero(self._changes @ self.sizes)
        quantities = self.quantities(self.point)[conditions.quantity]
        self.violations = abs(quantities - np.clip(quantities, conditions.lower, conditions.upper))
        nearer = np.where(abs(quantities - conditions.lower) < abs(quantities - conditions.upper), *self._ends)
        self._scales = np.maximum(terms[conditions.quantity] + abs(finite_or_zero(nearer)), 1e-300)
        width = conditions.upper - conditions.lower
        equal = width <= 1e-12 * self._scales
        self._scales = np.where(equal, self._scales, np.minimum(self._scales, 1e-3 / TOLERANCE * width))
        at_lower, at_upper = (abs(quantities - end) <= TOLERANCE * self._scales for end in self._ends)
        on_fixed = np.append(np.zeros(len(self.point.values), dtype=bool), ~movable)[conditions.quantity]
        self.active = np.flatnonzero((at_lower | at_upper | equal) & ~on_fixed)
        self.signed = ~equal[self.active]
        self.sides = np.where(at_lower & ~equal, -1.0, 1.0)[self.active]
        self.quantity, self.targets = conditions.quantity[self.active], nearer[self.active]

    @property
    def _ends(self) -> tuple[Array, Array]:
        return self.conditions.lower, self.conditions.upper

    def _conditions(self) -> Conditions:
        reading, functions = self.reading, self.functions
        outputs, least = len(self.point.values), reading.view.counted.counting.min_size
        of_entry = np.where(functions.entry_column >= 0, outputs + functions.entry_column, functions.entry_output)
        rows, bounded = (
            np.arange(len(reading.row_lower)),
            np.flatnonzero(np.isfinite(reading.lower) | np.isfinite(reading.upper)),
        )
        sized, zeros = (
            np.flatnonzero((least > 0) & ~reading.zero),
            np.flatnonzero(self.locked & (functions.entry_column < 0)),
        )
        rises = reading.given[sized] > 0
        parts: list[tuple[Any, ...]] = [
            (rows + 1, reading.row_lower, reading.row_upper, CONSTRAINT, rows),
            (outputs + bounded, reading.lower[bounded], reading.upper[bounded], BOUND, bounded),
            (
                of_entry[sized],
                np.where(rises, least[sized], -np.inf),
                np.where(rises, np.inf, -least[sized]),
                MIN_SIZE,
                sized,
            ),
            (of_entry[zeros], 0.0, 0.0, ZERO, zeros),
        ]
        return Conditions(
            *(np.concatenate(column) for column in zip(*(np.broadcast_arrays(*p) for p in parts), strict=True))
        )

    def condition_name(self, at: int) -> str:
        kind, index, view = self.conditions.kind[at], self.conditions.index[at], self.reading.view
        if kind == CONSTRAINT:
            return str(view.rows[index].constraint.name)
        if kind == BOUND:
            return f"bound of {self.functions.variables[index].name}"
        return (
            f"min_size of {label(view.counted.entries[index])}"
            if kind == MIN_SIZE
            else f"{label(view.counted.entries[index])} = 0"
        )

    def row_name(self, row: int) -> str:
        return self.condition_name(self.active[row])

    def by_variable(self, numbers: Array) -> dict[str, float]:
        """The numbers that are not negligible, one for each column, by name."""
        relative = abs(numbers / self.sizes)
        shown = np.flatnonzero(relative > 1e-9 * relative.max(initial=0.0))
        return {self.functions.variables[self.columns[j]].name: float(numbers[j]) for j in shown}

    @staticmethod
    def quantities(point: Point) -> Array:
        return np.concatenate([point.values, point.x])

    def _of_rows(self, of_outputs: Matrix, of_variables: Matrix) -> Matrix:
        return sparse.vstack([of_outputs, of_variables], format="csr")[self.quantity]

    def derivatives(self, jacobian: Matrix, columns: Array) -> tuple[Array, Matrix]:
        """The objective's gradient and the active rows, from the Jacobian of the outputs on `columns`."""
        rows = self._of_rows(jacobian, identity_rows(columns, self.functions.size).T.tocsr())
        return jacobian[[0]].toarray()[0], scale_rows(self.sides, rows)

    @cached_property
    def _raw(self) -> tuple[Array, Matrix]:
        return self.derivatives(self.reading.jacobian[:, self.columns], self.columns)

    @property
    def gradient(self) -> Array:
        return self._raw[0]

    @cached_property
    def changes(self) -> tuple[Array, Matrix]:
        """How far the gradient and the rows move when every variable moves by its size."""
        none = sparse.csr_array((self.functions.size, len(self.columns)))
        return self._changes[[0]].toarray()[0], self._of_rows(self._changes, none)

    @cached_property
    def matrix(self) -> Matrix:
        """A slope that vanishes within the tolerance of the point is zero: scaling it up would invent a rank."""
        rows = self._raw[1]
        rows = sparse.csr_array(rows * ((abs(rows) - TOLERANCE * self.changes[1]) > 0))
        rows.eliminate_zeros()
        return rows

    @property
    def differentiable(self) -> bool:
        return bool(np.isfinite(self._raw[0]).all() and np.isfinite(self._raw[1].data).all())

    @cached_property
    def affine(self) -> Array:
        """Per active row."""
        return np.append(self.functions.affine[self.functions.roots], np.ones(self.functions.size, dtype=bool))[
            self.quantity
        ]

    @cached_property
    def balanced(self) -> tuple[Matrix, Array, Array]:
        """The rows with lengths 1 and columns of like size, then the row and column factors that make them so."""
        columns = self.sizes.copy()
        matrix, rows = scale_columns(self.matrix, columns), np.ones(len(self.active))
        for sweep in range(4):
            factors = inverse_or_one(np.sqrt((matrix * matrix).sum(axis=1)))
            matrix, rows = scale_rows(factors, matrix), rows * factors
            if sweep < 3:
                # Bounds have no scale of their own, and would hide a column that is small in every constraint.
                factors = inverse_or_one(row_max(matrix[np.flatnonzero(self.quantity < len(self.point.values))].T))
                matrix, columns = scale_columns(matrix, factors), columns * factors
        return matrix, rows, columns

    def output_weights(self, multipliers: Array) -> Array:
        """The Lagrangian as weights on the outputs."""
        count = len(self.point.values)
        weights = np.bincount(self.quantity, self.sides * multipliers, count + self.functions.size)[:count].astype(
            float
        )
        weights[0] = 1.0
        return weights

    def feasibility(self) -> Check:
        reading = self.reading
        broken = [
            v.name for v, number in zip(self.functions.variables, self.point.x, strict=True) if not np.isfinite(number)
        ]
        if broken:
            return Check(False, f"no finite value for {name_list(broken)}", witness=dict.fromkeys(broken[:20]))
        if not np.isfinite(self.point.values).all():
            owners: list[Any] = [reading.view.objective, *(row.constraint for row in reading.view.rows)]
            undefined = np.flatnonzero(~np.isfinite(self.point.values))
            broken = [owners[at].name if at < len(owners) else "a counted expression" for at in undefined]
            return Check(False, f"undefined at this point: {name_list(broken)}", witness=dict.fromkeys(broken[:20]))
        for limit in reading.view.counted.counting.limits:
            if (count := int(np.count_nonzero(reading.on[limit.units]))) > limit.most:
                reason = f"{count} nonzeros, but max_nonzeros is {limit.most}"
                return Check(False, reason, witness={"max_nonzeros": float(count - limit.most)})
        relative = self.violations / self._scales
        order = [at for at in np.argsort(-relative)[:20] if not relative[at] <= TOLERANCE]
        worst = {self.condition_name(at): float(self.violations[at]) for at in order}
        reason = "violated: " + name_list([f"{name} by {size:.3g}" for name, size in worst.items()], 3)
        return measured(
            not worst, reason if worst else "all constraints and bounds hold", relative.max(initial=0.0), witness=worst
        )


def inverse_or_one(numbers: Array) -> Array:
    return np.divide(1.0, numbers, out=np.ones(len(numbers)), where=numbers > 0)
