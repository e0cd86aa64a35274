"""A separable quadratic plus a cost for each violated row of one large matrix, in the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Matrix
from .magnitudes import column_squares
from .products import ThreadedProducts, products_with
from .tolerances import TOLERANCE


@dataclass(frozen=True)
class MatrixRows:
    """Rows of `matrix @ x[:columns] + shared @ x`, each times its factor if there are any."""

    matrix: Matrix
    shared: Array
    products: ThreadedProducts
    factors: Array | None = None

    @classmethod
    @contextmanager
    def of(cls, matrix: Matrix, shared: Array, factors: Array | None = None) -> Iterator[MatrixRows]:
        with products_with(matrix) as products:
            yield cls(matrix, shared, products, factors)

    def selected(self, rows: Array) -> AbstractContextManager[MatrixRows]:
        matrix = self.matrix if len(rows) == self.matrix.shape[0] else self.matrix[rows]
        return MatrixRows.of(matrix, self.shared, None if self.factors is None else self.factors[rows])

    def scaled(self, numbers: Array) -> Array:
        return numbers if self.factors is None else self.factors * numbers

    def times(self, x: Array) -> Array:
        bodies = self.products.times(x[: self.matrix.shape[1]])
        bodies += self.shared @ x
        return self.scaled(bodies)

    def transposed_times(self, weights: Array) -> Array:
        weights = self.scaled(weights)
        slopes = self.shared * weights.sum()
        slopes[: self.matrix.shape[1]] += self.products.transposed_times(weights)
        return slopes

    def column_squares(self, weights: Array) -> Array:
        """Returns the weighted sum of each column's squares, with `shared` as a column apart, and no large copy."""
        weights = self.scaled(self.scaled(weights))
        squares = self.shared**2 * weights.sum()
        squares[: self.matrix.shape[1]] += column_squares(self.matrix, weights)
        return squares


@dataclass(frozen=True)
class MatrixProblem:
    """Minimises `constant + slope @ x + curvature @ x**2 / 2`, plus `cost` for each row that is outside its bounds."""

    matrix: Matrix
    shared: Array  # coefficients that every row has
    row_lower: Array
    row_upper: Array
    cost: Array
    curvature: Array
    slope: Array
    constant: float
    start: Array
    is_free: Array  # the other variables stay at the start

    def smooth(self, x: Array) -> float:
        return float(self.constant + (self.slope + self.curvature * x / 2) @ x)

    def smooth_minimiser(self) -> Array:
        is_curved = self.is_free & (self.curvature > 0)
        return np.divide(-self.slope, self.curvature, out=self.start.copy(), where=is_curved) + 0.0

    def excess(self, bodies: Array) -> Array:
        """Returns by how much each row violates its nearer bound, which is negative for a row with slack."""
        excess = bodies - self.row_upper
        return np.maximum(excess, self.row_lower - bodies, out=excess)

    def is_violated(self, bodies: Array) -> Array:
        """Returns a mask of the rows violated beyond rounding and the tolerance, which is relative below 1."""
        sizes = abs(bodies)
        return self.excess(bodies) > TOLERANCE * np.minimum(sizes, 1.0) + np.spacing(sizes)

    def violations(self, bodies: Array) -> tuple[Array, Array]:
        """Returns the violated rows, and the size of each violation."""
        violated = np.flatnonzero(self.is_violated(bodies))
        return violated, self.excess(bodies)[violated]

    def objective(self, x: Array, bodies: Array) -> float:
        return self.smooth(x) + float(self.cost[self.is_violated(bodies)].sum())
