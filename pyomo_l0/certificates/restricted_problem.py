"""The restricted problem at a point, which the paper calls tightened: its active constraints and free variables."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.arrays import (
    Array,
    Matrix,
    dense,
    filled_rows,
    finite_part,
    first_row,
    inverse_or_one,
    is_dense,
    rows_of_stack,
    scale_columns,
    scale_rows,
    stored_numbers,
    zeros_like,
)
from ..numerics.least_squares import NormalisedRows
from ..numerics.magnitudes import column_max, row_lengths
from ..numerics.tolerances import TOLERANCE
from .derivatives import Point
from .feasibility import BOUND, CONSTRAINT, FeasibilityCheck
from .given_point import GivenPoint
from .user_model import UserModel

_BALANCING_SWEEPS = 4  # each about halves the logarithm of the imbalance
_VANISHING = 3  # tolerances: g(x)**2 <= 0 holds up to twice the tolerance away from where its gradient vanishes
_NO_COMPONENT = 1e-9  # of a direction's largest, each beside its variable's size


def _blocked_by_max_nonzeros(user_model: UserModel, on: Array) -> Array:
    """Returns a mask of the entries whose leaving zero would turn on more groups than a max_nonzeros has room for."""
    sparsity, blocked = user_model.sparsity, np.zeros(len(user_model.column), dtype=bool)
    if not sparsity.max_nonzeros or not user_model.view.counted.overlaps:
        return blocked
    ids = [-id(entry) for entry in user_model.view.counted.entries]
    columns = np.where(user_model.column >= 0, user_model.column, ids)
    keys = np.column_stack([columns, user_model.other_column, user_model.reference])
    same = np.unique(keys, axis=0, return_inverse=True)[1].ravel()  # one number for all copies of an entry
    for cardinality in sparsity.max_nonzeros:
        is_off = (cardinality.members & ~on)[sparsity.indicator_of]
        room = cardinality.most - np.count_nonzero(on[cardinality.members])
        blocked |= is_off & (np.bincount(same, is_off)[same] > room)
    return blocked


def _fixed_by_an_infinite_slope(given: GivenPoint) -> Array:
    """Returns a mask of the variables that would leave their bound at an infinite rate of cost, as in area**0.6.

    No finite multiplier outweighs that rate, so the constraints must have finite slopes in them.
    """
    at_lower, at_upper = given.x == given.user_model.lower, given.x == given.user_model.upper
    if given.user_model.functions.is_quadratic or not (at_lower | at_upper).any():
        return np.zeros(len(given.x), dtype=bool)
    slope = first_row(given.jacobian)
    fixed = (at_lower & (slope == np.inf)) | (at_upper & (slope == -np.inf))
    if fixed.any():
        fixed[fixed] = np.isfinite(dense(given.jacobian[1:, np.flatnonzero(fixed)])).all(axis=0)
    return fixed


class RestrictedProblem:
    """Row i of `matrix` is the gradient of an active h_i = 0, or, where `is_inequality`, of an active g_i <= 0."""

    def __init__(self, given: GivenPoint, fix_all_zeros: bool = False, also_active: Array | None = None) -> None:
        self.given, self.point = given, given.point
        self.user_model = user_model = given.user_model
        self.functions = functions = user_model.functions
        sparsity, on = user_model.sparsity, given.on
        # A zero is fixed if leaving it costs a jump in the objective, or is not allowed.
        fixed = (sparsity.cost > 0) | sparsity.sized | (sparsity.limited & fix_all_zeros)
        for cardinality in sparsity.max_nonzeros:
            fixed |= cardinality.members & (np.count_nonzero(on[cardinality.members]) >= cardinality.most)
        self.fixed_zeros = (fixed & ~on)[sparsity.indicator_of] | _blocked_by_max_nonzeros(user_model, on)
        self.has_free_zeros = bool((sparsity.limited & ~fixed & ~on).any())
        movable = user_model.lower != user_model.upper
        self.zero_columns = functions.entry_column[self.fixed_zeros & (functions.entry_column >= 0)]
        movable[self.zero_columns] = False
        self.fixed_by_slope = movable & _fixed_by_an_infinite_slope(given)
        movable &= ~self.fixed_by_slope
        self.columns = np.flatnonzero(movable)
        self.is_written = self.columns < user_model.written_variables  # False for epigraph variables
        sizes = given.sizes
        self.sizes, self.fine, self.coarse = (part[self.columns] for part in (sizes.typical, sizes.fine, sizes.coarse))

        self.feasibility = feasibility = FeasibilityCheck(given, zero=given.zero, fixed_zeros=self.fixed_zeros)
        self.conditions = conditions = feasibility.conditions
        equal = conditions.upper - conditions.lower <= feasibility.rounding
        self.can_move = np.append(np.ones(len(self.point.values), dtype=bool), movable)[conditions.quantity]
        is_near = abs(feasibility.values - feasibility.nearest_bound) <= feasibility.active_slack
        is_active = equal | (feasibility.excess != 0) | is_near
        if also_active is not None:
            is_active |= also_active
        self.active = np.flatnonzero(is_active & self.can_move)
        self.is_inequality = ~equal[self.active]
        self.quantity, self.targets = conditions.quantity[self.active], feasibility.nearest_bound[self.active]
        self.sides = np.where(self.is_inequality & (self.targets == conditions.lower[self.active]), -1.0, 1.0)
        self._working_rows: dict[bytes, NormalisedRows] = {}

    @cached_property
    def maybe_active(self) -> Array:
        """Returns for each condition whether it is inactive here, but would be active in other units."""
        feasibility = self.feasibility
        mask = (abs(feasibility.nearest_bound - feasibility.values) <= feasibility.doubtful) & self.can_move
        mask[self.active] = False
        return mask

    def row_name(self, row: int) -> str:
        return self.feasibility.name(self.active[row])

    @cached_property
    def of_nonsmooth_terms(self) -> Array:
        """Returns for each active constraint whether it only ties an epigraph variable to its pieces."""
        kind, index = self.conditions.kind[self.active], self.conditions.index[self.active]
        is_piece = (kind == CONSTRAINT) & (index >= self.user_model.view.first_piece_row)
        return is_piece | ((kind == BOUND) & (index >= self.user_model.written_variables))

    def row_values(self, point: Point) -> Array:
        """Returns the values of the active g_i and h_i at a point."""
        return self.sides * (self.conditions.values(point)[self.active] - self.targets)

    @cached_property
    def gaps(self) -> Array:
        """Returns the values of the active g_i and h_i, with 0 for those within their rounding error."""
        values = self.row_values(self.point)
        return np.where(abs(values) > self.feasibility.rounding[self.active], values, 0.0)

    def by_variable(self, numbers: Array) -> dict[str, float]:
        """Returns the entries of a vector on the columns that are not negligible, by the user's names."""
        relative = abs(numbers / self.sizes)
        shown = np.flatnonzero((relative > _NO_COMPONENT * relative.max(initial=0.0)) & self.is_written)
        return {self.column_name(j): float(numbers[j]) for j in shown.tolist()}

    def farthest(self, moves: Array) -> int:
        """Returns the column of the user's variable that moves most, relative to its tolerance."""
        return int(np.argmax((abs(moves) / self.fine)[self.is_written]))

    def column_name(self, column: int) -> str:
        return self.functions.names[self.columns[column]]

    def moved(self, step: Array) -> Array:
        x = self.given.x.copy()
        x[self.columns] += step
        return x

    def rates(self, direction: Array) -> Array:
        """Returns the derivative of every condition along a direction in the columns."""
        move = np.zeros(len(self.given.x))
        move[self.columns] = direction
        return self.feasibility.rates(move)

    def derivatives(self, jacobian: Matrix, columns: Array) -> tuple[Array, Matrix]:
        """Returns the gradients of the objective and of the active constraints on `columns`, from a whole Jacobian."""
        rows = self.conditions.slopes(jacobian, self.active)[:, columns]
        return first_row(jacobian)[columns], scale_rows(self.sides, rows)

    @cached_property
    def _derivatives(self) -> tuple[Array, Matrix]:
        derivatives = self.derivatives(self.given.jacobian, self.columns)
        self.given.release_large_jacobian()
        return derivatives

    @property
    def gradient(self) -> Array:
        return self._derivatives[0]

    @property
    def exact_rows(self) -> Matrix:
        return self._derivatives[1]

    def row_changes(self, moves: Array) -> Matrix:
        """Returns a bound on the change of the active gradients when the variables move by at most `moves`."""
        if self.affine.all():
            return zeros_like(self.exact_rows)
        of_variables = zeros_like(self.exact_rows, (self.functions.size, len(self.columns)))
        return finite_part(rows_of_stack(self.point.slope_changes(self.columns, moves), of_variables, self.quantity))

    @cached_property
    def uncertainty(self) -> Matrix:
        """Returns a bound on the change of `matrix` within the tolerance of the point."""
        return self.row_changes(self.fine)

    @cached_property
    def matrix(self) -> Matrix:
        """Returns the active gradients, without entries that vanish within the tolerance and so inflate the rank."""
        rows = self.exact_rows
        if is_dense(rows):
            return rows * (abs(rows) > _VANISHING * self.uncertainty)
        if not self.uncertainty.nnz and rows.data.all():
            return rows
        rows = sparse.csr_array(rows * ((abs(rows) - _VANISHING * self.uncertainty) > 0))
        rows.eliminate_zeros()
        return rows

    @property
    def has_constant_objective(self) -> bool:
        """Returns whether the objective depends on no variable that can move."""
        return bool(self.functions.affine[self.functions.roots[0]]) and not self.gradient.any()

    @property
    def differentiable(self) -> bool:
        return bool(np.isfinite(self.gradient).all() and np.isfinite(stored_numbers(self.exact_rows)).all())

    @cached_property
    def affine(self) -> Array:
        """Returns for each active constraint whether it is affine."""
        functions = self.functions
        return np.append(self.point.affine[functions.roots], np.ones(functions.size, dtype=bool))[self.quantity]

    @cached_property
    def balanced(self) -> tuple[Matrix, Array, Array]:
        """Returns the matrix equilibrated to rows of length 1, and the row and column factors that do so."""
        columns = self.sizes.copy()
        matrix, rows = scale_columns(self.matrix, columns), np.ones(len(self.active))
        # Bounds have no scale of their own, and would hide a column that is small in every constraint.
        is_constraint = 1.0 * (self.quantity < len(self.point.values))
        for sweep in range(_BALANCING_SWEEPS if len(rows) else 0):
            if sweep:
                # A slope that only passes through zero here is not small: scaling it up would scale up its error.
                counted = is_constraint * rows * filled_rows(matrix)
                nearby = column_max(self.uncertainty, counted) * columns / TOLERANCE
                factors = inverse_or_one(np.maximum(column_max(matrix, is_constraint), nearby))
                matrix, columns = scale_columns(matrix, factors), columns * factors
            factors = inverse_or_one(row_lengths(matrix))
            matrix, rows = scale_rows(factors, matrix), rows * factors
        return matrix, rows, columns

    @cached_property
    def rows(self) -> NormalisedRows:
        return NormalisedRows(self.balanced[0], self.user_model.clock)

    @cached_property
    def equality_rows(self) -> NormalisedRows:
        return NormalisedRows(self.balanced[0][np.flatnonzero(~self.is_inequality)], self.user_model.clock)

    def working_rows(self, working: Array) -> NormalisedRows:
        """Returns the working set's rows of the balanced matrix, cached so that they are decomposed once."""
        if working.all():
            return self.rows
        if (key := working.tobytes()) not in self._working_rows:
            self._working_rows = {key: NormalisedRows(self.balanced[0][np.flatnonzero(working)])}
        return self._working_rows[key]

    def balanced_uncertainty(self, combination: Array) -> float:
        """Returns by how much this combination of the balanced rows can change within the tolerance of the point."""
        matrix, row_factors, column_factors = self.balanced
        weights = abs(combination) * row_factors * filled_rows(matrix)
        return float(_VANISHING * np.linalg.norm((self.uncertainty.T @ weights) * column_factors))

    def output_weights(self, multipliers: Array) -> Array:
        """Returns the weights on the outputs that form the Lagrangian with these multipliers."""
        count = len(self.point.values)
        weights = np.bincount(self.quantity, self.sides * multipliers, count + self.functions.size)[:count]
        return np.append(1.0, weights[1:])
