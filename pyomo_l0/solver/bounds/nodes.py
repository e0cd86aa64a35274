"""What the tree needs of a relaxation, and what it gets for each node."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ...numerics.arrays import Array
from .choices import Domain


@dataclass(frozen=True)
class Start:
    """The warm start of a solve on a working set."""

    columns: Array
    x: Array  # on the columns
    sides: Array  # likewise
    mu: Array  # the multipliers of the cardinality constraints


@dataclass(frozen=True)
class Relaxed:
    """The solution of a node's relaxation."""

    bound: float
    reduced_costs: Array  # per indicator: what being on adds to the bound, compared with being off
    x: Array
    on: Array  # the relaxed value of each indicator
    start: Start | None = None


class NodeSolver(Protocol):
    @property
    def domain(self) -> Domain: ...

    def solve(self, choices: Array, start: Start | None, *, cutoff: float, accuracy: float) -> Relaxed:
        """Solves a node until its bound passes `cutoff`, is accurate to `accuracy`, or rises too slowly."""

    def bound_at(self, choices: Array, x: Array, multipliers: Array) -> float:
        """Returns a node's bound from a point and multipliers that were found elsewhere."""


class RootNode(Protocol):
    """The root raises its bound in rounds, and then hands its relaxation to the tree."""

    bound: float
    choices: Array
    start: Start | None
    is_finished: bool

    @property
    def may_pause(self) -> bool:
        """Whether the root has had the work that it gets whatever the budget."""

    @property
    def without_curvature(self) -> Array:
        """For each open entry whose perspective adds nothing, the largest magnitude that it can have."""

    def round(self) -> None: ...

    def node_solver(self) -> NodeSolver: ...
