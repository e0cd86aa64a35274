"""Picks and builds an engine."""

from __future__ import annotations

from typing import Any

from ..numerics.clock import Clock
from ..numerics.penalised import Penalised
from ..numerics.problem import Problem
from .base import Engine
from .interior import IpoptEngine
from .presolve import Solver


def choose_engine(problem: Problem, wanted: str) -> str:
    return "ipopt"


def make_engine(name: str, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> tuple[Engine, Solver | None]:
    """The engine, and its solver for supports that are too large for dense algebra (None: IPOPT)."""
    return IpoptEngine(penalised, clock, options), None
