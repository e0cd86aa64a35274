"""What a solver object keeps of one solve for the next."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..certificates.derivatives import Outputs
from ..compiler.model import KeptCompilation
from ..modeling.rereading import KeptReading
from ..modeling.violations import Violations
from ..search.hints import Hints


@dataclass
class Memory:
    """The readings check for themselves whether they still hold, and the rest only steers a solve."""

    compilation: KeptCompilation | None = None
    for_certificates: KeptReading[Outputs] | None = None
    violations: Violations = field(default_factory=Violations)
    hints: Hints = field(default_factory=Hints)
    seconds_to_judge: float | None = None
    model: Any = None

    @classmethod
    def for_model(cls, model: Any) -> Memory:
        """Returns one that keeps the readings too, which takes time and memory that a single solve is spared."""
        return cls(KeptCompilation(), KeptReading(), model=model)
