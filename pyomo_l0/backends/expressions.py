"""Writes a tape as expressions of another solver's library, such as PySCIPOpt or gurobipy."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix
from ..numerics.operations import Operation, Power, Product, Unary
from ..numerics.tape import Affine, Tape

# Each takes a module that has exp, log, sqrt, sin and cos, and an expression.
_FUNCTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "square": lambda _, t: t**2,
    "reciprocal": lambda _, t: 1 / t,
    "exp": lambda f, t: f.exp(t),
    "log": lambda f, t: f.log(t),
    "log10": lambda f, t: f.log(t) / math.log(10),
    "sqrt": lambda f, t: f.sqrt(t),
    "softplus": lambda f, t: f.log(1 + f.exp(t)),
    "sigmoid": lambda f, t: 1 / (1 + f.exp(-t)),
    "sin": lambda f, t: f.sin(t),
    "cos": lambda f, t: f.cos(t),
    "tan": lambda f, t: f.sin(t) / f.cos(t),
    "sinh": lambda f, t: (f.exp(t) - f.exp(-t)) / 2,
    "cosh": lambda f, t: (f.exp(t) + f.exp(-t)) / 2,
    "tanh": lambda f, t: 1 - 2 / (1 + f.exp(2 * t)),
    "asinh": lambda f, t: f.log(t + f.sqrt(t**2 + 1)),
    "acosh": lambda f, t: f.log(t + f.sqrt(t**2 - 1)),
    "atanh": lambda f, t: (f.log(1 + t) - f.log(1 - t)) / 2,
}


class SolverRefusal(Exception):
    """Another solver cannot take the problem. The text says why."""


def has_every_function(tape: Tape) -> bool:
    """Returns whether the libraries have all that the tape needs."""
    return all(
        isinstance(operation, Product | Power) or (isinstance(operation, Unary) and operation.name in _FUNCTIONS)
        for operation in (layer.operation for layer in tape.layers)
    )


def products(matrix: Matrix, items: Sequence[Any], add_up: Callable[[Any], Any]) -> list[Any]:
    """Returns matrix @ items, with 0.0 for an empty row. `add_up` is the library's fast sum."""
    matrix = sparse.csr_array(matrix)
    factors, columns, ends = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    rows = ([factors[at] * items[columns[at]] for at in range(*ends[row : row + 2])] for row in range(len(ends) - 1))
    return [add_up(terms) if terms else 0.0 for terms in rows]


def _node(operation: Operation, arguments: Sequence[Any], functions: Any) -> Any:
    if all(isinstance(argument, float) for argument in arguments):
        return float(operation.value(*(np.array([argument]) for argument in arguments))[0])
    if isinstance(operation, Product):
        return arguments[0] * arguments[1]
    if isinstance(operation, Power):
        return arguments[0] ** arguments[1]
    if not isinstance(operation, Unary):
        raise SolverRefusal("it takes no external function")
    if operation.name not in _FUNCTIONS:
        raise SolverRefusal(f"it does not have the function {operation.name}")
    return _FUNCTIONS[operation.name](functions, arguments[0])


def expressions(
    tape: Tape,
    variables: Sequence[Any],
    functions: Any,
    add_up: Callable[[Any], Any],
    base_of_power: Callable[[Any], Any] = lambda base: base,
) -> list[Any]:
    """Returns the tape's outputs in these variables. `functions` is the library's module of exp, log and the like."""
    sources = [variables]

    def mapped(affine: Affine) -> list[Any]:
        parts = [products(matrix, sources[source], add_up) for source, matrix in affine.parts.items()]
        return [sum(terms, offset) for offset, *terms in zip(_floats(affine.offset), *parts, strict=True)]

    for layer in tape.layers:
        arguments_of_layer = list(map(mapped, layer.arguments))
        if isinstance(layer.operation, Power) or getattr(layer.operation, "name", "") == "square":
            arguments_of_layer[0] = list(map(base_of_power, arguments_of_layer[0]))
        nodes = zip(*arguments_of_layer, strict=True)
        sources.append([_node(layer.operation, arguments, functions) for arguments in nodes])
    return mapped(tape.outputs)


def _floats(numbers: Array) -> list[float]:
    return numbers.astype(float).tolist()
