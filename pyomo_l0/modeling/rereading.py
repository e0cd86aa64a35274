"""How a reader gets the values of Params and fixed variables, and how a reading is kept for the next solve.

Pyomo's expressions never change, apart from the body of a named one. So a reading still holds if it starts from the
same expressions, the named ones have their old bodies, the same variables are fixed, and its numbers can be repeated.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as ex

from .expression_walk import constant
from .expressions import MatrixRow
from .recorded_numbers import Recorded, Steps, applied, current
from .variables import fixed_value

T = TypeVar("T")
_WITHOUT_A_VALUE = (TypeError, ValueError, ArithmeticError, RecursionError)
_OPERATORS: dict[type, Any] = {ex.NPV_ProductExpression: operator.mul, ex.NPV_NegationExpression: operator.neg}


def _exactly(number: Any) -> float:
    if (rounded := float(number)) != number and not math.isnan(rounded):
        raise TypeError("Pyomo computes with this number more exactly, as with a large integer")
    return rounded


def _value_of_leaf(leaf: Any) -> float:
    return _exactly(leaf(False))


def _value_of_node(node: Any, *arguments: Any) -> float:
    return float(node._apply_operation(arguments))


class Constants:
    """Evaluates the parts of an expression that hold no free variable, for a reading that is used once."""

    are_recorded = False

    def number(self, node: Any) -> Any:
        if node.__class__ in native_numeric_types:
            return constant(node)
        return fixed_value(node) if node.is_variable_type() and node.fixed else constant(node)

    def body_of(self, named: Any) -> Any:
        return named.args[0]

    def watch(self, variables: Sequence[Any]) -> None:
        """Notes that the reading depends on which of these variables are fixed."""

    def give_up(self) -> None:
        """Notes that the reading depends on something that cannot be watched."""


class Recording(Constants):
    are_recorded = True

    def __init__(self) -> None:
        self._steps, self._is_complete = Steps(), True
        self._leaves: dict[int, tuple[Any, Recorded]] = {}
        self._bodies: list[tuple[Any, Any]] = []
        self._variables: list[Any] = []
        self._are_fixed: list[bool] = []
        self._edits_of_rows = MatrixRow.edits

    def number(self, node: Any) -> Any:
        try:
            found = self._recorded(node)
            if math.isfinite(current([found])[0]):
                return found
        except _WITHOUT_A_VALUE:
            pass
        self.give_up()
        return super().number(node)  # which names the cause

    def _recorded(self, node: Any) -> Any:
        if node.__class__ in native_numeric_types:
            return _exactly(node)
        if not hasattr(node, "is_expression_type"):
            raise TypeError("it is no number, as a text for an external function")
        if not node.is_expression_type():
            return self._leaf(node)
        if isinstance(node, MatrixRow):
            raise TypeError("its matrix may change unnoticed")
        if node.is_named_expression_type():
            return self._recorded(self.body_of(node))
        function = _OPERATORS.get(node.__class__) or partial(_value_of_node, node)
        return applied(function, *map(self._recorded, node.args))

    def _leaf(self, leaf: Any) -> Recorded:
        if id(leaf) not in self._leaves:
            if leaf.is_variable_type():
                self.watch([leaf])
                self._is_complete &= leaf.fixed
            self._leaves[id(leaf)] = leaf, Recorded(_value_of_leaf(leaf), self._steps)
        return self._leaves[id(leaf)][1]

    def body_of(self, named: Any) -> Any:
        self._bodies.append((named, named.args[0]))
        return named.args[0]

    def watch(self, variables: Sequence[Any]) -> None:
        self._variables += variables
        self._are_fixed += [variable.fixed for variable in variables]

    def give_up(self) -> None:
        self._is_complete = False

    def update(self) -> bool:
        """Brings the recorded numbers up to date, and returns whether the reading then holds."""
        if not self._is_complete or [variable.fixed for variable in self._variables] != self._are_fixed:
            return False
        if self._edits_of_rows != MatrixRow.edits or any(named.args[0] is not body for named, body in self._bodies):
            return False
        try:
            for leaf, number in self._leaves.values():
                number.value = _value_of_leaf(leaf)
            holds = self._steps.repeat()
            total = sum(number.value for _, number in self._leaves.values())
            return holds and math.isfinite(total + sum(step[0].value for step in self._steps.computations))
        except _WITHOUT_A_VALUE:
            return False


class KeptReading(Generic[T]):
    """Holds the last reading, and gives it again for as long as it holds."""

    def __init__(self) -> None:
        self._kept: tuple[list[Any], Recording, T] | None = None

    def of(self, sources: list[Any], read: Callable[[Constants], T]) -> T:
        """Returns what `read` makes of these objects. Its recorded numbers are current."""
        kept, self._kept = self._kept, None  # an interrupted update must leave nothing half done
        if kept is None or not _are_the_same(sources, kept[0]) or not kept[1].update():
            del kept
            recording = Recording()
            kept = sources, recording, read(recording)
        self._kept = kept
        return kept[2]


def _are_the_same(these: list[Any], those: list[Any]) -> bool:
    return len(these) == len(those) and all(map(operator.is_, these, those))
