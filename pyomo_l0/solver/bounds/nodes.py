"""What the tree needs of a relaxation, and what it gets for each node."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ...numerics.arrays import Array
from .choices import Domain


@dataclass(frozen=True)
class Start:
    """What a solve on a working set needs to go on from another."""

    columns: Array
    x: Array  # on the columns
    sides: Array  # likewise
    prices: Array  # of the counts


@dataclass(frozen=True)
class Relaxed:
    bound: float
    margins: Array  # per indicator: what being on adds to the bound, beside being off
    x: Array
    on: Array  # the relaxed value of each indicator
    start: Start | None = None


class NodeSolver(Protocol):
    @property
    def domain(self) -> Domain: ...

    def solve(self, choices: Array, start: Start | None, *, cutoff: float, accuracy: float) -> Relaxed:
        """Solves a node until its bound passes `cutoff`, is within `accuracy` of its value, or rises too slowly."""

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
        """Whether it has had the work that it gets in any case."""

    @property
    def without_curvature(self) -> Array:
        """For each open entry whose perspective adds nothing, the largest magnitude that it can have."""

    def round(self) -> None: ...

    def node_solver(self) -> NodeSolver: ...
