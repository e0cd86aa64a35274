"""Refits the supports of earlier solves, and that of the start: after a change of data, one is often still the best."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...numerics.problem import Solution
from ..state import SolveState
from ..subproblems.refit import Diverged
from ..subproblems.rounding import within_limits


def earlier_supports(solve: SolveState) -> Iterator[Solution | None]:
    """A start without a nonzero says nothing, and a costly refit would delay the first outer iteration."""
    refitter, problem, x = solve.refitter, solve.problem, solve.start
    if not solve.settings.search:
        return
    own = problem.magnitudes(x) > 0
    supports = [*refitter.hints.supports_of(len(own)), *([own] if own.any() else [])]
    states = (problem.state_of(within_limits(problem, on, problem.magnitudes(x)), x) for on in supports)
    for state in {state.tobytes(): state for state in states}.values():
        if refitter.is_cheap(state) and not refitter.structure.has_costly_refits:
            with suppress(Diverged):  # the penalty loop meets that too, and follows it
                yield refitter.cached(state, x, np.zeros(problem.nlp.rows))
