"""The bound that comes with every solve: a little work before the search, which may spare it, and more after it."""

from __future__ import annotations

import numpy as np

from ..bounds.bounding import ONLY_FROM_BOUNDS, Bounding
from ..bounds.objectives import ASK_A_SOLVER, NoBound
from ..errors import NUMERICAL_FAILURES
from ..search.refit import Refitter, Solution

BEFORE_SEARCH = 200.0  # work: less than the penalty loop takes on the smallest model
BEFORE_SEARCH_IF_PROVING = 1e4  # the tree must run anyway, and often ends sooner than a search
SHARE_OF_SEARCH = 0.3  # the work in all, beside the search's


class DefaultBound:
    """It never raises: whatever goes wrong, the solve goes on without a bound."""

    def __init__(self, refitter: Refitter, rel_gap: float) -> None:
        self._refitter, self._rel_gap = refitter, rel_gap
        self._bounding: Bounding | None = None
        self._refusal = ""

    def run(self, solution: Solution, work: float) -> Solution:
        """The best solution known afterwards."""
        if self._refusal or self._refitter.clock.expired:
            return solution
        self._refitter.clock.activity.phase = "bound"
        try:
            self._bounding = self._bounding or Bounding(self._refitter, self._rel_gap)
            self._bounding.run(solution, work)
        except NoBound as refusal:
            self._bounding, self._refusal = None, str(refusal)
        except NUMERICAL_FAILURES as error:
            self._bounding, self._refusal = None, f"a computation failed ({type(error).__name__}: {error})"
        return solution if self._bounding is None else self._bounding.solution or solution

    @property
    def goal(self) -> float:
        """A solution with this value is optimal."""
        return -np.inf if self._bounding is None else self._bounding.goal

    @property
    def bound(self) -> float | None:
        return self._bounding.bound if self._bounding is not None and np.isfinite(self._bounding.bound) else None

    @property
    def remark(self) -> str:
        if self._bounding is None:
            clock = self._refitter.clock
            return self._refusal or "it was not computed" + f", because of {clock.cause}" * clock.expired
        if self._bounding.is_closed:
            return ""
        if self.bound is None:
            return "the relaxation was not solved well enough" + ASK_A_SOLVER
        return ONLY_FROM_BOUNDS if self._bounding.is_weak else "prove=True narrows the gap"
