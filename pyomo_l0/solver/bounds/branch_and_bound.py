"""Our branch and bound: a dual bound that rises with the work spent on it, at the root node and then in the tree."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics import limits
from ...numerics.convexity import is_root
from ..incumbent import Incumbent
from ..subproblems.refit import Refitter
from ..subproblems.work import Work
from .choices import OPEN
from .cut_root import CutRoot
from .method import NoBound, Report
from .nodes import RootNode
from .objectives import convex_objective
from .pairs import Pairs
from .pruning import TREE, Pruning
from .reach import propagated_reach
from .relaxation import Relaxation
from .root import Root
from .tree import Tree

_HUGE = 1e9  # in scaled units: a bound that stands for none
_TRIAL, _SLOW = 1.5, 0.5  # a tree is slow if this many times its root's work has left this share of its gap
_SMALLER = 0.5  # a gap that a better solution has shrunk to this share restarts the root
_MOST_PARTS = 100


def suits_dense_qps(refitter: Refitter, incumbent: Incumbent) -> bool:
    """Returns whether a node is better solved by dense QPs on a working set than by a linear program with cuts."""
    problem, structure, nlp = refitter.problem, refitter.structure, refitter.nlp
    if structure.is_linear or structure.has_nonlinear_rows or problem.counting.rules is not None:
        return False
    always_free = problem.columns(~problem.counting.matters | problem.always_on)
    in_use = max(len(always_free), 0 if incumbent.best is None else int(np.count_nonzero(incumbent.best.x)))
    if in_use > limits.RELAXATION_COLUMNS or nlp.rows > limits.RELAXATION_ROWS:
        return False
    flat = int(np.count_nonzero(~nlp.tape.nonlinear_variables[always_free]))
    has_many_members = problem.counting.has_groups and nlp.rows > limits.RELAXATION_ROWS_WITH_GROUPS
    has_norms = any(is_root(layer).any() for layer in nlp.tape.layers)  # whose apex has no Newton step
    needs_rows = (
        has_norms or flat > limits.RELAXATION_FLAT_COLUMNS or has_many_members or Pairs.of(problem).are_apart.any()
    )
    return not (needs_rows and structure.is_convex)


def _root_of(refitter: Refitter, pruning: Pruning) -> RootNode:
    problem = refitter.problem
    if suits_dense_qps(refitter, pruning.incumbent):
        objective, ridge = convex_objective(problem.nlp)
        reach = propagated_reach(refitter, (problem.nlp.lower, problem.nlp.upper), pruning.incumbent.value)
        return Root(
            Relaxation(problem, objective, reach, refitter.work, refitter.clock), pruning, ridge, hints=refitter.hints
        )
    if not refitter.structure.is_convex:
        raise NoBound("the model is not known to be convex")
    return CutRoot(problem, pruning, refitter.work, refitter.clock)


@dataclass(eq=False)
class _Part:
    """The whole problem or a part of it, with a root of its own."""

    root: RootNode
    tree: Tree | None = None
    root_work: float = 0.0
    tree_work: float = 0.0
    is_settled: bool = False  # whether it keeps its tree

    @property
    def bound(self) -> float:
        return self.root.bound if self.tree is None else max(self.root.bound, self.tree.bound)


class Bounding:
    """A problem outside its class gets a NoBound."""

    name = TREE

    def __init__(self, refitter: Refitter, incumbent: Incumbent) -> None:
        self._work, self._clock, self._incumbent = Work(), refitter.clock, incumbent
        refitter = replace(refitter, work=self._work)
        self._pruning = Pruning(refitter, incumbent)
        self._root = _root_of(refitter, self._pruning)
        self._parts = [_Part(self._root)]
        self._value_at_root, self._lost_work = np.inf, 0.0  # the incumbent's in the root's last round; to a restart
        open_entries = np.count_nonzero((self._root.choices == OPEN)[refitter.counting.indicator_of])
        is_unbounded = self._root.without_curvature > _HUGE
        self.is_weak, self.needs_bounds = len(is_unbounded) > 0, bool(is_unbounded.any())
        if open_entries and np.count_nonzero(is_unbounded) == open_entries and not self.uses_cuts:
            raise NoBound(
                "the counted entries have no bounds, or only huge ones, and the relaxation can use no curvature in "
                "them, as for an objective that is nearly singular or not quadratic",
                "bounds or a ridge term would give one",
            )

    @property
    def uses_cuts(self) -> bool:
        return isinstance(self._root, CutRoot)

    @property
    def has_perspective_cuts(self) -> bool:
        return isinstance(self._root, CutRoot) and self._root.has_perspective

    @property
    def obstacle(self) -> str:
        is_exhausted = all(part.bound >= self._incumbent.cutoff for part in self._parts)
        return "some supports could not be solved accurately enough" if is_exhausted else ""

    @property
    def bound(self) -> float:
        """The least value that any solution can have, which is infinite if none exists."""
        return min(*(part.bound for part in self._parts), self._pruning.closed_bound, self._incumbent.value)

    def run(self, work: float, report: Report | None = None) -> None:
        """Resumes until the gap closes or `work` is spent in all. It solves the root at least once."""
        incumbent = self._incumbent
        self._restart_after_a_far_better_solution()
        work += self._lost_work
        while (self._work.spent <= work or not self._root.may_pause) and not self._clock.expired:
            part = min(self._parts, key=lambda part: part.bound)
            if part.bound >= incumbent.cutoff:
                incumbent.offer_bound(self.bound)
                return
            self._advance(part)
            if work == np.inf:
                self._restart_if_slow(part)
            incumbent.offer_bound(self.bound)
            if report is not None:
                report(self._pruning.nodes, incumbent.value, self.bound)

    def _advance(self, part: _Part) -> None:
        root, began = part.root, self._work.spent
        if not root.is_finished:
            root.round()
            self._value_at_root = self._incumbent.value if root is self._root else self._value_at_root
            part.root_work += self._work.spent - began
        elif part.tree is not None:
            part.tree.step()
            part.tree_work += self._work.spent - began
        elif root is self._root and isinstance(root, Root) and (halves := root.split_by_count()):
            self._parts = [_Part(half) for half in halves]
        else:
            part.tree = Tree(root.node_solver(), self._pruning, (root.bound, root.choices, root.start))

    def _restart_after_a_far_better_solution(self) -> None:
        """The root chooses d by the gap, so one that has worked with a poor incumbent begins again, with new work."""
        root, incumbent = self._root, self._incumbent
        if not (isinstance(root, Root) and root.chooses_d and self.bound < incumbent.cutoff):
            return
        if incumbent.value - root.bound < _SMALLER * (self._value_at_root - root.bound):
            self._root = root.restarted(self.bound)
            self._parts, self._lost_work, self._pruning.open_bytes = [_Part(self._root)], self._work.spent, 0

    def _restart_if_slow(self, part: _Part) -> None:
        """Gives up a tree that closes its gap slowly. Its first nodes become roots, which choose d for themselves."""
        root, tree, cutoff = part.root, part.tree, self._incumbent.cutoff
        if part.is_settled or tree is None or not tree.first_nodes or part.tree_work < _TRIAL * part.root_work:
            return
        part.is_settled = True
        is_slow = cutoff - part.bound > _SLOW * (cutoff - root.bound)
        if is_slow and isinstance(root, Root) and root.chooses_d and len(self._parts) < _MOST_PARTS:
            roots = [root.child(node.choices, max(node.bound, part.bound), node.start) for node in tree.first_nodes]
            self._parts = [*(other for other in self._parts if other is not part), *map(_Part, roots)]
            tree.release()
