"""The refits that the heuristics of one solve have made, so that no support is solved again for nothing."""

from __future__ import annotations

import math

from ...numerics.arrays import Array
from ...numerics.problem import Solution

_MOST_KEPT = 4e6  # numbers in the solutions
_AGREEMENTS = 5  # second solves that must repeat the first, before one minimum on each support is taken for granted


class RefitCache:
    """Maps a support to its solution, or to None if it is infeasible.

    Without convexity another start can give another solution. Once that has happened, the cache is never trusted.
    """

    def __init__(self, solution_size: int, is_convex: bool) -> None:
        self._solutions: dict[bytes, Solution | None] = {}
        self._room = _MOST_KEPT / max(solution_size, 1)
        self._agreements_needed = 0.0 if is_convex else _AGREEMENTS

    @property
    def is_trusted(self) -> bool:
        return not self._agreements_needed

    def __contains__(self, state: Array) -> bool:
        return state.tobytes() in self._solutions

    def __getitem__(self, state: Array) -> Solution | None:
        return self._solutions[state.tobytes()]

    def solutions(self) -> list[Solution]:
        return [solution for solution in self._solutions.values() if solution is not None]

    def has(self, solution: Solution) -> bool:
        """Returns whether a refit on the solution's support has given the same value."""
        return solution.ties_with(self._solutions.get(solution.state.tobytes()))

    def store(self, state: Array, solution: Solution | None) -> None:
        if state in self:
            agrees = self[state] is None if solution is None else solution.ties_with(self[state])
            self._agreements_needed = max(self._agreements_needed - 1, 0) if agrees else math.inf
        elif len(self._solutions) > self._room:
            self._solutions.clear()
        self._solutions[state.tobytes()] = solution

    def compare(self, state: Array, solution: Solution | None) -> None:
        """Ends the trust if this solution, from a distant start, is better than the stored one."""
        stored = self._solutions.get(state.tobytes())
        if stored is not None and solution is not None and solution.clearly_beats(stored):
            self._agreements_needed = math.inf
