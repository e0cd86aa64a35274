"""The table of elementary functions. Each entry has all that the package knows about its function.

Only the certificate has derivatives of its own, so that it checks the solver and does not repeat it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .arrays import Array

RISING, FALLING = 1, -1
CONVEX, CONCAVE = 1, -1
_EVERYWHERE, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)
_LOG_OF_TEN = math.log(10)


@dataclass(frozen=True)
class ElementaryFunction:
    """A function of one argument, with its derivatives, domain, monotonicity and curvature."""

    name: str  # that of Pyomo's expression node
    value: Callable[[Array], Array]
    derivatives: Callable[[Array, Array], tuple[Array, Array]]  # the first and the second, from argument and value
    # The function for SCIP and Gurobi, from a module that has exp, log, sqrt, sin and cos, and an expression.
    for_libraries: Callable[[Any, Any], Any] | None = None
    domain: tuple[float, float] = _EVERYWHERE
    trend: int = 0  # RISING or FALLING if it is strictly monotone on the whole domain
    curvature: int = 0  # CONVEX or CONCAVE if it is so on the whole domain
    has_other_branches: bool = False  # whether it has values beyond the domain too, as 1 / t does

    @property
    def is_defined_everywhere(self) -> bool:
        return self.domain == _EVERYWHERE

    @property
    def is_singular_at_zero(self) -> bool:
        return self.domain == _POSITIVE

    def safe_argument(self, margin: float) -> float:
        """Returns an argument at which the function is smooth, at least `margin` inside its domain."""
        lower, upper = self.domain
        return (lower + upper) / 2 if upper < math.inf else max(lower, 0.0) + margin


def _sigmoid(t: Array) -> Array:
    return np.exp(-np.logaddexp(0.0, -t))


def _inverse_root(a: Array, sign: float, shift: float, factor: float = 1.0) -> tuple[Array, Array]:
    """Returns both derivatives of a function whose slope is factor / sqrt(shift + sign * a^2)."""
    slope = factor / np.sqrt(shift + sign * a * a)
    return slope, -sign * a * slope**3


_TABLE = (
    ElementaryFunction(
        "square", np.square, lambda a, v: (2 * a, np.full_like(a, 2.0)), lambda f, t: t**2, curvature=CONVEX
    ),
    ElementaryFunction(
        "reciprocal",
        np.reciprocal,
        lambda a, v: (-v * v, 2 * v**3),
        lambda f, t: 1 / t,
        _POSITIVE,
        FALLING,
        CONVEX,
        has_other_branches=True,
    ),
    ElementaryFunction("exp", np.exp, lambda a, v: (v, v), lambda f, t: f.exp(t), trend=RISING, curvature=CONVEX),
    ElementaryFunction(
        "log", np.log, lambda a, v: (1 / a, -1 / a**2), lambda f, t: f.log(t), _POSITIVE, RISING, CONCAVE
    ),
    ElementaryFunction(
        "log10",
        np.log10,
        lambda a, v: (1 / (a * _LOG_OF_TEN), -1 / (a**2 * _LOG_OF_TEN)),
        lambda f, t: f.log(t) / _LOG_OF_TEN,
        _POSITIVE,
        RISING,
        CONCAVE,
    ),
    ElementaryFunction(
        "sqrt", np.sqrt, lambda a, v: (0.5 / v, -0.25 / v**3), lambda f, t: f.sqrt(t), _POSITIVE, RISING, CONCAVE
    ),
    ElementaryFunction(
        "softplus",
        lambda a: np.logaddexp(0.0, a),
        lambda a, v: (np.exp(a - v), np.exp(a - 2 * v)),
        lambda f, t: f.log(1 + f.exp(t)),
        trend=RISING,
        curvature=CONVEX,
    ),
    ElementaryFunction(
        "sigmoid",
        _sigmoid,
        lambda a, v: (v * _sigmoid(-a), v * _sigmoid(-a) * (1 - 2 * v)),
        lambda f, t: 1 / (1 + f.exp(-t)),
        trend=RISING,
    ),
    ElementaryFunction("sin", np.sin, lambda a, v: (np.cos(a), -v), lambda f, t: f.sin(t)),
    ElementaryFunction("cos", np.cos, lambda a, v: (-np.sin(a), -v), lambda f, t: f.cos(t)),
    ElementaryFunction(
        "tan",
        np.tan,
        lambda a, v: (1 + v * v, 2 * v * (1 + v * v)),
        lambda f, t: f.sin(t) / f.cos(t),
        (-math.pi / 2, math.pi / 2),
        RISING,
        has_other_branches=True,
    ),
    ElementaryFunction(
        "sinh", np.sinh, lambda a, v: (np.cosh(a), v), lambda f, t: (f.exp(t) - f.exp(-t)) / 2, trend=RISING
    ),
    ElementaryFunction(
        "cosh", np.cosh, lambda a, v: (np.sinh(a), v), lambda f, t: (f.exp(t) + f.exp(-t)) / 2, curvature=CONVEX
    ),
    ElementaryFunction(
        "tanh",
        np.tanh,
        lambda a, v: (1 - v * v, -2 * v * (1 - v * v)),
        lambda f, t: 1 - 2 / (1 + f.exp(2 * t)),
        trend=RISING,
    ),
    ElementaryFunction("asin", np.arcsin, lambda a, v: _inverse_root(a, -1, 1), None, _UNIT, RISING),
    ElementaryFunction("acos", np.arccos, lambda a, v: _inverse_root(a, -1, 1, -1), None, _UNIT, FALLING),
    ElementaryFunction("atan", np.arctan, lambda a, v: (1 / (1 + a * a), -2 * a / (1 + a * a) ** 2), trend=RISING),
    ElementaryFunction(
        "asinh", np.arcsinh, lambda a, v: _inverse_root(a, 1, 1), lambda f, t: f.log(t + f.sqrt(t**2 + 1)), trend=RISING
    ),
    ElementaryFunction(
        "acosh",
        np.arccosh,
        lambda a, v: _inverse_root(a, 1, -1),
        lambda f, t: f.log(t + f.sqrt(t**2 - 1)),
        (1.0, math.inf),
        RISING,
        CONCAVE,
    ),
    ElementaryFunction(
        "atanh",
        np.arctanh,
        lambda a, v: (1 / (1 - a * a), 2 * a / (1 - a * a) ** 2),
        lambda f, t: (f.log(1 + t) - f.log(1 - t)) / 2,
        _UNIT,
        RISING,
    ),
)
FUNCTIONS = {function.name: function for function in _TABLE}
