"""Whether a row can be undefined within its variables' bounds, as log(x) is where a disjunction chooses x = 0."""

from __future__ import annotations

from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import value
from pyomo.core.expr import numeric_expr as ex

from ...modeling.big_m import interval_of
from ...modeling.exact_zeros import is_number
from ...modeling.expression_graph import distinct_nodes
from ...numerics.functions import FUNCTIONS


def _is_positive(expression: Any) -> bool:
    try:
        return is_number(expression) or interval_of(expression)[0] > 0
    except (PyomoException, ArithmeticError, ValueError):  # the interval of an argument that is itself undefined
        return False


def _is_safe(node: Any) -> bool:
    if isinstance(node, ex.DivisionExpression):
        return _is_positive(node.args[1])
    if isinstance(node, ex.PowExpression):
        base, exponent = node.args
        return (is_number(exponent) and value(exponent) >= 0 and value(exponent) % 1 == 0) or _is_positive(base)
    if isinstance(node, ex.UnaryFunctionExpression) and (function := FUNCTIONS.get(node.getname())) is not None:
        return function.is_defined_everywhere or (function.is_singular_at_zero and _is_positive(node.args[0]))
    return True


def may_be_undefined(expression: Any) -> bool:
    return not all(is_number(node) or _is_safe(node) for node in distinct_nodes(expression))
