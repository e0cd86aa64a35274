"""A dual bound that rises with the work spent on it: first the root node, then the tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..numerics import limits
from ..search.incumbent import Incumbent
from ..search.refit import Refitter
from ..search.work import Work
from .choices import OPEN
from .objectives import NoBound, convex_objective
from .pruning import Pruning
from .relaxation import Relaxation
from .root import Root
from .tree import Tree

Report = Callable[[int, float, float], None]
"""Takes the number of nodes, the primal bound and the dual bound."""

_HUGE = 1e9  # in scaled units: a bound that stands for none


def _check_class(refitter: Refitter) -> None:
    problem, structure = refitter.problem, refitter.structure
    if structure.is_linear:
        raise NoBound("the model is linear", "prove=True hands it to HiGHS")
    if structure.has_nonlinear_rows:
        raise NoBound("a constraint or a counted expression is not linear")
    always_free = problem.columns(~problem.counting.matters | problem.always_on)
    if problem.nlp.rows > limits.RELAXATION_ROWS or len(always_free) > limits.RELAXATION_COLUMNS:
        raise NoBound("there are too many constraints, or variables that are not counted")


class Bounding:
    """Raises the dual bound by branch and bound. A problem outside its class gets a NoBound."""

    def __init__(self, refitter: Refitter, incumbent: Incumbent) -> None:
        _check_class(refitter)
        objective, ridge = convex_objective(refitter.nlp)
        self._work, self._clock, self._incumbent = Work(), refitter.clock, incumbent
        self._relaxation = Relaxation(refitter.problem, objective, self._work, self._clock)
        self._pruning = Pruning(replace(refitter, work=self._work), incumbent)
        self._root = Root(self._relaxation, self._pruning, ridge)
        self._tree: Tree | None = None
        largest = self._relaxation.domain.ranges(self._root.choices).far.max(axis=0)
        open_entries = np.flatnonzero((self._root.choices == OPEN)[refitter.counting.indicator_of])
        without_curvature = open_entries[self._root.d[open_entries] == 0]
        self.is_weak = len(without_curvature) > 0
        self.needs_bounds = bool((largest[without_curvature] > _HUGE).any())
        if len(open_entries) and np.count_nonzero(largest[without_curvature] > _HUGE) == len(open_entries):
            raise NoBound(
                "the counted entries have no bounds, or only huge ones, and the objective is not strictly convex in "
                "them, or too nearly singular to tell",
                "bounds or a ridge term would give one",
            )

    @property
    def bound(self) -> float:
        """The least value that any solution can have, which is infinite if none exists."""
        of_open_nodes = self._root.bound if self._tree is None else max(self._root.bound, self._tree.bound)
        return min(of_open_nodes, self._pruning.closed_bound, self._incumbent.value)

    def run(self, work: float, report: Report | None = None) -> None:
        """Resumes until the gap closes or `work` is spent in all. It solves the root at least once."""
        root, incumbent = self._root, self._incumbent
        if root.start is None and incumbent.best and np.count_nonzero(incumbent.best.x) > limits.RELAXATION_COLUMNS:
            raise NoBound("the answer has too many nonzeros", 'prove="scip" or "gurobi" takes any number')
        while (self._work.spent <= work or root.start is None) and not self._clock.expired:
            if root.bound >= incumbent.cutoff or (self._tree is not None and self._tree.is_finished):
                return
            if not root.is_finished:
                root.round()
            elif self._tree is not None:
                self._tree.step()
            elif root.start is not None:
                self._tree = Tree(self._relaxation, self._pruning, root.d, (root.bound, root.choices, root.start))
            incumbent.offer_bound(self.bound)
            if report is not None:
                report(0 if self._tree is None else self._tree.nodes, incumbent.value, self.bound)
