"""Numbers that remember how they came from Params and fixed variables, so that they can be computed again."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

Step = tuple["Recorded", Callable[..., Any], list[Any]]  # a number, its function, and the arguments of that


class Steps:
    """The computations of one reading, in their order, and the outcomes on which its branches were taken."""

    def __init__(self) -> None:
        self.computations: list[Step] = []
        self.outcomes: list[tuple[Recorded, Any]] = []

    def repeat(self) -> bool:
        """Computes every number again, and returns whether each branch would be taken as before."""
        for number, function, arguments in self.computations:
            number.value = function(*current(arguments))
        return all(number.value == outcome for number, outcome in self.outcomes)


def _operation(function: Callable[[Any, Any], Any], neutral: float | None = None, is_reflected: bool = False) -> Any:
    def apply(self: Recorded, other: Any) -> Any:
        if other.__class__ is not Recorded and other == neutral:
            return self
        return applied(function, other, self) if is_reflected else applied(function, self, other)

    return apply


def _comparison(function: Callable[[Any, Any], Any]) -> Any:
    return lambda self, other: applied(function, self, other).relied_on()


class Recorded:
    """Arithmetic gives recorded numbers. Any other use is an outcome, so nothing can depend on one unnoticed."""

    __slots__ = ("steps", "value")
    __array_ufunc__ = None  # NumPy's scalars then leave an operation to this class

    def __init__(self, value: Any, steps: Steps) -> None:
        self.value, self.steps = value, steps

    def relied_on(self) -> Any:
        self.steps.outcomes.append((self, self.value))
        return self.value

    def __float__(self) -> float:
        return float(self.relied_on())

    def __bool__(self) -> bool:
        return bool(applied(bool, self).relied_on())

    def __neg__(self) -> Any:
        return applied(operator.neg, self)

    __add__ = __radd__ = _operation(operator.add, neutral=0)
    __mul__ = __rmul__ = _operation(operator.mul, neutral=1)
    __sub__, __rsub__ = _operation(operator.sub, neutral=0), _operation(operator.sub, is_reflected=True)
    __truediv__ = _operation(operator.truediv, neutral=1)
    __rtruediv__ = _operation(operator.truediv, is_reflected=True)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __hash__ = object.__hash__


def current(numbers: Iterable[Any]) -> list[Any]:
    """Returns the plain values of numbers, some of which may be recorded."""
    return [number.value if number.__class__ is Recorded else number for number in numbers]


def applied(function: Callable[..., Any], *arguments: Any) -> Any:
    """Returns the function's value, which is recorded if any argument is."""
    for argument in arguments:
        if argument.__class__ is Recorded:
            number = Recorded(function(*current(arguments)), argument.steps)
            argument.steps.computations.append((number, function, list(arguments)))
            return number
    return function(*arguments)
