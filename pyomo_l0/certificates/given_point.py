"""Reads a point: the natural sizes of its variables, and which counted entries are zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..modeling.view import ModelView, bounds_of
from ..numerics.arrays import Array, Matrix, finite_or_zero, max_abs, scale_columns
from ..numerics.natural_sizes import natural_sizes, objective_moves
from ..results.certificate import TOLERANCE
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


def term_sizes(jacobian: Matrix, x: Array, sizes: Array) -> Array:
    """Per output, the size against which it is judged: its terms, and the natural size of a middling one.

    The largest natural size would excuse x <= M * 0 for any x far below M.
    """
    magnitudes = abs(finite_part(jacobian))
    natural = scale_columns(magnitudes, sizes)
    natural.eliminate_zeros()
    counts = np.diff(natural.indptr)
    ordered = np.append(natural.data[np.lexsort((natural.data, np.repeat(np.arange(len(counts)), counts)))], 0.0)
    return magnitudes @ abs(x) + ordered[natural.indptr[:-1] + (counts - 1) // 2] * np.sqrt(counts)


def _objective_sizes(point: Point, slope: Array, price: float) -> Array:
    x = finite_or_zero(point.x)
    curvature = abs(finite_or_zero(point.hessian_diagonal(np.eye(1, len(point.values))[0])))
    newton = np.divide(slope, curvature, out=np.zeros(len(x)), where=curvature > 0)
    variation = abs(slope) @ abs(x) + curvature @ x**2
    # Where every entry is noise, so is the variation, and only rho or what an entry could gain gives a scale.
    least = price or max_abs(slope * newton) / 2
    change = least if variation <= 1e-6 * least else min(variation, 1e3 * price or np.inf)
    sizes = objective_moves(slope, curvature, change)
    # A variable whose own minimum is clear of zero has that size, however large its neighbours are.
    own = abs(x - newton) * (curvature > 0)
    return np.where(own > 1e-8 * sizes, np.minimum(sizes, 100 * own), sizes)


def _natural_sizes(view: ModelView, point: Point, jacobian: Matrix, row_bounds: Array, bounds: Array) -> Array:
    x, rows = finite_or_zero(point.x), slice(1, len(view.rows) + 1)
    by_objective = _objective_sizes(point, jacobian[[0]].toarray()[0], view.counted.counting.typical_cost)
    matrix, none = jacobian[rows], np.zeros(len(x))
    constants = abs(finite_or_zero(row_bounds - (point.values[rows] - matrix @ x))).max(axis=0)
    terms = abs(matrix) @ abs(x)
    constants[constants <= 1e-9 * terms] = 0.0
    # A limit that is far away, such as x <= 1e9, only caps a size.
    near = np.where(terms >= 1e-3 * constants, constants, 0.0)
    sizes = natural_sizes(by_objective, matrix, near, none, cautious=True)
    sizes = np.where(np.isnan(sizes), np.where(x == 0, 1.0, np.maximum(abs(x), 1e-2)), sizes)
    sizes = natural_sizes(sizes, matrix, constants, none, cautious=True)
    return np.minimum(sizes, np.where(bounds == 0, np.inf, abs(bounds)).min(axis=0))


def read_point(view: ModelView, functions: ModelFunctions, x: Array, zero_tolerance: float, exact: bool) -> Reading:
    """With `exact`, a counted variable is zero only at 0.0; a counted expression is always read with the tolerance."""
    bounds = np.array([bounds_of(variable) for variable in functions.variables], dtype=float).reshape(-1, 2).T
    row_bounds = np.array([(row.lower, row.upper) for row in view.rows], dtype=float).reshape(-1, 2).T
    everything = np.arange(functions.size)
    point = functions.at(x)
    jacobian = point.jacobian(everything)
    natural = _natural_sizes(view, point, finite_part(jacobian), row_bounds, bounds)
    least = view.counted.counting.min_size
    sized = np.flatnonzero((least > 0) & (functions.entry_column >= 0))
    np.minimum.at(natural, functions.entry_column[sized], 1e3 * least[sized])
    sizes = np.maximum(abs(x), natural)

    given, plain = _entry_values(functions, point), np.flatnonzero(functions.entry_column >= 0)
    columns = functions.entry_column[plain]
    of_entries = term_sizes(jacobian, 1e-3 * x, (1e-3 if exact else 1.0) * np.maximum(1e-3 * abs(x), natural))
    noise = zero_tolerance * of_entries[functions.entry_output]
    movable = (bounds[0, columns] <= 0) & (bounds[1, columns] >= 0)
    noise[plain] = 0.0 if exact else zero_tolerance * sizes[columns] * movable
    zero = abs(given) <= np.where(least > 0, np.minimum(noise, max(1e-3, zero_tolerance) * least), noise)
    if given[plain][zero[plain]].any():
        cleaned = x.copy()
        cleaned[columns[zero[plain]]] = 0.0
        trial = functions.at(cleaned)
        # An entry is no zero, however small, if a constraint needs it or some term is undefined without it.
        terms = term_sizes(jacobian, cleaned, sizes)[1 : len(view.rows) + 1]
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
