"""What a heuristic is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.problem import Problem, Solution
from .diagnosis.feasibility import Feasibility
from .incumbent import Guess, Incumbent
from .penalty.algorithm import Parameters, Record
from .penalty.engine import Engine
from .penalty.penalised import Penalised
from .subproblems.refit import Refitter


@dataclass(frozen=True, kw_only=True)
class LoopSettings:
    """How the penalty loop runs. An alpha0 or beta of None is chosen from the problem."""

    penalised: Callable[[], Penalised]  # compiles it, which a solve that ends before the loop is spared
    engine: str
    solver_options: dict[str, Any]
    alpha0: float | None
    beta: float | None
    delta: float
    coupled_tolerance: bool
    is_followed_by_search: bool
    external_engine: Engine | None = None  # a solver outside the process, which replaces `engine`
    report: Callable[[Record], None] | None = None


@dataclass
class LoopLog:
    """What the penalty loop leaves for later heuristics and for the result."""

    last: Guess  # where it ended, or the start until then
    parameters: Parameters | None = None  # None until the loop has begun
    is_rounded: bool = False
    solution: Solution | None = None
    records: list[Record] = field(default_factory=list)  # of the run that gave the solution
    early_end: str = ""  # why that run did not converge


@dataclass(frozen=True)
class Context:
    refitter: Refitter
    incumbent: Incumbent
    feasibility: Feasibility
    start: Array
    settings: LoopSettings
    loop: LoopLog
    random: np.random.Generator  # each call of a heuristic gets its own

    @property
    def problem(self) -> Problem:
        return self.refitter.problem

    @property
    def best(self) -> Solution:
        """The incumbent's solution, which exists whenever a heuristic of the stage IMPROVE runs."""
        assert self.incumbent.best is not None
        return self.incumbent.best
