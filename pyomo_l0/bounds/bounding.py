"""A lower bound on a problem's optimum that rises with the work spent on it: first the root, then the tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..search.refit import Refitter, Solution
from .choices import OPEN
from .incumbent import Incumbent
from .objectives import ASK_A_SOLVER, NoBound, convex_objective
from .relaxation import MOST_COLUMNS, Relaxation
from .root import Root
from .tree import Tree

_MOST_ROWS = 1500  # the relaxations are dense QPs
_HUGE = 1e9  # in scaled units: a bound that stands for none
ONLY_FROM_BOUNDS = (
    "the objective is not strictly convex in the counted entries, so only their bounds give anything; "
    "tighter bounds or a ridge term would give more"
)


@dataclass(frozen=True)
class Progress:
    nodes: int
    value: float
    bound: float


def _check_class(refitter: Refitter) -> None:
    nlp, problem = refitter.nlp, refitter.problem
    if nlp.is_linear:
        raise NoBound("the model is linear; prove=True hands it to HiGHS")
    if nlp.nonlinear_rows.any():
        raise NoBound("a constraint or a counted expression is not linear" + ASK_A_SOLVER)
    if nlp.rows > _MOST_ROWS or len(problem.columns(~problem.counting.matters | problem.always_on)) > MOST_COLUMNS:
        raise NoBound("there are too many constraints, or variables that are not counted" + ASK_A_SOLVER)


class Bounding:
    """Raises NoBound for a problem outside its class."""

    def __init__(self, refitter: Refitter, rel_gap: float) -> None:
        _check_class(refitter)
        refitter = refitter.recounted(refitter.counting)  # with a meter of its own
        objective, ridge = convex_objective(refitter.nlp)
        self._work, self._clock = refitter.work, refitter.clock
        self._relaxation = Relaxation(refitter.problem, objective, self._work, self._clock)
        self._incumbent = Incumbent(refitter, rel_gap)
        self._root = Root(self._relaxation, self._incumbent, ridge)
        self._tree: Tree | None = None
        problem, reach = refitter.problem, self._relaxation.domain.ranges(self._root.choices).far.max(axis=0)
        open_entries = np.flatnonzero((self._root.choices == OPEN)[problem.counting.indicator_of])
        flat = open_entries[self._root.d[open_entries] == 0]
        self.is_weak = len(flat) > 0
        self.needs_bounds = bool((reach[flat] > _HUGE).any())
        if len(open_entries) and np.count_nonzero(reach[flat] > _HUGE) == len(open_entries):
            raise NoBound(
                "the counted entries have no bounds, and the objective is not strictly convex in them, or too nearly "
                "singular to tell; bounds or a ridge term would give one"
            )

    @property
    def solution(self) -> Solution | None:
        return self._incumbent.solution

    @property
    def bound(self) -> float:
        """Infinite if no point exists."""
        of_the_rest = self._root.bound if self._tree is None else max(self._root.bound, self._tree.bound)
        return min(of_the_rest, self._incumbent.closed_bound, self._incumbent.value)

    @property
    def is_closed(self) -> bool:
        return self.bound >= self._incumbent.cutoff

    @property
    def goal(self) -> float:
        """A solution with this value closes the gap."""
        return self.bound + self._incumbent.allowed_gap

    def run(self, solution: Solution | None, work: float, report: Callable[[Progress], None] | None = None) -> None:
        """Goes on from where it stopped, with any new solution, until the gap closes or `work` is spent in all.

        One relaxation is solved in any case.
        """
        if solution is not None and self._root.start is None and np.count_nonzero(solution.x) > MOST_COLUMNS:
            raise NoBound('the answer has too many nonzeros; prove="scip" or "gurobi" takes any number')
        self._incumbent.offer(solution)
        root = self._root
        while (self._work.spent <= work or root.start is None) and not self._clock.expired:
            if root.bound >= self._incumbent.cutoff or (self._tree is not None and self._tree.is_finished):
                return
            if not root.is_finished:
                root.round()
            elif self._tree is not None:
                self._tree.step()
            elif root.start is not None:
                self._tree = Tree(self._relaxation, self._incumbent, root.d, (root.bound, root.choices, root.start))
            if report is not None:
                report(Progress(0 if self._tree is None else self._tree.nodes, self._incumbent.value, self.bound))
