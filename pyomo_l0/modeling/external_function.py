"""Pyomo's external functions as tape operations."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import value

from ..numerics.arrays import Array
from ..numerics.operations import Derivatives, Operation
from .expression_walk import Unreadable


class External(Operation):
    """Calls an external function once for each node. `arguments` has None in place of each argument that varies."""

    def __init__(self, function: Any, arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments
        self.varying = [at for at, argument in enumerate(arguments) if argument is None]
        if getattr(function, "_fcn", None) is not None and None in (function._grad, function._hess):
            raise Unreadable(
                f"calls the external function {function.name}, which has no derivatives. Every engine takes it once "
                "it has gradient= and hessian= (or fgh=); nlp_solver= takes only functions from a compiled library"
            )

    def at(self, numbers: Any, order: int) -> tuple[float, Any, Any]:
        """Returns the value and, up to `order`, the derivatives in the varying arguments; NaN where undefined."""
        arguments = list(self.arguments)
        for at, number in zip(self.varying, numbers, strict=True):
            arguments[at] = float(number)
        count = len(self.varying)
        is_fixed = [argument is not None for argument in self.arguments]
        try:
            result, first, packed = self.function.evaluate_fgh(arguments, fixed=is_fixed, fgh=order)
        except (ValueError, ArithmeticError):
            return np.nan, np.full(count, np.nan), np.full((count, count), np.nan)
        except OSError as error:
            raise Unreadable(f"the library of external function {self.function.name} failed to load: {error}") from None
        if not order:
            return result, None, None
        second = [[packed[min(i, j) + max(i, j) * (max(i, j) + 1) // 2] for j in self.varying] for i in self.varying]
        return result, np.array([first[at] for at in self.varying], dtype=float), np.array(second, dtype=float)

    def value(self, *arguments: Array) -> Array:
        return np.array([self.at(numbers, 0)[0] for numbers in zip(*arguments, strict=True)], dtype=float)

    def derivatives(self, value: Array, *arguments: Array) -> Derivatives:
        results = [self.at(numbers, 2) for numbers in zip(*arguments, strict=True)]
        first, second = np.array([item[1] for item in results]), np.array([item[2] for item in results])
        return list(first.T), {(i, j): second[:, i, j] for j in range(len(arguments)) for i in range(j + 1)}


def fixed_arguments(call: Any) -> tuple[Any, ...]:
    """Returns the arguments of a call, with None for each that is potentially variable."""

    def fixed(argument: Any) -> Any:
        if argument.__class__ in native_types:
            return argument
        return None if argument.is_potentially_variable() else value(argument)

    return tuple(fixed(argument) for argument in call.args)
