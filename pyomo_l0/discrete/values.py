"""A point of a model that is kept apart from the values in its variables."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ..modeling.exact_zeros import equality_of
from ..modeling.expressions import MatrixRow, Softplus


class Values:
    """Maps variables to numbers. A fixed variable has its own value, and an unknown one NaN."""

    def __init__(self, pairs: Iterable[tuple[Any, float]] = ()) -> None:
        self.by_id: dict[int, float] = {}
        self.variables: dict[int, Any] = {}
        for variable, number in pairs:
            self[variable] = number
        self._visitor = StreamBasedExpressionVisitor(beforeChild=self._before_child, exitNode=_applied)

    def __contains__(self, variable: Any) -> bool:
        return id(variable) in self.by_id

    def __setitem__(self, variable: Any, number: float) -> None:
        self.by_id[id(variable)], self.variables[id(variable)] = number, variable

    def __getitem__(self, variable: Any) -> float:
        if variable.fixed and variable.value is not None:
            return float(variable.value)
        return self.by_id.get(id(variable), math.nan)

    def copy(self) -> Values:
        return Values(zip(self.variables.values(), self.by_id.values(), strict=True))

    def of(self, expression: Any) -> float:
        """Returns the value of an expression, or NaN where it has none."""
        try:
            has_children, number = self._before_child(None, expression, 0)
            return float(self._visitor.walk_expression(expression) if has_children else number)
        except (ArithmeticError, ValueError, TypeError):
            return math.nan

    def _before_child(self, _parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
        if node.__class__ in native_types or not node.is_potentially_variable():
            return False, value(node)
        if node.is_variable_type():
            return False, self[node]
        if isinstance(node, MatrixRow):
            columns, factors = node.data.entries(node.row)
            return False, sum(
                factor * self[node.data.variables[at]] for at, factor in zip(columns, factors, strict=True)
            )
        if isinstance(node, Softplus):
            argument = self.copy().of(node.argument)
            return False, max(argument, 0.0) + math.log1p(math.exp(-abs(argument)))
        return True, None

    def set_to_zero(self, entry: Any) -> None:
        """Makes an entry x or x - c exactly zero. Any other is left as it is."""
        if (equality := equality_of(entry)) is not None and equality.partner is None:
            self[equality.variable] = equality.anchor


def _applied(node: Any, arguments: list[Any]) -> Any:
    return arguments[0] if node.is_named_expression_type() else node._apply_operation(arguments)
