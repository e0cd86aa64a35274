"""The dual bound of a solve: which method gives it, a little of that by default, and all of it for a proof."""

from __future__ import annotations

import math
from dataclasses import replace

from ..backends.mixed_integer import LARGEST_M, solve_by_highs
from ..backends.scip import solve_by_scip
from ..errors import NUMERICAL_FAILURES
from ..frontend.compiler.model import CompiledModel
from ..numerics import limits
from ..numerics.statistics import BOUND
from ..solver.bounds.big_m import BigMTree, entries_beyond
from ..solver.bounds.branch_and_bound import Bounding, suits_dense_qps
from ..solver.bounds.dual_ascent import TOO_LARGE, DualAscent
from ..solver.bounds.hitting_sets import HittingSets
from ..solver.bounds.method import ASK_A_SOLVER, BoundMethod, NoBound, Report
from ..solver.bounds.reach import optimised_reach, propagated_reach
from ..solver.incumbent import Incumbent
from ..solver.subproblems.refit import Refitter
from ..solver.subproblems.work import Work

_ONLY_FROM_BOUNDS = (
    "the relaxation can use no curvature in some counted entries, so only their bounds give anything; "
    "tighter bounds or a ridge term would give more"
)
_LARGEST_M_FOR_COUNTS = 1e4  # beyond it a big M leaks, and hitting sets need none


def _for_a_linear_model(compiled: CompiledModel, refitter: Refitter, incumbent: Incumbent) -> BoundMethod:
    problem = refitter.problem
    reach = propagated_reach(refitter, compiled.known_bounds(), incumbent.value)
    only_counts = refitter.structure.has_constant_objective and not problem.counting.min_size.any()
    if only_counts and len(entries_beyond(problem, reach, _LARGEST_M_FOR_COUNTS)):
        return HittingSets(refitter, incumbent)
    if len(without_m := entries_beyond(problem, reach, LARGEST_M)):
        reach = optimised_reach(replace(refitter, work=Work()), reach, incumbent.value, without_m, LARGEST_M)
    if problem.two_sided[problem.counting.indicator_of[entries_beyond(problem, reach, LARGEST_M)]].any():
        return Bounding(refitter, incumbent)  # without an M, only branching can keep a min_size on either side
    if len(entries_beyond(problem, reach, LARGEST_M)):
        return BigMTree("SCIP", solve_by_scip, refitter, incumbent, reach)
    return BigMTree("HiGHS", solve_by_highs, refitter, incumbent, reach)


class DualBound:
    """Whatever keeps the method from running, the solve goes on without a bound, and `remark` says why."""

    def __init__(self, compiled: CompiledModel, refitter: Refitter, incumbent: Incumbent) -> None:
        self._compiled, self._refitter, self._incumbent = compiled, refitter, incumbent
        self.method: BoundMethod | None = None
        self.refusal: NoBound | None = None
        self._chosen_for: tuple[bool, bool] | None = None

    def prepare(self, is_proof: bool = False) -> BoundMethod | None:
        """Chooses the method, and returns None if none applies.

        It chooses again for a proof, and once a first solution gives bounds, unless the method keeps its work.
        """
        wanted = self._incumbent.best is not None, is_proof and self.is_large
        if wanted != self._chosen_for and not isinstance(self.method, Bounding | HittingSets):
            self.method, self.refusal, self._chosen_for = None, None, wanted
            try:
                self.method = self._chosen(is_affordable=is_proof or not self.is_large)
            except NoBound as refusal:
                self.refusal = refusal
            except NUMERICAL_FAILURES as error:
                self.refusal = NoBound(f"a computation failed ({type(error).__name__}: {error})")
        return self.method

    def _chosen(self, is_affordable: bool) -> BoundMethod:
        refitter, incumbent = self._refitter, self._incumbent
        if refitter.structure.is_linear and not is_affordable:
            raise NoBound(*TOO_LARGE)
        if refitter.structure.is_linear:
            return _for_a_linear_model(self._compiled, refitter, incumbent)
        if is_affordable or suits_dense_qps(refitter, incumbent):
            return Bounding(refitter, incumbent)
        return DualAscent(refitter, incumbent)

    def run(self, work: float, report: Report | None = None) -> None:
        """Goes on from where it stopped, until the gap is closed or `work` is spent in all."""
        clock, statistics = self._refitter.clock, self._refitter.statistics
        if clock.expired or self._incumbent.is_closed:
            return
        clock.activity.phase = "proof" if work == math.inf else "bound"
        if (method := self.prepare(is_proof=work == math.inf)) is None:
            return
        with statistics.call(BOUND, method.name) as call:
            method.run(work, report)
        if call.has_failed:
            self.method = None
            self.refusal = NoBound(f"a computation failed ({statistics.of(BOUND, method.name).last_failure})")

    @property
    def is_large(self) -> bool:
        """Whether one linear program on the whole model could take longer than the rest of the solve."""
        nlp = self._refitter.nlp
        return nlp.rows + nlp.tape.size > limits.LINEAR_RELAXATION or self._refitter.structure.slacks is not None

    @property
    def tree(self) -> Bounding | None:
        """Our own branch and bound, if that is the method."""
        return self.method if isinstance(self.method, Bounding) else None

    @property
    def remark(self) -> str:
        clock, incumbent = self._refitter.clock, self._incumbent
        if incumbent.is_closed:
            return ""
        if self.refusal is not None:
            return str(self.refusal)
        if self.method is not None and self.method.obstacle:
            return self.method.obstacle
        if incumbent.dual_bound > -math.inf:
            is_weak = self.tree is not None and self.tree.is_weak and not self._refitter.structure.has_nonlinear_rows
            return _ONLY_FROM_BOUNDS if is_weak else "prove=True narrows the gap"
        if clock.expired:
            return f"it was not computed, because of {clock.cause}"
        if self.method is None:
            return "it was not computed"
        return f"the relaxation was not solved well enough; {ASK_A_SOLVER}"
