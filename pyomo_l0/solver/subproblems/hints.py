"""What earlier solves of a model suggest to the next. Nothing here is trusted, so it may be out of date."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...numerics.arrays import Array

_KEPT_SUPPORTS = 2


@dataclass
class Hints:
    supports: list[Array] = field(default_factory=list)  # masks of the indicators, the latest first
    # The diagonal d that the root node split off the Hessian, relative to the Hessian's diagonal and so free of scales.
    diagonal_shares: Array | None = None

    def add_support(self, on: Array) -> None:
        others = [other for other in self.supports if len(other) == len(on) and not np.array_equal(other, on)]
        self.supports = [on, *others][:_KEPT_SUPPORTS]

    def supports_of(self, indicators: int) -> list[Array]:
        return [on for on in self.supports if len(on) == indicators]
