"""The calls, time, improvements and failures of each method of a solve."""

from __future__ import annotations

import time
from dataclasses import dataclass
from types import TracebackType

from ..errors import NUMERICAL_FAILURES

HEURISTIC, BOUND, SMOOTH_SOLVER = "heuristic", "bound", "smooth solver"


@dataclass
class MethodStatistics:
    """One method's share of a solve. A smooth solver's seconds are also part of the method that called it."""

    kind: str
    name: str
    calls: int = 0
    seconds: float = 0.0
    improvements: int = 0
    failures: int = 0
    last_failure: str = ""


class TimedCall:
    """Times one call of a method. A numerical failure ends the `with` block, and is recorded instead of raised."""

    __slots__ = ("_began", "_method", "has_failed")

    def __init__(self, method: MethodStatistics) -> None:
        self._method, self.has_failed = method, False

    def __enter__(self) -> TimedCall:
        self._method.calls += 1
        self._began = time.perf_counter()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: TracebackType | None) -> bool:
        self._method.seconds += time.perf_counter() - self._began
        if isinstance(error, NUMERICAL_FAILURES):
            self.has_failed = True
            self._method.failures += 1
            self._method.last_failure = f"{type(error).__name__}: {error}"
        return self.has_failed


class Statistics:
    """The statistics of all methods of a solve, by name."""

    def __init__(self) -> None:
        self.methods: dict[str, MethodStatistics] = {}

    def of(self, kind: str, name: str) -> MethodStatistics:
        if name not in self.methods:
            self.methods[name] = MethodStatistics(kind, name)
        return self.methods[name]

    def call(self, kind: str, name: str) -> TimedCall:
        return TimedCall(self.of(kind, name))

    def add(self, other: Statistics) -> None:
        """Adds the figures of another start."""
        for method in other.methods.values():
            total = self.of(method.kind, method.name)
            total.calls += method.calls
            total.seconds += method.seconds
            total.improvements += method.improvements
            total.failures += method.failures
            total.last_failure = method.last_failure or total.last_failure
