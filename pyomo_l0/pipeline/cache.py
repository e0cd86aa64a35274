"""What a solver object keeps of one solve for the next."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..solver.subproblems.hints import Hints


@dataclass
class ResolveCache:
    """Hints from the last solve. They only steer the next solve, so they may be out of date."""

    model: Any = None
    hints: Hints = field(default_factory=Hints)
    seconds_to_judge: float | None = None
