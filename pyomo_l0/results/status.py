"""How a solve ended."""

from enum import Enum


class Status(str, Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    FAILED = "failed"

    def __str__(self) -> str:
        return self.value
