"""The time of a call, the values of a variable, and the mean of times or ratios."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def values(variable: Any) -> np.ndarray:
    return np.array([item.value for item in variable.values()], dtype=float)


def geometric_mean(numbers: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(numbers)))))
