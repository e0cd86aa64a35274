"""Fits far from the best one, for problems on which a search from one place can miss the optimum."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .memory import is_same_value
from .random_starts import partly_on_bounds, random_start
from .refit import Refitter, Solution
from .rounding import within_limits

# Restarts that must end on the best value, or on none, before another basin is unlikely.
# Few exact fits avoid every outlier.
_AGREEMENTS, _AGREEMENTS_WITH_EXACT_FITS = 8, 30
_DISTANCES = (1.0, 5.0, 30.0)  # a scale is the move that is worth one rho, and other basins can lie far beyond it
_TRIES_PER_DISTANCE = 3
_EXACT_FITS = 0.8  # their share among the restarts
_STRIDES = (1.0, 0.3, 0.1)  # of the way from the start


def _spare_entries(refitter: Refitter) -> int:
    """How many variables a quadratic objective that curves in every one has beyond its rank."""
    qp = refitter.qp
    if qp is None or qp.convex or not qp.hessian.diagonal()[: refitter.problem.entries].all():
        return 0
    curved = np.flatnonzero(qp.hessian.diagonal())
    scale = abs(qp.hessian.diagonal()[curved]) ** -0.5
    return len(curved) - int(
        np.linalg.matrix_rank(scale[:, None] * qp.hessian[np.ix_(curved, curved)] * scale, hermitian=True)
    )


def _is_lower_minimum(found: Solution | None, solution: Solution) -> bool:
    return found is not None and found.beats(solution) and not is_same_value(found.value, solution.value)


class Restarts:
    def __init__(self, refitter: Refitter, random: np.random.Generator) -> None:
        self.refitter, self.problem, self.random = refitter, refitter.problem, random
        self._spare = _spare_entries(refitter)
        self.agreements = _AGREEMENTS_WITH_EXACT_FITS if self._spare else _AGREEMENTS

    @property
    def are_needed(self) -> bool:
        """With several minima on a support, a choice of signs, or many supports that fit exactly, as outliers allow."""
        return bool(self.problem.two_sided.any()) or self._spare > 0 or not self.refitter.is_convex

    def _support(self) -> Array:
        """Of any density, or one that just fits exactly: its few zeros are then the data that is trusted."""
        indicators, random = self.problem.counting.indicators, self.random
        zeros = self._spare if self._spare and random.random() < _EXACT_FITS else random.integers(indicators + 1)
        return (random.permutation(indicators) >= zeros) | self.problem.always_on

    def beyond(self, solution: Solution) -> Solution | None:
        """A better solution further along the way from the start. A ripple stops a local solver on a slope that goes on."""
        way = solution.x - self.problem.start
        for stride in _STRIDES:
            further = self.refitter.from_afar(solution.state, solution.x + stride * way, solution.multipliers)
            if _is_lower_minimum(further, solution):
                return further
        return None

    def elsewhere(self, solution: Solution) -> Solution | None:
        """A better solution on the same support, which a restart on a random one rarely meets."""
        for distance in _DISTANCES * _TRIES_PER_DISTANCE:
            start = partly_on_bounds(self.problem, self.random, random_start(self.problem, self.random, distance))
            other = self.refitter.from_afar(solution.state, start, np.zeros(self.problem.nlp.rows))
            if _is_lower_minimum(other, solution):
                return other
        return None

    def solution(self) -> Solution | None:
        refitter, problem = self.refitter, self.problem
        start, no_multipliers = (
            random_start(problem, self.random, self.random.choice(_DISTANCES)),
            np.zeros(problem.nlp.rows),
        )
        for on in (self._support(), ~problem.never_on):
            x = start
            if not problem.counting.has_room_for(on):
                dense = refitter.without_counts().quick(on.astype(np.int8), x, no_multipliers)
                x = x if dense is None else dense.x
            on = within_limits(problem, on, problem.magnitudes(x))
            solution = refitter.from_afar(refitter.state_of(on, x), x, no_multipliers)
            if solution is not None and problem.counting.allows(solution.state):
                return solution
        return None
