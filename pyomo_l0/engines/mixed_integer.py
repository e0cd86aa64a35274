"""What the mixed-integer solvers take: a linear program with integer variables, and perhaps nonlinear rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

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


class Implication(NamedTuple):
    """The variable `column` has this value wherever the variable `binary` is `when`. It needs no M."""

    binary: int
    when: int
    column: int
    value: float


@dataclass(frozen=True, kw_only=True)
class MixedIntegerProgram:
    """A linear program plus a tape of its first variables. The tape's first output is added to the cost."""

    linear: LinearProgram
    tape: Tape | None = None
    row_lower: Array = field(default_factory=lambda: np.zeros(0))  # of the tape's other outputs
    row_upper: Array = field(default_factory=lambda: np.zeros(0))
    implications: list[Implication] = field(default_factory=list)
    constant: float = 0.0  # of the objective, which a relative gap needs

    @property
    def suits_highs(self) -> bool:
        return self.tape is None and not self.implications

    def without_objective(self) -> MixedIntegerProgram:
        tape = self.tape and self.tape.combined(
            sparse.diags_array(np.append(0.0, np.ones(len(self.row_lower)))).tocsr()
        )
        return replace(self, linear=replace(self.linear, cost=0 * self.linear.cost), tape=tape)


@dataclass(frozen=True, kw_only=True)
class Settings:
    clock: Clock
    gap: float  # absolute
    relative_gap: float = 0.0
    most_nodes: int | None = None
    stall_nodes: int | None = None  # without a better solution, once there is one
    start: Array | None = None
    report: Callable[[int, float, float], None]  # takes the number of nodes, the primal bound and the dual bound
    shows_log: bool
    always_presolves: bool = False  # as HiGHS does by itself, though free variables can then cost it the time limit


class MixedIntegerSolver(Protocol):
    def __call__(self, program: MixedIntegerProgram, settings: Settings) -> LinearSolution:
        """Returns the best point and a bound. It raises SolverRefusal if it cannot take the program."""


def solve_by_highs(program: MixedIntegerProgram, settings: Settings) -> LinearSolution:
    assert program.suits_highs
    options: dict[str, Any] = _HIGHS_TOLERANCES | {"mip_rel_gap": settings.relative_gap, "mip_abs_gap": settings.gap}
    if settings.most_nodes is not None:
        options["mip_max_nodes"] = settings.most_nodes
    if settings.start is not None:
        options["mip_heuristic_run_feasibility_jump"] = False  # it only finds a first point, and polls no clock
    if settings.always_presolves:
        options["presolve"] = "on"
    highs = Highs(program.linear, settings.clock, options, huge=LARGEST_M)
    highs.add_to_objective(program.constant)
    if settings.start is not None:
        highs.suggest(settings.start)
    highs.watch(settings.report, settings.stall_nodes)
    return highs.solve()
