"""Interval arithmetic: the range of a function over an interval, and whether it is monotone there."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..numerics.functions import FUNCTIONS


class Interval(NamedTuple):
    low: float
    high: float


ANYTHING = Interval(-math.inf, math.inf)


def _image(function: Callable[[Any], Any], ends: Iterable[float]) -> Interval:
    with np.errstate(all="ignore"):
        values = function(np.array(list(ends), dtype=float))
    return ANYTHING if np.isnan(values).any() else Interval(float(values.min()), float(values.max()))


def of_sum(offset: float, terms: Iterable[tuple[float, Interval]]) -> Interval:
    low = high = offset
    for factor, (least, most) in terms:
        if factor:
            low += factor * (least if factor > 0 else most)
            high += factor * (most if factor > 0 else least)
    return ANYTHING if math.isnan(low) or math.isnan(high) else Interval(low, high)


def of_product(left: Interval, right: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return Interval(min(corners), max(corners))


def trend_of_function(name: str, argument: Interval) -> int:
    """Returns 1 if the function is known to increase on the whole interval, -1 if to decrease, and otherwise 0."""
    if (function := FUNCTIONS.get(name)) is None:
        return 0
    return function.trend if function.domain[0] <= argument.low and argument.high <= function.domain[1] else 0


def of_function(name: str, argument: Interval) -> Interval:
    return _image(FUNCTIONS[name].value, argument) if trend_of_function(name, argument) else ANYTHING


def trend_of_power(base: Interval, exponent: float) -> int:
    """Returns 1 if the power is known to increase on the whole interval, -1 if to decrease, and otherwise 0."""
    if exponent <= 0:
        return 0
    if base.low >= 0 or exponent % 2 == 1:
        return 1
    return -1 if base.high <= 0 and exponent % 2 == 0 else 0


def of_power(base: Interval, exponent: float) -> Interval:
    if trend_of_power(base, exponent):
        return _image(lambda t: t**exponent, base)
    return _image(lambda t: t**exponent, [*base, 0.0]) if exponent > 0 and exponent % 2 == 0 else ANYTHING
