"""The solutions that the searches of one solve have made. No support is solved again where that finds nothing new."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from ..numerics.arrays import Array

SAME_VALUE = 1e-6  # by this much a quick solution can be off, since it stops early
_MOST_KEPT = 4e6  # numbers in the solutions
_AGREEMENTS = 5  # second solves that must repeat the first, before one minimum on each support is taken for granted


class _HasValue(Protocol):
    @property
    def value(self) -> float: ...


F = TypeVar("F", bound=_HasValue)


def is_same_value(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=SAME_VALUE, abs_tol=SAME_VALUE)


def _agree(one: _HasValue | None, other: _HasValue | None) -> bool:
    return one is other or (one is not None and other is not None and is_same_value(one.value, other.value))


class Memory(Generic[F]):
    """Without convexity another start can give another solution. Once it has, every support is solved anew."""

    def __init__(self, size: int, is_convex: bool) -> None:
        self._solutions: dict[bytes, F | None] = {}
        self._room = _MOST_KEPT / max(size, 1)
        self._doubts = 0.0 if is_convex else _AGREEMENTS

    def solution_on(self, state: Array, solve: Callable[[], F | None]) -> F | None:
        key = state.tobytes()
        if key in self._solutions and not self._doubts:
            return self._solutions[key]
        solution = solve()
        if key in self._solutions:
            self._doubts = self._doubts - 1 if _agree(self._solutions[key], solution) else math.inf
        elif len(self._solutions) > self._room:
            self._solutions.clear()
        self._solutions[key] = solution
        return solution

    def compare(self, state: Array, solution: F | None) -> None:
        """With a solution from far away. One that is better than the kept one shows that the start matters."""
        kept = self._solutions.get(state.tobytes())
        if kept is not None and solution is not None and solution.value < kept.value and not _agree(kept, solution):
            self._doubts = math.inf
