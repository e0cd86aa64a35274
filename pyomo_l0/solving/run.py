"""What goes into one start, and what comes out. Both hold arrays only, so they can cross to another process."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..penalty.algorithm import Record
from ..penalty.penalised import Penalised
from ..results.status import Status
from ..search.refit import Solution

_WORTH_SAYING = 1e-8  # a smaller gain is the same point, refitted
_CONTRADICTION = 1e-5  # more than a solver's tolerances explain


@dataclass(frozen=True, kw_only=True)
class Job:
    penalised: Penalised
    engine: str
    alpha0: float | None
    beta: float | None
    delta: float
    coupled_tolerance: bool
    solver_options: dict[str, Any]
    search: bool
    clock: Clock
    single_thread: bool
    rel_gap: float
    bound_work: float | None  # before the search; None for no bound at all


@dataclass(frozen=True)
class Run:
    """In scaled units."""

    status: Status
    message: str
    solution: Solution | None = None
    records: list[Record] = field(default_factory=list)  # of the loop that led to the solution
    engine: str = ""
    search_gain: float = 0.0
    bound: float | None = None
    about_bound: str = ""  # why there is no bound, or what would give a better one
    nearest: Array | None = None  # without a solution and without a proof: the point that came closest
    floor: list[Solution] = field(default_factory=list)  # in case the model itself rejects `solution`
    far_point: Array | None = None  # where the objective stopped falling, far beyond the scales

    def with_solution(self, solution: Solution | None, finder: str) -> Run:
        """With this solution, if it is better."""
        if solution is None or not solution.beats(self.solution):
            return self
        if self.solution is None:
            return replace(
                self, status=Status.SOLVED, message=f"{finder} found a feasible point.", solution=solution, nearest=None
            )
        if solution.value < self.solution.value - _WORTH_SAYING * abs(self.solution.value):
            return replace(self, solution=solution).noting(f"{finder} found a better point, which is returned.")
        return replace(self, solution=solution)

    def with_bound(self, bound: float, prover: str) -> Run:
        """With this bound, if it is better. Infinity stands for a proof that no point exists."""
        if self.solution is None and bound == math.inf:
            return replace(
                self, status=Status.INFEASIBLE, message=f"{prover} proved that no point is feasible.", nearest=None
            )
        if self.solution is not None and bound > self.solution.value + _CONTRADICTION * (1 + abs(self.solution.value)):
            return self.noting(f"{prover} gave a bound that contradicts this feasible point, so it is not reported.")
        if not bound > (-math.inf if self.bound is None else self.bound):
            return self
        return replace(self, bound=bound if self.solution is None else min(bound, self.solution.value))

    def noting(self, sentence: str) -> Run:
        return replace(self, message=f"{self.message} {sentence}")
