"""Elementwise functions with their first and second derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import Array

Derivatives = tuple[Sequence[Any], dict[tuple[int, int], Any]]
"""One first partial per argument (None where it is constant), and the second partials (i, j) with i <= j."""


def _sigmoid(t: Array) -> Array:
    return np.exp(-np.logaddexp(0.0, -t))


def _inverse_root(a: Array, sign: float, shift: float, factor: float = 1.0) -> tuple[Array, Array]:
    """Returns both derivatives of a function whose slope is factor / sqrt(shift + sign * a^2)."""
    slope = factor / np.sqrt(shift + sign * a * a)
    return slope, -sign * a * slope**3


# name: (value, (argument, value) -> (first, second))
_UNARY: dict[str, tuple[Callable[..., Array], Callable[..., tuple[Any, Any]]]] = {
    "square": (np.square, lambda a, v: (2 * a, np.full_like(a, 2.0))),
    "reciprocal": (np.reciprocal, lambda a, v: (-v * v, 2 * v**3)),
    "exp": (np.exp, lambda a, v: (v, v)),
    "log": (np.log, lambda a, v: (1 / a, -1 / a**2)),
    "log10": (np.log10, lambda a, v: (1 / (a * np.log(10)), -1 / (a**2 * np.log(10)))),
    "sqrt": (np.sqrt, lambda a, v: (0.5 / v, -0.25 / v**3)),
    "softplus": (lambda a: np.logaddexp(0.0, a), lambda a, v: (np.exp(a - v), np.exp(a - 2 * v))),
    "sigmoid": (_sigmoid, lambda a, v: (v * _sigmoid(-a), v * _sigmoid(-a) * (1 - 2 * v))),
    "sin": (np.sin, lambda a, v: (np.cos(a), -v)),
    "cos": (np.cos, lambda a, v: (-np.sin(a), -v)),
    "tan": (np.tan, lambda a, v: (1 + v * v, 2 * v * (1 + v * v))),
    "sinh": (np.sinh, lambda a, v: (np.cosh(a), v)),
    "cosh": (np.cosh, lambda a, v: (np.sinh(a), v)),
    "tanh": (np.tanh, lambda a, v: (1 - v * v, -2 * v * (1 - v * v))),
    "asin": (np.arcsin, lambda a, v: _inverse_root(a, -1, 1)),
    "acos": (np.arccos, lambda a, v: _inverse_root(a, -1, 1, -1)),
    "asinh": (np.arcsinh, lambda a, v: _inverse_root(a, 1, 1)),
    "acosh": (np.arccosh, lambda a, v: _inverse_root(a, 1, -1)),
    "atan": (np.arctan, lambda a, v: (1 / (1 + a * a), -2 * a / (1 + a * a) ** 2)),
    "atanh": (np.arctanh, lambda a, v: (1 / (1 - a * a), 2 * a / (1 - a * a) ** 2)),
}
UNARY_NAMES = frozenset(_UNARY)


class Operation:
    """A function applied to whole arrays of arguments, one entry for each node of a layer."""

    def value(self, *arguments: Array) -> Array:
        raise NotImplementedError

    def derivatives(self, value: Array, *arguments: Array) -> Derivatives:
        raise NotImplementedError

    def is_singular_at_zero(self, *arguments: Array) -> Array | bool:
        return False

    def safe_argument(self, margin: float) -> float:
        """Returns a first argument at which the function is smooth, `margin` away from the edge of its domain."""
        return margin


class Unary(Operation):
    def __init__(self, name: str) -> None:
        self.name = name

    def value(self, *arguments: Array) -> Array:
        return _UNARY[self.name][0](arguments[0])

    def derivatives(self, value: Array, *arguments: Array) -> Derivatives:
        first, second = _UNARY[self.name][1](arguments[0], value)
        return (first,), {(0, 0): second}

    def is_singular_at_zero(self, *arguments: Array) -> Array | bool:
        return self.name in ("reciprocal", "log", "log10", "sqrt")

    def safe_argument(self, margin: float) -> float:
        if self.name in ("asin", "acos", "atanh"):
            return 0.0
        return 1 + margin if self.name == "acosh" else margin


class Product(Operation):
    def value(self, *arguments: Array) -> Array:
        return arguments[0] * arguments[1]

    def derivatives(self, value: Array, *arguments: Array) -> Derivatives:
        return (arguments[1], arguments[0]), {(0, 1): np.ones_like(value)}


class Power(Operation):
    """base ** exponent, for a constant exponent."""

    def value(self, *arguments: Array) -> Array:
        return arguments[0] ** arguments[1]

    def is_singular_at_zero(self, *arguments: Array) -> Array | bool:
        return arguments[1] < 2

    def derivatives(self, value: Array, *arguments: Array) -> Derivatives:
        base, power = arguments
        return (power * base ** (power - 1), None), {(0, 0): power * (power - 1) * base ** (power - 2)}


class Select(Operation):
    """The second argument where the first is nonnegative, else the third."""

    def value(self, *arguments: Array) -> Array:
        return np.where(arguments[0] >= 0, arguments[1], arguments[2])

    def derivatives(self, value: Array, *arguments: Array) -> Derivatives:
        taken = (arguments[0] >= 0).astype(float)
        return (None, taken, 1 - taken), {}


class SquaredExcess(Operation):
    """Half the squared distance of the first argument from the constant interval given by the other two."""

    def value(self, *arguments: Array) -> Array:
        return 0.5 * (arguments[0] - np.clip(*arguments)) ** 2

    def derivatives(self, value: Array, *arguments: Array) -> Derivatives:
        body, lower, upper = arguments
        return (body - np.clip(*arguments), None, None), {(0, 0): ((body <= lower) | (body >= upper)).astype(float)}


def is_quadratic(operation: Operation) -> bool:
    return isinstance(operation, Product) or (isinstance(operation, Unary) and operation.name == "square")
