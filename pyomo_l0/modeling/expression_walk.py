"""Recursion over expressions without Python's stack, so that depth is no limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import value

from .variables import fixed_value

T = TypeVar("T")
Walk = Generator[Any, T, T]


class Unreadable(Exception):
    """Raised for an expression that cannot be read. The caller of the walk adds the name of the component."""


def walk(visit: Callable[[Any], Walk[T]], root: Any) -> T:
    """Runs the generator `visit(root)`. In place of a recursive call, it yields the child and is sent the result."""
    pending = [visit(root)]
    result: Any = None
    while pending:
        try:
            child = pending[-1].send(result)
        except StopIteration as finished:
            pending.pop()
            result = finished.value
        else:
            pending.append(visit(child))
            result = None
    return result


def constant(node: Any) -> float:
    """Returns the value of an expression without free variables."""
    if node.__class__ not in native_numeric_types and getattr(node, "fixed", False):
        return fixed_value(node)
    try:
        number = float(value(node, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        raise Unreadable(f"contains {node}, which has no numeric value") from None
    if not math.isfinite(number):
        raise Unreadable(f"contains {number}" + ("" if isinstance(node, float) else f" as the value of {node}"))
    return number
