"""What goes into one start, and what comes out. Both hold arrays only, so they can cross to another process."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..penalty.algorithm import Record
from ..penalty.penalised import Penalised
from ..results.status import Status
from ..search.refit import Fit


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


@dataclass(frozen=True)
class Run:
    """In scaled units."""

    status: Status
    message: str
    fit: Fit | None = None
    records: list[Record] = field(default_factory=list)  # of the loop that led to the fit
    engine: str = ""
    search_gain: float = 0.0
    bound: float | None = None
    nearest: Array | None = None  # without a fit and without a proof: the point that came closest
    far_point: Array | None = None  # where the objective stopped falling, far beyond the scales

    def noting(self, sentence: str) -> Run:
        return replace(self, message=f"{self.message} {sentence}")
