"""Our branch and bound within a solve: a little of it by default, and all of it for a proof."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..bounds.bounding import Bounding, Report
from ..bounds.objectives import ASK_A_SOLVER, NoBound
from ..bounds.pruning import TREE
from ..numerics.statistics import BOUND
from ..search.incumbent import Incumbent
from ..search.refit import Refitter

_ONLY_FROM_BOUNDS = (
    "the objective is not strictly convex in the counted entries, so only their bounds give anything; "
    "tighter bounds or a ridge term would give more"
)


class DualBound:
    """Whatever keeps the tree from running, the solve goes on without a bound, and `remark` says why."""

    def __init__(self, refitter: Refitter, incumbent: Incumbent) -> None:
        self._refitter, self._incumbent = refitter, incumbent
        self._bounding: Bounding | None = None
        self.refusal: NoBound | None = None

    def prepare(self) -> Bounding | None:
        """Sets the root up, and returns None if the relaxation does not apply."""
        self._attempt(lambda _: None)
        return self._bounding

    def run(self, work: float, report: Report | None = None) -> None:
        """Goes on from where it stopped, until the gap is closed or `work` is spent in all."""
        if not self._refitter.clock.expired and not self._incumbent.is_closed:
            self._refitter.clock.activity.phase = "proof" if work == math.inf else "bound"
            self._attempt(lambda bounding: bounding.run(work, report))

    def _attempt(self, step: Callable[[Bounding], None]) -> None:
        if self.refusal is not None:
            return
        statistics = self._refitter.statistics
        with statistics.call(BOUND, TREE) as call:
            try:
                self._bounding = self._bounding or Bounding(self._refitter, self._incumbent)
                step(self._bounding)
            except NoBound as refusal:
                statistics.of(BOUND, TREE).calls -= self._bounding is None  # it has not run
                self._bounding, self.refusal = None, refusal
        if call.has_failed:
            self._bounding = None
            self.refusal = NoBound(f"a computation failed ({statistics.of(BOUND, TREE).last_failure})")

    @property
    def is_weak(self) -> bool:
        return self._bounding is not None and self._bounding.is_weak

    @property
    def remark(self) -> str:
        clock, incumbent = self._refitter.clock, self._incumbent
        if incumbent.is_closed:
            return ""
        if self.refusal is not None:
            return str(self.refusal)
        if incumbent.dual_bound > -math.inf:
            return _ONLY_FROM_BOUNDS if self.is_weak else "prove=True narrows the gap"
        if clock.expired or self._bounding is None:
            return "it was not computed" + f", because of {clock.cause}" * clock.expired
        return f"the relaxation was not solved well enough; {ASK_A_SOLVER}"
