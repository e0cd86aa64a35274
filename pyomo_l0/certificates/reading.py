"""Reads a point: the natural sizes of its variables, and which counted entries are zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..modeling.view import ModelView, bounds_of
from ..numerics.arrays import Array, Matrix, finite_or_zero
from ..numerics.sizes import natural_sizes, objective_moves
from .certificate import TOLERANCE
from .derivatives import ModelFunctions, Point


@dataclass
class Reading:
    view: ModelView
    functions: ModelFunctions
    point: Point  # with the zeros set to exactly 0
    lower: Array
    upper: Array
    row_lower: Array  # per constraint
    row_upper: Array
    sizes: Array  # per variable: the larger of its magnitude and its natural size
    jacobian: Matrix  # all outputs by all variables
    given: Array  # per entry: its value as given
    zero: Array  # per entry

    @property
    def entry_values(self) -> Array:
        return np.where(self.zero, 0.0, _entry_values(self.functions, self.point))

    @property
    def on(self) -> Array:
        return self.view.counted.counting.per_unit(~self.zero) > 0


def _entry_values(functions: ModelFunctions, point: Point) -> Array:
    values = point.values[functions.entry_output]
    plain = functions.entry_column >= 0
    values[plain] = point.x[functions.entry_column[plain]]
    return values


def finite_part(matrix: Matrix) -> Matrix:
    matrix = matrix.copy()
    matrix.data = finite_or_zero(matrix.data)
    return matrix


def _natural_sizes(view: ModelView, point: Point, jacobian: Matrix, row_bounds: Array, bounds: Array) -> Array:
    x, rows = finite_or_zero(point.x), slice(1, len(view.rows) + 1)
    slope = jacobian[[0]].toarray()[0]
    curvature = finite_or_zero(point.hessian_diagonal(np.eye(1, len(point.values))[0]))
    variation, price = abs(slope) @ abs(x) + abs(curvature) @ x**2, view.counted.counting.typical_cost
    # Where every entry is noise, so is the variation of the objective, and only rho gives a scale.
    change = variation if not price else (min(variation, 1e3 * price) if variation > 1e-6 * price else price)
    if not price and variation < 1e-6 * abs(point.values[0]):
        change = abs(point.values[0])
    matrix = jacobian[rows]
    constants = abs(finite_or_zero(row_bounds - (point.values[rows] - matrix @ x))).max(axis=0)
    constants[constants <= 1e-9 * (abs(matrix) @ abs(x))] = 0.0
    sizes = natural_sizes(objective_moves(slope, curvature, change), matrix, constants, np.zeros(len(x)), cautious=True)
    nearest_bound = np.where(bounds == 0, np.inf, abs(bounds)).min(axis=0)
    return np.minimum(np.where(np.isnan(sizes), np.where(x == 0, 1.0, np.maximum(abs(x), 1e-2)), sizes), nearest_bound)


def read_point(view: ModelView, functions: ModelFunctions, x: Array, zero_tolerance: float, exact: bool) -> Reading:
    """With `exact`, a counted variable is zero only at 0.0; a counted expression is always read with the tolerance."""
    bounds = np.array([bounds_of(variable) for variable in functions.variables], dtype=float).reshape(-1, 2).T
    row_bounds = np.array([(row.lower, row.upper) for row in view.rows], dtype=float).reshape(-1, 2).T
    everything = np.arange(functions.size)
    point = functions.at(x)
    jacobian = point.jacobian(everything)
    sizes = np.maximum(abs(x), _natural_sizes(view, point, finite_part(jacobian), row_bounds, bounds))

    given, plain = _entry_values(functions, point), np.flatnonzero(functions.entry_column >= 0)
    columns = functions.entry_column[plain]
    noise = (1e-3 if exact else 1.0) * zero_tolerance * (abs(finite_part(jacobian)) @ sizes)[functions.entry_output]
    movable = (bounds[0, columns] <= 0) & (bounds[1, columns] >= 0)
    noise[plain] = 0.0 if exact else zero_tolerance * sizes[columns] * movable
    zero = abs(given) <= noise
    if given[plain][zero[plain]].any():
        cleaned = x.copy()
        cleaned[columns[zero[plain]]] = 0.0
        trial = functions.at(cleaned)
        # An entry is no zero, however small, if a constraint needs it or some term is undefined without it.
        terms = (abs(finite_part(jacobian)) @ sizes)[1 : len(view.rows) + 1]
        before, after = (
            abs(v - np.clip(v, *row_bounds)) for v in (p.values[1 : len(view.rows) + 1] for p in (point, trial))
        )
        harmed = ~np.isfinite(trial.values)
        harmed[1 : len(view.rows) + 1] |= after > before + max(TOLERANCE, zero_tolerance) * terms
        needed = (abs(jacobian).T @ harmed.astype(float))[columns] > 0
        zero[plain] &= ~needed | (given[plain] == 0)
        cleaned = x.copy()
        cleaned[columns[zero[plain]]] = 0.0
        point = functions.at(cleaned)
        jacobian = point.jacobian(everything)
    return Reading(
        view, functions, point, bounds[0], bounds[1], row_bounds[0], row_bounds[1], sizes, jacobian, given, zero
    )
