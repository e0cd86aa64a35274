"""The derivatives of single functions, from Pyomo's symbolic differentiation."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.core.expr as ex
from pyomo.core import ConcreteModel, Param, Var, value
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from ..modeling.external_function import External
from ..numerics.functions import FALLING, FUNCTIONS, ElementaryFunction

Local = tuple[float, list[float], list[list[float]]]
"""A function's value, gradient and Hessian in its own arguments. NaN where they do not exist.

Zeros at the end of the Hessian's rows and columns may be left out.
"""

PIECEWISE = ("abs", "max", "min", "branch")
Formula = Callable[[Sequence[float]], Any]
"""A function of the first argument, the last argument and the constant."""


def _derivatives_of_tanh(a: Any) -> tuple[Any, Any]:
    decay = ex.exp(-2 * abs(a))
    slope = 4 * decay / (1 + decay) ** 2  # 1 - tanh(a)**2 would be exactly 0 from a = 19 on
    return slope, -2 * ex.tanh(a) * slope


def _with_second(first: Any, a: Any) -> tuple[Any, Any]:
    return first, differentiate(first, wrt=a, mode=Modes.reverse_symbolic)


# The first and the second derivative, as Pyomo expressions, of each function that Pyomo cannot differentiate.
OWN_DERIVATIVES: dict[str, Callable[[Any], tuple[Any, Any]]] = {
    "sinh": lambda a: (ex.cosh(a), ex.sinh(a)),
    "cosh": lambda a: (ex.sinh(a), ex.cosh(a)),
    "tanh": _derivatives_of_tanh,
    "asinh": lambda a: _with_second((a**2 + 1) ** -0.5, a),
    "acosh": lambda a: _with_second((a**2 - 1) ** -0.5, a),
    "atanh": lambda a: _with_second(1 / (1 - a**2), a),
}


def facts_of(kind: str | External) -> ElementaryFunction | None:
    """Returns the entry of this kind in the table of elementary functions, or None."""
    if kind == "decay":  # 1 / (1 + exp(t)), the mirror image of the sigmoid
        return replace(FUNCTIONS["sigmoid"], trend=FALLING)
    return FUNCTIONS.get(kind) if isinstance(kind, str) else None


def _applied(name: str, a: Any) -> Any:
    """Returns Pyomo's own function of a. For one that Pyomo lacks, the table supplies the value."""
    if hasattr(ex, name):
        return getattr(ex, name)(a)
    return ex.UnaryFunctionExpression((a,), name, lambda number: FUNCTIONS[name].value(np.array(number)))


def _template(name: str) -> tuple[Any, Any, list[Any], list[list[Any]]]:
    """Returns a Pyomo model of the arguments, and the expressions of the function, its gradient and its Hessian."""
    holder = ConcreteModel()
    holder.a, holder.b, holder.c = a, b, c = Var(), Var(), Param(mutable=True, initialize=1.0)
    binary = {"product": a * b, "quotient": a / b, "power": a**b}
    unary = {
        "square": a**2,
        "constant power": a**c,
        "exponential": c**a,
        # Softplus and decay have a form for either sign of its argument, in which exp cannot overflow.
        "softplus-": ex.log(1 + ex.exp(a)),
        "softplus+": a + ex.log(1 + ex.exp(-a)),
        "decay-": 1 / (1 + ex.exp(a)),
        "decay+": ex.exp(-a) / (1 + ex.exp(-a)),
    }
    function = {**binary, **unary}[name] if name in binary or name in unary else _applied(name, a)
    if name in OWN_DERIVATIVES:
        slope, curvature = OWN_DERIVATIVES[name](a)
        return holder, function, [slope], [[curvature]]
    arguments = [a, b] if name in binary else [a]
    first = differentiate(function, wrt_list=arguments, mode=Modes.reverse_symbolic)
    return holder, function, first, [differentiate(d, wrt_list=arguments, mode=Modes.reverse_symbolic) for d in first]


def _formula(expression: Any, places: dict[int, int]) -> Formula:
    """Returns the expression as a callable, which is twenty times as fast as walking Pyomo's tree each time."""
    if id(expression) in places:
        return operator.itemgetter(places[id(expression)])
    if not callable(expression) or not expression.is_expression_type():
        number = value(expression)
        return lambda _: number
    operation, parts = expression._apply_operation, [_formula(part, places) for part in expression.args]
    return lambda numbers: operation([part(numbers) for part in parts])


@cache
def _formulas(name: str) -> tuple[Formula, list[Formula], list[list[Formula]]]:
    holder, function, first, second = _template(name)
    places = {id(holder.a): 0, id(holder.b): 1, id(holder.c): 2}
    return (
        _formula(function, places),
        [_formula(derivative, places) for derivative in first],
        [[_formula(derivative, places) for derivative in row] for row in second],
    )


def _number(formula: Formula, numbers: Sequence[float]) -> float:
    try:
        return float(formula(numbers))
    except (ValueError, ArithmeticError, TypeError):  # TypeError: a complex power
        return math.nan


def _piecewise(kind: str, strict: bool, arguments: Sequence[float]) -> Local:
    """Returns the value and the derivatives of the active piece. `corners.py` says whether a corner is near."""
    if any(map(math.isnan, arguments[:1] if kind == "branch" else arguments)):
        return math.nan, [math.nan] * len(arguments), [[0.0]]
    first = arguments[0]
    if kind == "abs":
        return abs(first), [float(first > 0) - float(first < 0)], [[0.0]]
    if kind == "branch":  # Expr_if, with the margin of its condition first
        taken = 1 if first > 0 or (first == 0 and not strict) else 2
    else:
        taken = arguments.index(max(arguments) if kind == "max" else min(arguments))
    return arguments[taken], [float(at == taken) for at in range(len(arguments))], [[0.0]]


def evaluate_function(kind: str | External, constant: float, arguments: Sequence[float]) -> Local:
    if isinstance(kind, External):
        result, gradient, hessian = kind.at(arguments, 2)
        return result, gradient.tolist(), hessian.tolist()
    if kind in PIECEWISE:
        return _piecewise(kind, bool(constant), arguments)
    if arguments[0] == 0 and (kind == "sqrt" or (kind == "constant power" and 0 < constant < 1)):
        return 0.0, [math.inf], [[math.nan]]
    if kind in ("softplus", "decay"):
        kind += "+" if arguments[0] > 0 else "-"
    (function, first, second), numbers = _formulas(kind), (arguments[0], arguments[-1], constant)
    return (
        _number(function, numbers),
        [_number(derivative, numbers) for derivative in first],
        [[_number(derivative, numbers) for derivative in row] for row in second],
    )
