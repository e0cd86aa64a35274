"""Logical constraints as linear constraints on binaries, with auxiliary binaries for subexpressions that need one."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import quicksum, value
from pyomo.core.expr import logical_expr as lx

from ...errors import ModelError
from .formulation import Formulation

_COUNTING = (lx.AtLeastExpression, lx.AtMostExpression, lx.ExactlyExpression)


def binary_of(formulation: Formulation, boolean: Any) -> Any:
    """Returns the binary that stands for a Boolean variable: the user's associated binary, or else a new one."""
    if id(boolean) not in formulation.booleans:
        binary = boolean.get_associated_binary()
        if binary is None:
            binary = formulation.binary(lambda values: values[boolean])
        if boolean.fixed:
            if boolean.value is None:
                raise ModelError(f"{boolean.name} is fixed, but has no value")
            formulation.require(boolean, float(boolean.value), binary, float(boolean.value))
        formulation.booleans[id(boolean)] = boolean, binary
    return formulation.booleans[id(boolean)][1]


class Proposition:
    """Writes one logical constraint into the formulation. A truth value is a linear expression that is 0 or 1."""

    def __init__(self, formulation: Formulation, constraint: Any) -> None:
        self._formulation, self._constraint = formulation, constraint

    def require(self, node: Any, condition: Any) -> None:
        """Adds constraints that make the node true wherever the truth value `condition` is 1."""
        node = _unnamed(node)
        if isinstance(node, lx.AndExpression):
            for part in node.args:
                self.require(part, condition)
            return
        truths, least, most = self._as_count(node)
        total = quicksum(truths)
        if least > 0:
            self._formulation.require(self._constraint, 0.0, total - least * condition)
        if most < len(truths):
            self._formulation.require(self._constraint, -len(truths), -total - (len(truths) - most) * condition)

    def _as_count(self, node: Any) -> tuple[list[Any], int, int]:
        """Returns (truths, least, most), such that the node is true exactly where least <= sum(truths) <= most."""
        if isinstance(node, _COUNTING):
            count = self._number(node.args[0])
            truths = [self._truth(part) for part in node.args[1:]]
            least = 0 if isinstance(node, lx.AtMostExpression) else math.ceil(count)
            most = len(truths) if isinstance(node, lx.AtLeastExpression) else math.floor(count)
            return truths, least, most
        if isinstance(node, lx.AndExpression | lx.OrExpression):
            truths = [self._truth(part) for part in node.args]
            return truths, len(truths) if isinstance(node, lx.AndExpression) else 1, len(truths)
        if isinstance(node, lx.ImplicationExpression | lx.EquivalenceExpression | lx.XorExpression):
            first, second = map(self._truth, node.args)
            truths = [first if isinstance(node, lx.XorExpression) else 1 - first, second]
            return truths, 1, 2 if isinstance(node, lx.ImplicationExpression) else 1
        return [self._literal(node)], 1, 1

    def _literal(self, node: Any) -> Any:
        if isinstance(node, lx.NotExpression):
            return 1 - self._truth(node.args[0])
        if not getattr(node, "is_potentially_variable", bool)():
            return int(bool(value(node)))
        if node.is_variable_type() and node.is_logical_type():
            return binary_of(self._formulation, node)
        raise ModelError(
            f"{self._constraint.name} holds {node}, which is no proposition on Boolean variables; "
            "put a condition on numbers into a Disjunct, and use its indicator_var"
        )

    def _truth(self, node: Any) -> Any:
        truths, least, most = self._as_count(_unnamed(node))
        if len(truths) == least == most == 1:
            return truths[0]
        # With least <= most + 1, "at least most + 1" implies "at least least".
        return self._at_least(truths, least) - self._at_least(truths, most + 1)

    def _at_least(self, truths: list[Any], count: int) -> Any:
        """Returns the truth value of sum(truths) >= count."""
        if not 0 < count <= len(truths):
            return int(count <= 0)
        total, formulation = quicksum(truths), self._formulation
        truth = formulation.binary(lambda values: values.of(total) > count - 0.5)
        formulation.require(self._constraint, 0.0, total - count * truth)
        formulation.require(self._constraint, 1 - count, (len(truths) - count + 1) * truth - total)
        return truth

    def _number(self, count: Any) -> float:
        if not getattr(count, "is_fixed", lambda: True)():
            raise ModelError(
                f"{self._constraint.name} counts up to the variable {count}; write it as a Constraint on binaries"
            )
        return float(value(count))


def _unnamed(node: Any) -> Any:
    while getattr(node, "is_named_expression_type", bool)():
        node = node.expr
    return node
