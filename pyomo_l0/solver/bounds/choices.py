"""What a node of the tree has decided for each indicator, and the values that this leaves to each variable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Problem

OPEN, OFF, ON, BELOW = range(4)  # ON is above zero for an indicator with a min_size, and BELOW is its other side


@dataclass(frozen=True)
class Ranges:
    """Per variable, while its indicator is on: from near[0] to far[0] above zero, or from -far[1] to -near[1] below.

    A side with near > far is empty.
    """

    near: Array
    far: Array


def first_choices(problem: Problem) -> Array:
    sparsity = problem.sparsity
    choices = np.where(~sparsity.matters | problem.always_on, ON, OPEN).astype(np.int8)
    choices[problem.always_on & sparsity.sized & (sparsity.per_indicator(problem.can_fall) > 0)] = BELOW
    choices[problem.never_on & sparsity.matters] = OFF
    return choices


def state_of_leaf(choices: Array) -> Array:
    """Returns the state of a solution, for choices of which none is open."""
    return (choices == ON).astype(np.int8) - (choices == BELOW)


class Domain:
    def __init__(self, problem: Problem, lower: Array, upper: Array) -> None:
        """Takes bounds that may be tighter than the problem's own, if the rows imply them."""
        self._sparsity, self._entries = problem.sparsity, problem.entries
        least = np.append(problem.sparsity.min_size, np.zeros(len(lower) - problem.entries))
        self._near, self._far = np.maximum([lower, -upper], least), np.array([upper, -lower])
        self._is_sized = problem.sparsity.min_size > 0
        sparsity = problem.sparsity
        rises, falls = (sparsity.per_indicator(side[: problem.entries]) > 0 for side in self._near <= self._far)
        self.two_sided = sparsity.sized & rises & falls
        self.way_on = np.where(sparsity.sized & ~rises, BELOW, ON)  # of an indicator that is not two-sided

    def ranges(self, choices: Array) -> Ranges:
        if not self._is_sized.any():
            return Ranges(self._near, self._far)
        far, own = self._far.copy(), choices[self._sparsity.indicator_of]
        far[1, : self._entries][self._is_sized & (own == ON)] = -1.0
        far[0, : self._entries][own == BELOW] = -1.0
        return Ranges(self._near, far)

    def ways_on(self, indicator: int) -> list[int]:
        """Returns the choices that together cover the indicator's being on."""
        return [ON, BELOW] if self.two_sided[indicator] else [int(self.way_on[indicator])]

    def within_counts(self, choices: Array) -> Array | None:
        """Returns the choices with those that a full max_nonzeros forces, or None if a count cannot be met."""
        if self._sparsity.side_constraints is not None:
            return self._within_side_constraints(choices)
        for limit in self._sparsity.max_nonzeros:
            room = limit.most - np.count_nonzero(limit.members & (choices >= ON))
            if room < 0:
                return None
            choices = choices if room else np.where(limit.members & (choices == OPEN), OFF, choices).astype(np.int8)
        if any(
            np.count_nonzero(quota.members & (choices != OFF)) < quota.least for quota in self._sparsity.min_nonzeros
        ):
            return None
        return choices

    def _within_side_constraints(self, choices: Array) -> Array | None:
        if (masks := self._sparsity.rows.propagated(choices >= ON, choices != OFF)) is None:
            return None
        forced, allowed = masks
        choices = np.where(forced & (choices == OPEN) & ~self.two_sided, self.way_on, choices)
        return np.where(allowed, choices, OFF).astype(np.int8)
