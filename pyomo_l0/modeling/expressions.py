"""Expressions that keep data matrices as matrices, and a log(1 + exp(t)) that does not overflow."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    ProductExpression,
    SumExpression,
    UnaryFunctionExpression,
    exp,
    log,
)
from pyomo.core.expr.numvalue import NumericValue, is_constant, is_potentially_variable, value

from ..errors import ModelError
from .labels import by_column, by_row_and_column
from .param_tables import ParamTable, as_table

if TYPE_CHECKING:
    from ..numerics.arrays import Array, Matrix

# Pyomo's walkers need a row's expansion to stay the same object during a walk. Keeping the expansions of all rows
# of a large matrix would take a hundred times its memory.
_KEPT_TERMS = 2_000_000
_COPIES: WeakValueDictionary[int, Any] = WeakValueDictionary()  # by the id of the user's matrix


@dataclass
class DataMatrix:
    """A matrix with the variable of each column, shared by the MatrixRows of one product."""

    matrix: Matrix
    variables: list[VarData]
    expansions: dict[int, Any] = field(default_factory=dict)
    kept_terms: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def numbers(self) -> Matrix:
        return self.matrix

    def entries(self, row: int) -> tuple[Array, Array]:
        """Returns the columns that the row uses, and the present values of their factors."""
        return self._factors(row)

    def _factors(self, row: int) -> tuple[Array, Array]:
        if isinstance(self.matrix, np.ndarray):
            columns = np.flatnonzero(self.matrix[row])
            return columns, self.matrix[row, columns]
        span = slice(*self.matrix.indptr[row : row + 2])
        return self.matrix.indices[span], self.matrix.data[span]

    def expanded(self, row: int) -> Any:
        """Returns the row as a Pyomo sum. The oldest expansions are dropped once they have too many terms."""
        if row not in self.expansions:
            while self.kept_terms > _KEPT_TERMS:
                self.kept_terms -= self.expansions.pop(next(iter(self.expansions))).nargs()
            pairs = zip(*(part.tolist() for part in self._factors(row)), strict=True)
            terms = [MonomialTermExpression((factor, self.variables[column])) for column, factor in pairs]
            self.expansions[row] = LinearExpression(terms or [0.0])
            self.kept_terms += self.expansions[row].nargs()
        return self.expansions[row]

    def __getstate__(self) -> dict[str, Any]:
        return {"matrix": self.matrix, "variables": self.variables, "expansions": {}, "kept_terms": 0}


class ParamMatrix(DataMatrix):
    """A matrix of objects, some of which are mutable Params or expressions of them."""

    def numbers(self) -> Array:
        return _values_of(self.matrix)

    def entries(self, row: int) -> tuple[Array, Array]:
        columns, factors = self._factors(row)
        return columns, _values_of(factors)

    def _factors(self, row: int) -> tuple[Array, Array]:
        columns = np.flatnonzero([cell.__class__ is not float or cell != 0 for cell in self.matrix[row]])
        return columns, self.matrix[row, columns]


def _values_of(cells: Array) -> Array:
    try:
        numbers = np.array([c if c.__class__ is float else c(False) for c in cells.ravel().tolist()], dtype=float)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ModelError(f"a matrix of Params cannot be evaluated: {error}") from None
    if len(invalid := np.flatnonzero(~np.isfinite(numbers))):
        raise ModelError(f"a matrix holds {cells.flat[invalid[0]]}, which has no finite value")
    return numbers.reshape(cells.shape)


def _matrix_of_cells(cells: list[list[Any]], variables: list[VarData]) -> DataMatrix:
    """Returns a DataMatrix of numbers, or a ParamMatrix if a cell can change."""
    matrix = np.empty((len(cells), len(variables)), dtype=object)
    for at, row in enumerate(cells):
        matrix[at] = [float(value(cell)) if is_constant(cell) else cell for cell in row]
    if all(cell.__class__ is float for cell in matrix.flat):
        return DataMatrix(matrix.astype(float), variables)
    return ParamMatrix(matrix, variables)


def as_multiple(expression: Any, with_params: bool = False) -> tuple[Any, VarData] | None:
    """Returns (a, x) if the expression is a * x with a variable x, or None. `with_params` allows Params in a."""
    is_factor = (lambda node: not is_potentially_variable(node)) if with_params else is_constant
    factor = 1.0
    while isinstance(expression, ProductExpression) and is_factor(number := expression.args[0]):
        factor = factor * (value(number) if is_constant(number) else number)
        expression = expression.args[1]
    return (factor, expression) if isinstance(expression, VarData) else None


class MatrixRow(ExpressionData):
    """One row of A @ x. Pyomo sees a named expression, whose body is built only when it is asked for."""

    def __init__(self, data: DataMatrix, row: int) -> None:
        self._component = None
        self._index = row
        self.data = data

    @property
    def _arg(self) -> Any:
        return self.data.expanded(self._index)

    @property
    def args(self) -> tuple[Any]:
        return (self._arg,)

    _args_ = args  # the walkers of Pyomo 6.10 read this

    @property
    def row(self) -> int:
        return self._index

    def __call__(self, exception: Any = True) -> Any:
        columns, factors = self.data.entries(self._index)
        values = [value(self.data.variables[column], exception=bool(exception)) for column in columns]
        return None if None in values else float(factors @ np.array(values, dtype=float))

    def set_value(self, expr: Any) -> None:
        """Replaces the row by a sum over other variables. Transformations that keep named expressions call this."""
        factors: ComponentMap = ComponentMap()
        for term in expr.args if isinstance(expr, SumExpression) else [expr]:
            if (multiple := as_multiple(term, with_params=True)) is None:
                raise ModelError(
                    f"{self.name} can only hold multiples of variables, not {term}; write this row as a sum"
                )
            factors[multiple[1]] = factors.get(multiple[1], 0.0) + multiple[0]
        # The other rows still share the matrix and its variables.
        self.data, self._index = _matrix_of_cells([list(factors.values())], list(factors)), 0

    def __reduce__(self) -> tuple[Any, ...]:
        return MatrixRow, (self.data, self._index)

    def __deepcopy__(self, memo: dict[Any, Any]) -> MatrixRow:
        from copy import deepcopy

        if id(self.data) not in memo:  # clones share the numbers, which are never written to
            memo[id(self.data)] = copy = type(self.data)(self.data.matrix, [])
            if isinstance(copy, ParamMatrix):
                copy.matrix = deepcopy(copy.matrix, memo)
            copy.variables = deepcopy(self.data.variables, memo)
        return MatrixRow(memo[id(self.data)], self._index)

    def is_component_type(self) -> bool:
        return False

    def getname(self, *_args: Any, **_keywords: Any) -> str:
        return f"matvec[{self._index}]"

    @property
    def name(self) -> str:
        return self.getname()

    def __str__(self) -> str:
        return self.getname()

    def create_node_with_local_data(self, values: Any, classtype: Any = None) -> Any:
        return values[0]


def has_free_variable(expression: Any) -> bool:
    """Returns whether the expression holds a variable that is not fixed.

    Pyomo's `is_fixed` would expand each MatrixRow, and visit a shared part once for each use.
    """
    pending, seen = [expression], set()
    while pending:
        node = pending.pop()
        if id(node) in seen or not hasattr(node, "is_expression_type"):
            continue
        seen.add(id(node))
        if isinstance(node, MatrixRow):
            if not all(node.data.variables[column].fixed for column in node.data.entries(node.row)[0]):
                return True
        elif node.is_expression_type():
            pending += node.args
        elif node.is_variable_type() and not node.fixed:
            return True
    return False


def _variable_list(variables: Any, caller: str) -> list[Any]:
    if hasattr(variables, "values") and not isinstance(variables, IndexedComponent_slice):
        variables = variables.values()
    listed = list(variables)
    for item in listed:
        if not getattr(item, "is_variable_type", bool)():
            raise ModelError(f"{caller}: x must hold variables only, but holds {item}")
    return listed


def _are_equal(first: Matrix, second: Matrix) -> bool:
    if first.__class__ is not second.__class__ or first.shape != second.shape:
        return False
    if isinstance(first, np.ndarray):
        return bool(np.array_equal(first, second))
    return all(np.array_equal(getattr(first, part), getattr(second, part)) for part in ("indptr", "indices", "data"))


def _private_copy(matrix: Any) -> Matrix:
    """Returns a copy of the numbers as a dense or a canonical CSR array, safe from later changes by the user.

    A Pyomo rule that calls `matvec` on one matrix for each of its rows gets the same copy each time.
    """
    from scipy import sparse

    if sparse.issparse(matrix):
        copy = sparse.csr_array(matrix, dtype=float, copy=True)
        copy.sum_duplicates()
    else:
        copy = np.array(matrix, dtype=float)
    earlier = _COPIES.get(id(matrix))
    if earlier is not None and _are_equal(earlier, copy):
        return earlier
    _COPIES[id(matrix)] = copy
    return copy


def _numbers_or_cells(matrix: Any, caller: str) -> Matrix:
    """Returns an array of numbers, or an array of objects if some cells are made of mutable Params."""
    if isinstance(matrix, ParamTable):
        return matrix.cells
    if getattr(getattr(matrix, "dtype", None), "kind", "") == "c":
        raise ModelError(f"{caller}: the matrix must hold real numbers, not complex ones")
    try:
        return _private_copy(matrix)
    except MemoryError as error:
        raise ModelError(f"{caller}: the matrix does not fit into memory as 64-bit floats ({error})") from None
    except (TypeError, ValueError) as error:
        cells = np.asarray(matrix, dtype=object)
        if all(isinstance(cell, Real) or _is_param_expression(cell) for cell in cells.flat) and cells.size:
            return cells
        raise ModelError(f"{caller}: the matrix must hold numbers or Params ({error})") from None


def _is_param_expression(cell: Any) -> bool:
    return isinstance(cell, NumericValue) and not cell.is_indexed() and not cell.is_potentially_variable()


def _data_matrix(matrix: Any, variables: list[Any], caller: str) -> DataMatrix:
    from scipy import sparse

    numbers = _numbers_or_cells(matrix, caller)
    if numbers.ndim != 2 or numbers.shape[1] != len(variables):
        raise ModelError(f"{caller}: a matrix of shape {numbers.shape} cannot multiply {len(variables)} variables")
    data = _matrix_of_cells(numbers.tolist(), variables) if numbers.dtype == object else DataMatrix(numbers, variables)
    if not isinstance(data, ParamMatrix) and not np.isfinite(data.matrix.sum()):
        entries = sparse.coo_array(data.matrix)
        at = int(np.argmax(~np.isfinite(entries.data)))
        raise ModelError(
            f"{caller}: row {entries.row[at]}, column {entries.col[at]} of the matrix is {entries.data[at]}"
        )
    return data


def matrix_on(matrix: Any, x: Any, caller: str) -> DataMatrix:
    """Returns the checked matrix, with the variable of each column."""
    variables = _variable_list(x, caller)
    matrix = as_table(matrix, x, variables, caller)
    data = _data_matrix(matrix, variables, caller)
    data.variables = by_column(matrix, x, data.variables, caller)
    return data


def matvec(matrix: Any, x: Any) -> list[Any]:
    """Returns the rows of `matrix @ x` as Pyomo expressions, with no Python object for each entry.

    `matrix` is dense or scipy.sparse, and the rows keep a copy of its numbers. It may also be a Param
    indexed by row and column, or a table that holds Params; the rows then follow the mutable ones.
    `x` is an indexed Var, a slice or a list of variables. Where a DataFrame's column labels are the variables' indices,
    they are matched by label; the rows keep the table's order.
    """
    data = matrix_on(matrix, x, "matvec")
    return [MatrixRow(data, row) for row in range(data.matrix.shape[0])]


def quadratic_form(matrix: Any, x: Any) -> Any:
    """Returns `x' matrix x` as a Pyomo expression. The arguments are as for `matvec`; row labels are matched too."""
    variables = _variable_list(x, "quadratic_form")
    matrix = as_table(matrix, x, variables, "quadratic_form", is_square=True)
    data = _data_matrix(matrix, variables, "quadratic_form")
    if data.matrix.shape[0] != len(data.variables):
        raise ModelError(f"quadratic_form: the matrix must be square, but has shape {data.matrix.shape}")
    row_variables, data.variables = by_row_and_column(matrix, x, data.variables, "quadratic_form")
    return SumExpression([ProductExpression((v, MatrixRow(data, row))) for row, v in enumerate(row_variables)])


class Softplus(ProductExpression):
    """(t + |t| + 2 log(1 + exp(-|t|))) / 2: an ordinary product to other solvers, one smooth function to ours."""

    __slots__ = ()

    @property
    def argument(self) -> Any:
        return self.args[1].args[0]


def softplus(t: Any) -> Any:
    """Returns log(1 + exp(t)), written so that neither Pyomo nor a solver overflows on it."""
    if is_constant(t):
        return float(np.logaddexp(0.0, value(t)))
    return Softplus((0.5, SumExpression([t, abs(t), 2 * log(1 + exp(-abs(t)))])))


def exponent_after_one(node: Any) -> Any | None:
    """Returns t if the node is 1 + exp(t), and otherwise None."""
    if node.__class__ is SumExpression and node.nargs() == 2:
        for one, other in (node.args, node.args[::-1]):
            if is_constant(one) and value(one) == 1 and isinstance(other, UnaryFunctionExpression):
                return other.args[0] if other.getname() == "exp" else None
    return None
