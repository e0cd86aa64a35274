"""What a solve asks of any method that gives a dual bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from ...backends.highs import LinearProgram
from ..subproblems.work import work_of_a_node

Report = Callable[[int, float, float], None]
"""Takes the number of nodes, the primal bound and the dual bound."""

ASK_A_SOLVER = "prove=True asks SCIP, given bounds on the counted entries"


class NoBound(Exception):
    """A method does not apply. It says why, and what would give a bound."""

    def __init__(self, reason: str, advice: str = ASK_A_SOLVER) -> None:
        super().__init__(f"{reason}; {advice}")
        self.reason = reason


class BoundMethod(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def obstacle(self) -> str:
        """Why more work would not close the gap, once that is known."""

    def run(self, work: float, report: Report | None = None) -> None:
        """Offers bounds and solutions to the incumbent, until the gap is closed or `work` is spent in all."""


def nodes_within(work: float, program: LinearProgram) -> int | None:
    """Returns how many nodes of a library's tree this work pays for, and None if there is no limit."""
    if work == math.inf:
        return None
    return max(1, int(work / work_of_a_node(program.matrix.nnz, sum(program.matrix.shape))))
