"""The proof for a linear problem: HiGHS on the big-M program, with each M implied by the bounds and the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..engines.highs import SMALLEST_ENTRY, Highs, LinearProgram
from ..numerics.nlp import Outcome
from ..search.refit import Fit, Refitter
from ..search.support_program import SupportProgram, implied_bounds
from .bounding import Progress
from .objectives import NoBound

_LARGEST_M = 1e7  # in scaled units; beyond it HiGHS's tolerances decide
_TOLERANCES = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-9,
}
_LEAST_GAP = 1e-9


@dataclass(frozen=True)
class LinearProof:
    fit: Fit | None
    bound: float  # infinite if no point exists
    is_finished: bool


class LinearProver:
    """Raises NoBound where a counted entry has no M."""

    def __init__(self, refitter: Refitter) -> None:
        self._refitter, problem, nlp = refitter, refitter.problem, refitter.nlp
        matrix, row_lower, row_upper = nlp.linear_rows()
        lower, upper = (np.where(abs(b) <= _LARGEST_M, b, np.copysign(np.inf, b)) for b in (nlp.lower, nlp.upper))
        reach = implied_bounds(matrix, row_lower, row_upper, lower, upper)
        self._supports = SupportProgram(
            problem, is_open=problem.counting.matters, on=np.ones(problem.counting.units, dtype=bool)
        )
        if (np.abs(reach)[:, self._supports.entries] > _LARGEST_M).any():
            raise NoBound("a counted entry has no bounds")
        if (abs(matrix.data[matrix.data != 0]) <= SMALLEST_ENTRY).any():
            raise NoBound("HiGHS would drop a coefficient")
        rows = LinearProgram(
            cost=nlp.linear_objective(),
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
        )
        self._program = self._supports.program(rows, reach, problem.counting.cost)

    def run(self, fit: Fit | None, rel_gap: float, report: Callable[[Progress], None]) -> LinearProof:
        refitter, problem = self._refitter, self._refitter.problem
        offset, size = (
            float(problem.nlp.tape.outputs.offset[0]),
            0.0 if fit is None else abs(fit.value + problem.constant),
        )
        gaps = {"mip_rel_gap": 0.0, "mip_abs_gap": max(rel_gap * size / 2, _LEAST_GAP)}
        highs = Highs(self._program, refitter.clock, _TOLERANCES | gaps)
        if fit is not None:
            highs.suggest(self._supports.with_binaries(fit.x))
        highs.watch(lambda nodes, value, bound: report(Progress(nodes, value + offset, bound + offset)))
        found = highs.solve()
        if found.outcome is Outcome.INFEASIBLE:
            return LinearProof(None, np.inf, True)
        bound = found.bound + offset if found.outcome in (Outcome.CONVERGED, Outcome.STOPPED) else -np.inf
        better = None if found.x is None else self._refitted(found.x)
        return LinearProof(better, bound, found.outcome is not Outcome.STOPPED)

    def _refitted(self, solution: np.ndarray) -> Fit | None:
        """A big M leaks, so the support may need the entries that its binaries deny."""
        problem, clock = self._refitter.problem, self._refitter.clock
        refitter = Refitter(problem, clock.grace() if clock.expired else clock)
        x, chosen = solution[: problem.nlp.tape.size], self._supports.support(solution)
        for on in (chosen, chosen | (problem.magnitudes(x) > 0)):
            fit = refitter.thorough(refitter.state_of(on, x), x, np.zeros(problem.nlp.rows))
            if fit is not None and problem.counting.allows(fit.state):
                return fit
        return None
