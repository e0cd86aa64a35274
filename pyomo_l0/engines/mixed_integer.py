"""What the mixed-integer solvers take: a linear program with integer variables, and perhaps nonlinear rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.tape import Tape
from .highs import Highs, LinearProgram, LinearSolution

_HIGHS_TOLERANCES = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-9,
}
LARGEST_M = 1e7  # in scaled units; beyond it a solver's tolerances decide


@dataclass(frozen=True, kw_only=True)
class MixedIntegerProgram:
    """A linear program plus a tape of its first variables. The tape's first output is added to the cost."""

    linear: LinearProgram
    tape: Tape | None = None
    row_lower: Array = field(default_factory=lambda: np.zeros(0))  # of the tape's other outputs
    row_upper: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, kw_only=True)
class Settings:
    clock: Clock
    gap: float  # absolute
    start: Array | None = None
    report: Callable[[int, float, float], None]  # takes the number of nodes, the primal bound and the dual bound
    shows_log: bool


class MixedIntegerSolver(Protocol):
    def __call__(self, program: MixedIntegerProgram, settings: Settings) -> LinearSolution:
        """Returns the best point and a bound. It raises SolverRefusal if it cannot take the program."""


def solve_by_highs(program: MixedIntegerProgram, settings: Settings) -> LinearSolution:
    assert program.tape is None
    options = _HIGHS_TOLERANCES | {"mip_rel_gap": 0.0, "mip_abs_gap": settings.gap}
    highs = Highs(program.linear, settings.clock, options, huge=LARGEST_M)
    if settings.start is not None:
        highs.suggest(settings.start)
    highs.watch(settings.report)
    return highs.solve()
