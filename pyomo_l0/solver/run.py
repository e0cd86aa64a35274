"""How a solve on arrays has ended, in scaled units."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..numerics.arrays import Array
from ..numerics.problem import Solution
from ..numerics.statistics import Statistics
from ..results.status import Status
from .penalty.algorithm import Record
from .subproblems.structure import Structure


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str
    is_proven: bool | None = None  # for the statuses infeasible and unbounded
    least_violation: Array | None = None  # without a solution and without a proof: the point that came closest


@dataclass(frozen=True)
class LoopRun:
    """How the penalty loop has run."""

    engine: str
    solver: str  # the program behind the engine, with its version
    alpha0: float
    beta: float
    records: list[Record]


@dataclass(frozen=True)
class Run:
    verdict: Verdict
    solutions: list[Solution] = field(default_factory=list)  # the best first; the user's model may reject that one
    bound: float | None = None
    about_bound: str = ""  # why there is no bound, or what would give a better one
    loop: LoopRun | None = None  # None if the penalty loop has not run
    library: str | None = None  # HiGHS, SCIP or Gurobi, if its tree has run on an integer model
    search_gain: float = 0.0
    statistics: Statistics = field(default_factory=Statistics)
    far_point: Array | None = None  # where the objective stopped falling, far beyond the scales
    is_closed: bool = False  # whether the bound proves the best solution optimal
    has_our_tree: bool = False  # whether our own branch and bound applies, if that was asked
    structure: Structure | None = None
