"""The Hessian of a weighted sum of the outputs, kept in factors so that its terms and its errors stay known."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, Matrix, count_entries, from_entries, in_fastest_storage, is_dense
from ..numerics.tolerances import ROUNDING
from .derivatives import Point


def _quadratic_part(point: Point, coefficients: Array, columns: Array) -> Matrix:
    functions = point.functions
    shape = functions.size, functions.size
    half = from_entries(coefficients, functions.left, functions.right, shape, functions.is_dense)
    half = half[columns][:, columns]
    return half + half.T


def _diagonal(slopes: Matrix, middle: Matrix) -> Array:
    if is_dense(slopes):
        return np.einsum("rc,rc->c", slopes, middle @ slopes)
    return (slopes * (middle @ slopes)).sum(axis=0)


class Hessian:
    """Holds Q + T' W T on some columns: Q from the sums' quadratic terms, and W from the single functions."""

    def __init__(self, point: Point, weights: Array, columns: Array) -> None:
        self.point, self.weights, self.columns = point, weights, columns
        self._on_sums, self.on_functions = point.adjoints(weights)
        self._sum_magnitudes = point.adjoint_magnitudes(weights)
        magnitudes = point.functions.child_magnitudes.T @ self._sum_magnitudes
        part = point.nonlinear_part(self.on_functions, magnitudes, columns)
        self._sums, self._slopes = part.sums, part.slopes
        self._middle, self._middle_terms = part.middle, part.middle_terms

    @cached_property
    def _quadratic(self) -> Matrix:
        functions = self.point.functions
        return _quadratic_part(self.point, functions.coefficients * self._on_sums[functions.owners], self.columns)

    @cached_property
    def _magnitudes(self) -> tuple[Matrix, Matrix, Matrix]:
        functions, on_sums = self.point.functions, self._sum_magnitudes
        quadratic = _quadratic_part(self.point, abs(functions.coefficients) * on_sums[functions.owners], self.columns)
        return quadratic, abs(self._slopes), self._middle_terms

    @cached_property
    def exists(self) -> bool:
        return bool(np.isfinite(self._middle.sum() + self._slopes.sum() + self._quadratic.sum()))

    @property
    def entries(self) -> float:
        """Returns an upper bound on the number of entries, without forming the matrix."""
        widths = (self._slopes != 0).sum(axis=1).astype(float)
        return min(float(widths @ widths) + count_entries(self._quadratic), float(len(self.columns)) ** 2)

    @cached_property
    def matrix(self) -> Matrix:
        slopes = in_fastest_storage(self._slopes)
        return self._quadratic + slopes.T @ (self._middle @ slopes)

    def times(self, direction: Array) -> Array:
        return self._quadratic @ direction + self._slopes.T @ (self._middle @ (self._slopes @ direction))

    def diagonal(self) -> Array:
        functions = self.point.functions
        squares = 2 * functions.coefficients * self._on_sums[functions.owners] * (functions.left == functions.right)
        of_quadratic = np.bincount(functions.left, squares, functions.size)[self.columns]
        return of_quadratic + _diagonal(self._slopes, self._middle)

    def terms_diagonal(self) -> Array:
        """Returns the diagonal that the matrix would have if no term cancelled another."""
        quadratic, slopes, middle = self._magnitudes
        return quadratic.diagonal() + _diagonal(slopes, middle)

    def terms_times(self, moves: Array) -> Array:
        """Returns a bound on the change of the gradient when each variable moves by at most `moves`."""
        quadratic, slopes, middle = self._magnitudes
        return quadratic @ moves + slopes.T @ (middle @ (slopes @ moves))

    @cached_property
    def slope_rounding(self) -> Array:
        """Returns the rounding error of adding up each component of the gradient."""
        return ROUNDING * self.point.slope_terms(self.weights, self.columns)

    def slope_errors(self) -> Array:
        """Returns the error of each component of the gradient, including that from the functions' arguments."""
        _, slopes, middle = self._magnitudes
        return self.slope_rounding + slopes.T @ (middle @ self.point.sum_errors[self._sums])

    def slope_error_along(self, directions: Array) -> Array:
        """Returns the error of the derivative along a direction, or along each column of a matrix.

        Along a valley this error is far less than the errors of the components suggest.
        """
        passed_on = abs(self._middle @ (self._slopes @ directions))
        return self.slope_rounding @ abs(directions) + self.point.sum_errors[self._sums] @ passed_on


def objective_hessian(point: Point, columns: Array) -> Hessian:
    return Hessian(point, np.eye(1, len(point.values))[0], columns)


def hessian_of_parts(point: Point, on_sums: Array, on_functions: Array, columns: Array) -> Matrix:
    """Returns the Hessian on these columns, for freely chosen weights of the sums and of the functions."""
    part = point.nonlinear_part(on_functions, abs(on_functions), columns)
    slopes, middle, functions = in_fastest_storage(part.slopes), part.middle, point.functions
    quadratic = _quadratic_part(point, functions.coefficients * on_sums[functions.owners], columns)
    return quadratic + slopes.T @ (middle @ slopes)
