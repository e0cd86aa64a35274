"""Values and derivatives of a model at any point: the chain rule over the pieces that Pyomo differentiated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyomo.core.base.var import VarData
from scipy import sparse

from ..modeling.names import names_of
from ..modeling.view import ModelView
from ..numerics.arrays import (
    DENSE_FILL,
    Array,
    Matrix,
    dense,
    finite_or_zero,
    finite_part,
    from_entries,
    identity_rows,
    is_dense,
    stored_numbers,
    with_short_indices,
)
from ..numerics.magnitudes import column_terms, row_terms
from ..numerics.tolerances import ROUNDING
from .elementary_derivatives import Local, evaluate_function, facts_of
from .sums_and_functions import SumsAndFunctions, Triples

_DEEP = 50  # levels of nesting, and sums asked for, from which a triangular solve is the cheaper way
_MOST_DENSE_ENTRIES = 2e7
_DENSE_ORDER = 250  # sums or variables, up to which a dense product takes less time than a call of scipy.sparse
_ALWAYS_SPARSE = 1e5  # a block of fewer entries is added as a sparse one


def _as_slice(numbers: Array) -> slice | Array:
    """Returns consecutive indices as a slice, which copies nothing, and other indices as they are."""
    return slice(numbers[0], numbers[-1] + 1) if (np.diff(numbers) == 1).all() else numbers


class ModelFunctions:
    """Holds the model's outputs: the objective as a minimisation, the constraints, then the counted expressions."""

    def __init__(self, view: ModelView, first_variables: Sequence[VarData] = ()) -> None:
        self.structure = structure = SumsAndFunctions()
        for variable in first_variables:
            structure.column(variable)
        entries = view.counted.entries
        # A counted expression has no column, which is written as -1.
        self.entry_column = np.array([structure.column(e) if e.is_variable_type() else -1 for e in entries], dtype=int)
        roots = [structure.read(view.sign * view.objective_expression, view.objective)]
        roots += [structure.read(row.body, row.constraint) for row in view.rows]
        roots += [structure.read(e, "a counted expression") for e in entries if not e.is_variable_type()]
        self.roots = np.array(roots)  # the sum of each output
        self.variables = structure.variables
        self.entry_output = np.where(self.entry_column < 0, len(view.rows) + np.cumsum(self.entry_column < 0), -1)
        self.sums, self.size = len(structure.constants), len(structure.variables)

        is_affine = np.array([not children for children in structure.children], dtype=bool)
        is_affine[structure.quadratic.rows] = False
        self.affine = is_affine
        self.is_quadratic = all(
            function.kind in ("square", "product") and all(is_affine[argument] for argument in function.arguments)
            for function in structure.functions
        )
        # Other functions can have an infinite slope, which only a sparse matrix keeps apart from its zeros.
        largest = max([self.sums, self.size, *(data.shape[0] for data, _, _ in structure.data.values())])
        self.is_dense = self.is_quadratic and largest <= _DENSE_ORDER

        self.linear = self.matrix_of(structure.linear, (self.sums, self.size))
        self.constants = np.array(structure.constants, dtype=float)
        self.objective_constant = float(self.constants[roots[0]])
        self.constants[roots[0]] = 0.0
        shifted, count = structure.shifted, len(structure.shifts)
        self.shifted_columns, self.shifts = np.array(shifted.columns, dtype=int), np.array(structure.shifts)
        self.of_shifted = self.matrix_of(Triples(shifted.rows, list(range(count)), shifted.numbers), (self.sums, count))
        terms = structure.quadratic
        # Quadratic term k adds coefficients[k] * x[left[k]] * x[right[k]] to the sum owners[k].
        self.owners = np.array(terms.rows, dtype=int)
        self.left, self.right = np.array(terms.columns, dtype=int), np.array(structure.second_columns, dtype=int)
        self.coefficients = np.array(terms.numbers, dtype=float)
        self.data = [
            (
                self.matrix_of(uses, (self.sums, data.shape[0])),
                self._stored(data.numbers()),
                np.array(columns, dtype=int),
            )
            for data, columns, uses in structure.data.values()
        ]
        children, depths = Triples(), [0] * self.sums
        for index, pairs in enumerate(structure.children):
            if pairs:
                depths[index] = 1 + max(depths[a] for f, _ in pairs for a in structure.functions[f].arguments)
                children.add(index, [function for function, _ in pairs], [factor for _, factor in pairs])
        self.depth = max(depths)
        self.children = self.matrix_of(children, (self.sums, len(structure.functions)))
        self.parents = [index for index, pairs in enumerate(structure.children) if pairs]
        structure.drop_terms()

    def matrix_of(self, triples: Triples, shape: tuple[int, int]) -> Matrix:
        places = np.array(triples.rows, dtype=int), np.array(triples.columns, dtype=int)
        return from_entries(np.array(triples.numbers, dtype=float), *places, shape, self.is_dense)

    def _stored(self, matrix: Matrix) -> Matrix:
        return dense(matrix) if self.is_dense else matrix

    @cached_property
    def child_magnitudes(self) -> Matrix:
        return abs(self.children)

    @cached_property
    def names(self) -> list[str]:
        """Returns the variables' names, which Pyomo would build anew each time."""
        return names_of(self.variables)

    @cached_property
    def constant_slopes(self) -> Matrix:
        return self.linear + self.of_shifted @ identity_rows(self.shifted_columns, self.size, self.is_dense)

    @cached_property
    def net_constants(self) -> tuple[Array, Array]:
        """Returns each output's constant, with those of its `x + c` terms, and the rounding error of that sum."""
        total = self.constants + self.of_shifted @ self.shifts
        terms = abs(self.constants) + abs(self.of_shifted) @ abs(self.shifts)
        return total[self.roots], ROUNDING * terms[self.roots]

    @cached_property
    def monotone(self) -> list[tuple[int, int]]:
        """Returns the pairs (function, position of an argument in which the function is strictly monotone)."""
        pairs = []
        for index, function in enumerate(self.structure.functions):
            facts = facts_of(function.kind)
            is_root_or_quotient = function.kind == "constant power" and function.constant < 1
            if (facts is not None and facts.trend) or function.kind == "exponential" or is_root_or_quotient:
                pairs.append((index, 0))
            elif function.kind == "quotient":
                pairs.append((index, 1))
        return pairs

    def at(self, x: Array) -> Point:
        return Point(self, x)

    def polynomial_parts(self, x: Array) -> Array:
        """Returns the value of each sum at x, without its functions."""
        products = self.coefficients * x[self.left] * x[self.right]
        values = self.constants + self.linear @ x + self.of_shifted @ (x[self.shifted_columns] + self.shifts)
        values += np.bincount(self.owners, products, self.sums)
        for uses, matrix, columns in self.data:
            values += uses @ (matrix @ x[columns])
        return values

    def quadratic_slopes(self, coefficients: Array, x: Array) -> Matrix:
        numbers = np.concatenate([coefficients * x[self.right], coefficients * x[self.left]])
        places = np.concatenate([self.owners, self.owners]), np.concatenate([self.left, self.right])
        return from_entries(numbers, *places, (self.sums, self.size), self.is_dense)


@dataclass(frozen=True)
class NonlinearPart:
    """The single functions add slopes' @ middle @ slopes to a Hessian, where `slopes` are those of their arguments."""

    sums: Array
    slopes: Matrix
    middle: Matrix
    middle_terms: Matrix  # `middle` without cancellation


class Point:
    """The values and derivatives of the model's outputs at x."""

    def __init__(self, functions: ModelFunctions, x: Array) -> None:
        self.functions, self.x = functions, x
        structure = functions.structure
        sums, results = functions.polynomial_parts(x).tolist(), list[float]()
        self._first, self._second, self._second_owner = Triples(), Triples(), list[int]()
        self.locals: list[Local] = []
        for index in functions.parents:
            for child, factor in structure.children[index]:
                while len(results) <= child:
                    results.append(self._apply(len(results), sums))
                sums[index] += factor * results[child]
        self.sums: list[float] = sums
        self.values: Array = np.array(sums)[functions.roots]
        self.varying_objective = float(self.values[0])  # without its constant, which would hide a small gain
        self.values[0] += functions.objective_constant

    def _apply(self, index: int, sums: list[float]) -> float:
        function = self.functions.structure.functions[index]
        local = evaluate_function(function.kind, function.constant, [sums[argument] for argument in function.arguments])
        self.locals.append(local)
        self._first.add(index, function.arguments, local[1])
        for argument, row in zip(function.arguments, local[2], strict=False):
            self._second.add(argument, function.arguments[: len(row)], row)
            self._second_owner += [index] * len(row)
        return local[0]

    @cached_property
    def affine(self) -> Array:
        """Returns for each sum whether it is affine near this point. A nonsmooth term counts as its active piece."""
        functions, structure = self.functions, self.functions.structure
        if not structure.nonsmooth_terms:
            return functions.affine
        affine = np.bincount(functions.owners, minlength=functions.sums) == 0
        for index, children in enumerate(structure.children):
            for child, _ in children:
                slopes = zip(structure.functions[child].arguments, self.locals[child][1], strict=True)
                affine[index] &= child in structure.nonsmooth_terms and all(affine[a] for a, slope in slopes if slope)
        return affine

    @cached_property
    def _inner(self) -> Matrix:
        """Returns the partial derivatives of each sum by the sums directly below it."""
        return self.functions.children @ self._first_derivatives

    @cached_property
    def _first_derivatives(self) -> Matrix:
        return self.functions.matrix_of(self._first, self.functions.children.shape[::-1])

    @cached_property
    def _polynomial_slopes(self) -> Matrix:
        functions = self.functions
        return functions.constant_slopes + functions.quadratic_slopes(functions.coefficients, self.x)

    def _total_derivatives(self, sums: Array) -> Matrix:
        """Returns the total derivatives of the given sums by every sum."""
        total = step = identity_rows(sums, self.functions.sums, self.functions.is_dense)
        if self.functions.affine[sums].all():
            return total
        for _ in range(self.functions.depth):
            if not stored_numbers(step := step @ self._inner).any():
                break
            total = total + step
        return total

    @cached_property
    def _from_roots(self) -> Matrix:
        return self._total_derivatives(self.functions.roots)

    def polynomial_slopes_at(self, x: Array, sums: Array, columns: Array) -> Matrix:
        """Returns the slopes of these sums, without their functions, in these columns at any x."""
        functions = self.functions
        polynomial_slopes = functions.constant_slopes + functions.quadratic_slopes(functions.coefficients, x)
        return self._slopes(identity_rows(sums, functions.sums, functions.is_dense), columns, polynomial_slopes)

    def _slopes(self, by_sums: Matrix, columns: Array, polynomial_slopes: Matrix | None = None) -> Matrix:
        direct = self._polynomial_slopes if polynomial_slopes is None else polynomial_slopes
        total = with_short_indices(by_sums @ direct[:, columns])
        for uses, matrix, data_columns in self.functions.data:
            if self.functions.is_dense:
                total = total + (by_sums @ uses) @ (matrix @ (data_columns[:, None] == columns))
                continue
            spread = identity_rows(data_columns, self.functions.size)[:, columns].tocoo()
            weights = by_sums @ uses
            is_filled = weights.nnz * spread.nnz > DENSE_FILL * total.shape[0] * total.shape[1] + _ALWAYS_SPARSE
            if is_dense(matrix) and is_filled and np.bincount(spread.col).max() == 1:
                total = dense(total)
                total[:, _as_slice(spread.col)] += weights @ matrix[:, _as_slice(spread.row)]
                continue
            used = np.unique(weights.indices)
            if is_dense(matrix):
                part = sparse.csr_array(matrix[np.ix_(used, spread.row)]) @ identity_rows(spread.col, len(columns))
            else:
                part = matrix[used] @ spread.tocsr()
            part = with_short_indices(weights[:, used]) @ part
            total = total + part
        return total

    def jacobian(self) -> Matrix:
        """Returns the Jacobian of all outputs by all variables."""
        slopes = self._slopes(self._from_roots, np.arange(len(self.x)))
        return slopes if self.functions.is_dense else with_short_indices(sparse.csr_array(slopes))

    def gradient(self, weights: Array) -> Array:
        """Returns the gradient of the weighted sum of the outputs."""
        on_sums = self.adjoints(weights)[0]
        total = self._polynomial_slopes.T @ on_sums
        for uses, matrix, columns in self.functions.data:
            total += np.bincount(columns, matrix.T @ (uses.T @ on_sums), len(total))
        return total

    def slopes_of(self, sums: Array | list[int], columns: Array) -> Matrix:
        """Returns the Jacobian of these sums by these columns."""
        functions = self.functions
        if functions.depth < _DEEP or len(sums) < _DEEP or functions.sums * len(columns) > _MOST_DENSE_ENTRIES:
            return self._slopes(self._total_derivatives(np.array(sums, dtype=int)), columns)
        # In a long chain every sum depends on all sums below it. A triangular solve avoids listing those pairs.
        from scipy.sparse.linalg import spsolve_triangular

        identity = sparse.eye_array(functions.sums, format="csr")
        direct = dense(self._slopes(identity, columns))
        return sparse.csr_array(spsolve_triangular(sparse.csr_matrix(identity - self._inner), direct)[sums])

    def nonlinear_part(self, on_functions: Array, magnitudes: Array, columns: Array) -> NonlinearPart:
        """Returns the functions' part of a Hessian. `magnitudes` are their weights without cancellation."""
        second, owners = np.array(self._second.numbers), np.array(self._second_owner, dtype=int)
        kept = np.flatnonzero((magnitudes[owners] != 0) & (second != 0))
        left, right = np.array(self._second.rows, dtype=int)[kept], np.array(self._second.columns, dtype=int)[kept]
        used, places = np.unique(np.concatenate([left, right]), return_inverse=True)
        slopes = self.slopes_of(used, columns)
        # An infinite second derivative is harmless in an argument that does not move with these columns.
        moving = np.flatnonzero((slopes != 0).sum(axis=1))

        def middle(numbers: Array) -> Matrix:
            positions = places[: len(kept)], places[len(kept) :]
            matrix = from_entries(numbers[kept], *positions, (len(used), len(used)), self.functions.is_dense)
            return matrix if len(moving) == len(used) else matrix[moving][:, moving]

        return NonlinearPart(
            sums=used[moving],
            slopes=slopes if len(moving) == len(used) else slopes[moving],
            middle=middle(on_functions[owners] * second),
            middle_terms=middle(magnitudes[owners] * abs(second)),
        )

    def adjoints(self, weights: Array) -> tuple[Array, Array]:
        """Returns the derivatives of the weighted outputs by each sum and by each function."""
        rows = np.flatnonzero(weights)
        on_sums = self._from_roots[rows].T @ weights[rows]
        return on_sums, self.functions.children.T @ on_sums

    def adjoint_magnitudes(self, weights: Array) -> Array:
        """Returns the adjoint of each sum, without cancellation between the outputs."""
        rows = np.flatnonzero(weights)
        return abs(finite_part(self._from_roots[rows])).T @ abs(weights[rows])

    @cached_property
    def sum_errors(self) -> Array:
        """Returns for each sum a bound on the error of computing it from x."""
        functions, x = self.functions, abs(self.x)
        products = abs(functions.coefficients) * x[functions.left] * x[functions.right]
        terms = abs(functions.constants) + abs(functions.linear) @ x
        terms += np.bincount(functions.owners, products, functions.sums)
        terms += abs(functions.of_shifted) @ abs(self.x[functions.shifted_columns] + functions.shifts)
        for uses, matrix, columns in functions.data:
            nonzero = np.flatnonzero(x[columns])
            terms += abs(uses) @ row_terms(matrix, x[columns][nonzero], nonzero)
        children = functions.child_magnitudes
        direct = ROUNDING * finite_or_zero(terms + children @ np.abs([local[0] for local in self.locals]))
        first = abs(finite_part(self._first_derivatives))
        second, owners = finite_or_zero(np.abs(self._second.numbers)), np.array(self._second_owner, dtype=int)
        left, right = np.array(self._second.rows, dtype=int), np.array(self._second.columns, dtype=int)
        errors = direct
        for _ in range(functions.depth):
            second_order = np.bincount(owners, second * errors[left] * errors[right] / 2, len(self.locals))
            errors = direct + children @ (first @ errors + second_order)
        return errors

    @property
    def errors(self) -> Array:
        """Returns the error bound of each output, for the objective without its constant."""
        return self.sum_errors[self.functions.roots]

    def slope_terms(self, weights: Array, columns: Array) -> Array:
        """Returns for each column the summed magnitudes of the terms in the gradient of the weighted outputs."""
        functions, on_sums = self.functions, self.adjoint_magnitudes(weights)
        of_quadratic = functions.quadratic_slopes(abs(functions.coefficients), abs(self.x))
        magnitudes = abs(functions.constant_slopes) + of_quadratic
        total, wanted = magnitudes.T @ on_sums, np.isin(np.arange(functions.size), columns)
        for uses, matrix, data_columns in functions.data:
            chosen = np.flatnonzero(wanted[data_columns])
            np.add.at(total, data_columns[chosen], column_terms(matrix, abs(uses).T @ on_sums, chosen))
        return total[columns]

    def slope_changes(self, columns: Array, moves: Array) -> Matrix:
        """Returns a first-order bound on the change of each Jacobian entry when the columns move by `moves`."""
        functions, by_sums = self.functions, abs(self._from_roots)
        everywhere = np.zeros(functions.size)
        everywhere[columns] = moves
        total = by_sums @ functions.quadratic_slopes(abs(functions.coefficients), everywhere)[:, columns]
        if not self.locals:
            return total
        used, places = np.unique(self._second.rows + self._second.columns, return_inverse=True)
        slopes, count = abs(self.slopes_of(used, columns)), len(self._second_owner)
        shifts = (slopes @ moves)[places[count:]]
        kept = np.flatnonzero(shifts)
        numbers = (np.abs(self._second.numbers) * shifts)[kept]
        owners = np.array(self._second_owner, dtype=int)[kept]
        spread = from_entries(numbers, owners, places[kept], (len(self.locals), len(used)), functions.is_dense)
        total = total + by_sums @ functions.child_magnitudes @ spread @ slopes
        return total if functions.is_dense else sparse.csr_array(total)
