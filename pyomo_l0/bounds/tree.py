"""Branch and bound below the root: the node of least bound first, and depth first while the memory is full."""

from __future__ import annotations

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .choices import OFF, OPEN
from .pruning import Pruning
from .relaxation import Relaxation, Relaxed, Start

MOST_BYTES = 2e8  # of the nodes that wait
_BYTES_PER_NODE, _BYTES_PER_COLUMN = 600, 12  # Python's objects; half of a start, which two nodes share
_STEPS = 20  # of one relaxation
_NODES_PER_ROUNDING = 20  # of the relaxation; a node with integral indicators is always rounded
_WHOLE = 1e-6


class Node(NamedTuple):
    bound: float
    number: int
    choices: Array
    start: Start


class Tree:
    def __init__(self, relaxation: Relaxation, pruning: Pruning, d: Array, first: tuple[float, Array, Start]) -> None:
        self._relaxation, self._pruning, self._incumbent, self._d = relaxation, pruning, pruning.incumbent, d
        self._numbers, self.nodes, self._bytes = count(), 0, 0
        self._waiting: list[Node] = []
        self._diving: list[Node] = []
        self._add(*first)

    @property
    def is_finished(self) -> bool:
        return not self._waiting and not self._diving

    @property
    def bound(self) -> float:
        """The least bound of the open nodes."""
        return min((node.bound for node in (*self._waiting[:1], *self._diving)), default=np.inf)

    @staticmethod
    def _size(node: Node) -> int:
        return _BYTES_PER_NODE + node.choices.nbytes + _BYTES_PER_COLUMN * len(node.start.columns)

    def _add(self, bound: float, choices: Array, start: Start) -> None:
        allowed = self._relaxation.domain.within_counts(choices)
        if allowed is None:
            return
        node = Node(bound, next(self._numbers), allowed, start)
        self._bytes += self._size(node)
        if self._bytes > MOST_BYTES:
            self._diving.append(node)
        else:
            heapq.heappush(self._waiting, node)

    def step(self) -> None:
        """Processes one node. It is taken out last, so that an interruption loses no part of the tree."""
        relaxation, incumbent = self._relaxation, self._incumbent
        node = self._diving[-1] if self._diving else self._waiting[0]
        bound, children = node.bound, []
        if bound < incumbent.cutoff:
            self.nodes += 1
            accuracy = incumbent.allowed_gap / 10
            relaxed = relaxation.solve(
                node.choices, self._d, node.start, cutoff=incumbent.cutoff, accuracy=accuracy, steps=_STEPS
            )
            bound = max(bound, relaxed.dual.bound)
            children = self._children(node, relaxed, bound)
            if not children and bound < incumbent.cutoff:
                bound = max(bound, self._bound_of_leaf(node.choices, relaxed.x))
        if not children:
            self._pruning.close(bound)
        self._bytes -= self._size(self._diving.pop() if self._diving else heapq.heappop(self._waiting))
        for choices in children:
            self._add(bound, choices, relaxed.start)

    def _bound_of_leaf(self, choices: Array, x: Array) -> float:
        """Returns a leaf's bound from a refit, which succeeds on this smooth problem where the relaxation did not."""
        if (solution := self._pruning.solve_leaf(choices, x)) is not None:
            return self._relaxation.bound_at(choices, self._d, solution.x, solution.multipliers)
        return np.inf if self._pruning.is_leaf_infeasible(choices) else -np.inf

    def _children(self, node: Node, relaxed: Relaxed, bound: float) -> list[Array]:
        incumbent, domain = self._incumbent, self._relaxation.domain
        before, is_whole = incumbent.value, (np.minimum(relaxed.on, 1 - relaxed.on) <= _WHOLE).all()
        if bound < incumbent.cutoff and (is_whole or self.nodes % _NODES_PER_ROUNDING == 0):
            self._pruning.round(relaxed)
        if bound >= incumbent.cutoff:
            return []
        if incumbent.value < before:  # the relaxation was solved only as well as the old cutoff needed
            return [node.choices]
        choices = self._pruning.with_forced_choices(node.choices, relaxed, domain)
        if not (choices == OPEN).any():
            return [] if choices is node.choices else [choices]
        is_chosen = np.arange(len(choices)) == (indicator := self._indicator_to_branch_on(choices, relaxed))
        return [np.where(is_chosen, np.int8(choice), choices) for choice in (OFF, *domain.ways_on(indicator))]

    def _indicator_to_branch_on(self, choices: Array, relaxed: Relaxed) -> int:
        """Returns the fractional indicator that is most nearly on: switching it off lifts the bound the most."""
        indicators = np.flatnonzero(choices == OPEN)
        on, margins = relaxed.on[indicators], relaxed.dual.margins[indicators]
        return int(indicators[np.lexsort((margins, -on, np.minimum(on, 1 - on) <= _WHOLE))[0]])
