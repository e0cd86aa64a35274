"""The derivatives of single functions, from Pyomo's symbolic differentiation."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import pyomo.core.expr as ex
from pyomo.core import ConcreteModel, Param, Var, value
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from ..modeling.external_function import External

Local = tuple[float, list[float], list[list[float]]]
"""A function's value, gradient and Hessian in its own arguments. NaN where they do not exist."""

_LOCK = threading.Lock()  # the placeholders are shared


def _not_in_pyomo(name: str, a: Any) -> tuple[Any, Any] | None:
    """First and second derivatives for the functions that Pyomo's `differentiate` does not know."""
    if name in ("sinh", "cosh"):
        return (ex.cosh(a), ex.sinh(a)) if name == "sinh" else (ex.sinh(a), ex.cosh(a))
    if name == "tanh":
        decay = ex.exp(-2 * abs(a))
        slope = 4 * decay / (1 + decay) ** 2  # 1 - tanh(a)**2 would be exactly 0 from a = 19 on
        return slope, -2 * ex.tanh(a) * slope
    if name == "abs":
        return a / abs(a), 0.0 / a
    first = {"asinh": (a**2 + 1) ** -0.5, "acosh": (a**2 - 1) ** -0.5, "atanh": 1 / (1 - a**2)}.get(name)
    return None if first is None else (first, differentiate(first, wrt=a, mode=Modes.reverse_symbolic))


@cache
def _template(name: str) -> tuple[Any, Any, list[Any], list[list[Any]]]:
    holder = ConcreteModel()
    holder.a, holder.b, holder.c = a, b, c = Var(), Var(), Param(mutable=True, initialize=1.0)
    binary = {"product": a * b, "quotient": a / b, "power": a**b}
    unary = {
        "square": a**2,
        "constant power": a**c,
        "exponential": c**a,
        "abs": abs(a),
        # Each of these has a form for either sign of its argument, in which exp cannot overflow.
        "softplus-": ex.log(1 + ex.exp(a)),
        "softplus+": a + ex.log(1 + ex.exp(-a)),
        "decay-": 1 / (1 + ex.exp(a)),
        "decay+": ex.exp(-a) / (1 + ex.exp(-a)),
    }
    function = {**binary, **unary}[name] if name in binary or name in unary else getattr(ex, name)(a)
    if (known := _not_in_pyomo(name, a)) is not None:
        return holder, function, [known[0]], [[known[1]]]
    arguments = [a, b] if name in binary else [a]
    first = differentiate(function, wrt_list=arguments, mode=Modes.reverse_symbolic)
    return holder, function, first, [differentiate(d, wrt_list=arguments, mode=Modes.reverse_symbolic) for d in first]


def _number(expression: Any) -> float:
    try:
        return float(expression() if callable(expression) else value(expression))
    except (ValueError, ArithmeticError, TypeError):  # TypeError: a complex power
        return math.nan


def apply_rule(rule: str | External, constant: float, arguments: Sequence[float]) -> Local:
    if isinstance(rule, External):
        result, gradient, hessian = rule.at(arguments, 2)
        return result, gradient.tolist(), hessian.tolist()
    if rule == "branch":  # Expr_if; it has no derivative where it switches
        margin, then, otherwise = arguments
        taken = math.nan if margin == 0 else float(margin > 0)
        chosen = then if margin > 0 or (margin == 0 and not constant) else otherwise
        return chosen, [0.0, taken, 1 - taken], [[0.0] * 3] * 3
    if rule in ("softplus", "decay"):
        rule += "+" if arguments[0] > 0 else "-"
    with _LOCK:
        holder, function, first, second = _template(rule)
        holder.a.set_value(arguments[0], skip_validation=True)
        holder.b.set_value(arguments[-1], skip_validation=True)
        if constant:
            holder.c.value = constant
        return _number(function), [_number(d) for d in first], [[_number(d) for d in row] for row in second]
