"""Counted constraints. Each gets a variable, outside the user's model, that takes up its violation and is counted."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import ConcreteModel
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import IndexedVar, VarData


class Violation(VarData):
    """By how much its row is above the upper bound or, if negative, below the lower. It goes by the row's name."""

    __slots__ = ("counted_row",)


class _IndexedViolation(IndexedVar):
    _ComponentDataClass = Violation


def is_row(item: Any) -> bool:
    return isinstance(item, ConstraintData)


def as_written(entry: Any) -> Any:
    """Returns the constraint for a violation, and any other entry as it is."""
    return entry.counted_row if entry.__class__ is Violation else entry


class Violations:
    """Gives one variable to each row that is asked for, and the same one each time."""

    def __init__(self) -> None:
        self._of_row: dict[int, Violation] = {}

    @cached_property
    def block(self) -> BlockData:
        block = ConcreteModel()
        block.violation = _IndexedViolation(AnyIndex, dense=False)
        return block

    def of(self, row: ConstraintData) -> Violation:
        if id(row) not in self._of_row:
            self._of_row[id(row)] = violation = self.block.violation[len(self._of_row)]
            violation.counted_row = row
        return self._of_row[id(row)]


def allow_sides(violation: Violation, lower: float, upper: float) -> None:
    """Lets the variable leave zero towards the sides on which its row has a bound."""
    violation.bounds = (None if lower > -math.inf else 0, None if upper < math.inf else 0)
