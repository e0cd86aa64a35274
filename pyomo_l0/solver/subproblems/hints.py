"""What earlier solves of a model suggest to the next. Nothing here is trusted, so it may be out of date."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...numerics.arrays import Array

_KEPT_SUPPORTS = 2


@dataclass
class Hints:
    supports: list[Array] = field(default_factory=list)  # masks of the indicators, the latest first
    # The d that the root has split off the Hessian, in shares of its diagonal, which no change of scales alters.
    diagonal_shares: Array | None = None

    def add_support(self, on: Array) -> None:
        others = [other for other in self.supports if len(other) == len(on) and not np.array_equal(other, on)]
        self.supports = [on, *others][:_KEPT_SUPPORTS]

    def supports_of(self, indicators: int) -> list[Array]:
        return [on for on in self.supports if len(on) == indicators]
