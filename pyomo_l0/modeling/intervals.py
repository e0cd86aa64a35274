"""The range of a function over an interval, and whether it rises or falls there."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    low: float
    high: float


ANYTHING = Interval(-math.inf, math.inf)
RISING_EVERYWHERE: dict[str, Callable[[Any], Any]] = {"exp": np.exp, "softplus": lambda t: np.logaddexp(0.0, t)}
RISING_FROM_ZERO: dict[str, Callable[[Any], Any]] = {"sqrt": np.sqrt, "log": np.log, "log10": np.log10}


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
    """Returns 1 if the function is known to rise on the whole interval, and otherwise 0."""
    return int(name in RISING_EVERYWHERE or (name in RISING_FROM_ZERO and argument.low >= 0))


def of_function(name: str, argument: Interval) -> Interval:
    if not trend_of_function(name, argument):
        return ANYTHING
    return _image(RISING_EVERYWHERE.get(name) or RISING_FROM_ZERO[name], argument)


def trend_of_power(base: Interval, exponent: float) -> int:
    """Returns 1 if the power is known to rise on the whole interval, -1 if to fall, and otherwise 0."""
    if exponent <= 0:
        return 0
    if base.low >= 0 or exponent % 2 == 1:
        return 1
    return -1 if base.high <= 0 and exponent % 2 == 0 else 0


def of_power(base: Interval, exponent: float) -> Interval:
    if trend_of_power(base, exponent):
        return _image(lambda t: t**exponent, base)
    return _image(lambda t: t**exponent, [*base, 0.0]) if exponent > 0 and exponent % 2 == 0 else ANYTHING
