"""What goes into a solve on arrays and what comes out, in scaled units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from ..numerics.arrays import Array
from ..numerics.problem import Problem, Solution
from ..numerics.statistics import Statistics
from ..results.status import Status
from .bounds.method import Obstacle
from .bounds.scheduler import Proof
from .state import Known, Listener, LoopLog, SolveSettings
from .subproblems.hints import Hints
from .subproblems.structure import Structure


@dataclass(frozen=True)
class Task:
    """A problem to solve, with what is known of it already."""

    problem: Problem
    structure: Structure
    settings: SolveSettings
    hints: Hints = field(default_factory=Hints)
    solutions: list[Solution] = field(default_factory=list)
    points: dict[str, Array] = field(default_factory=dict)  # to be refitted, by the method that found each
    bound: float = -math.inf

    def for_another_process(self) -> Task:
        """Returns the task without anything that needs the Pyomo model."""
        settings, loop = self.settings, self.settings.loop
        if loop is not None:
            loop = replace(loop, penalised=Known(loop.penalised()))
        known_bounds = Known(settings.known_bounds())
        settings = replace(settings, loop=loop, known_bounds=known_bounds, executor=None, listener=Listener())
        return replace(self, settings=settings)


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str
    is_proven: bool | None = None  # for the statuses infeasible and unbounded
    least_violation: Array | None = None  # without a solution and without a proof: the point that came closest


@dataclass(frozen=True)
class Run:
    verdict: Verdict
    solutions: list[Solution] = field(default_factory=list)  # the best first; the user's model may reject that one
    bound: float | None = None
    is_closed: bool = False  # whether the bound proves the best solution optimal
    obstacle: Obstacle | None = None  # why there is no bound, or no better one
    proof: Proof | None = None
    has_strong_bound: bool = False  # whether a method applies that a library's tree would not beat
    loop: LoopLog | None = None  # None if the penalty loop has not run
    library: str | None = None  # HiGHS, SCIP or Gurobi, if its tree has run on a problem with integer variables
    search_gain: float = 0.0
    statistics: Statistics = field(default_factory=Statistics)
    far_point: Array | None = None  # where the objective stopped falling, far beyond the scales
