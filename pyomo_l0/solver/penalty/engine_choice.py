"""Picks an engine by the problem's structure and size, and builds it. The engine for linear models is here too."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, max_abs
from ...numerics.clock import Clock
from ...numerics.free_memory import require_memory
from ...numerics.nlp import Outcome
from ..smooth.l1_program import L1Program
from ..subproblems.structure import Structure
from ..subproblems.table import engines_for
from .engine import Engine, InnerSolve
from .first_order_engines import AlmEngine, SpgEngine
from .ipopt_engine import IpoptEngine
from .penalised import Iterate, Penalised

_MOST_ALTERNATIONS = 10  # each alternation ends on a better vertex, and the next alpha goes on from the last
_BYTES_PER_ENTRY = 150  # the pattern, its copies in casadi and IPOPT, and the factors
_WITHOUT_A_HESSIAN = '; use engine="auto" without nlp_solver and solver_options, which forms no Hessian here'


class HighsEngine:
    """Step 2 for a linear model. With y in closed form, alternating minimisation is a sequence of l1 programs."""

    def __init__(self, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> None:
        self.penalised, self.problem = penalised, penalised.problem
        self.program = L1Program(self.problem.nlp, self.problem.entries, clock, options)

    def restart(self, x: Array, first_indicators: Array | None = None) -> None:
        self.last = Iterate(x, np.ones(self.problem.sparsity.indicators), np.zeros(self.problem.nlp.rows))

    def solve(self, alpha: float, tolerance: float) -> InnerSolve:
        problem, sparsity = self.problem, self.problem.sparsity
        iterations = 0
        for _ in range(_MOST_ALTERNATIONS):
            weights = alpha * self.penalised.slope_per_alpha * self.last.partners * sparsity.matters
            result = self.program.solve(
                problem.nlp.lower, problem.nlp.upper, weights[sparsity.indicator_of], insist=True
            )
            iterations += result.iterations
            if result.outcome is not Outcome.CONVERGED:
                outcome = Outcome.FAILED if result.outcome.usable else result.outcome
                return InnerSolve(outcome, self.last, iterations, result.detail)
            y = self.penalised.eliminated(alpha, problem.magnitudes(result.x))[0]
            moved = max_abs(y - self.last.partners)
            self.last = Iterate(result.x, y, result.multipliers)
            if moved <= tolerance:
                break
        return InnerSolve(Outcome.CONVERGED, self.last, iterations)


def choose_engine(structure: Structure, wanted: str, options: dict[str, Any]) -> str:
    """Returns the name of the engine. "auto" takes the first in the table that accepts the user's solver options."""
    if wanted == "auto" and set(options) - {"max_iter"}:
        wanted = "ipopt"
    if wanted == "auto":
        return next(engine for engine in engines_for(structure) if not (options and engine == "highs"))
    if wanted == "highs" and not structure.is_linear:
        raise ModelError('engine "highs" takes only linear models; use "auto"')
    if wanted == "spg" and structure.region is None:
        raise ModelError('engine "spg" takes only bounds, and balls on separate variables; use "alm" or "auto"')
    if wanted == "ipopt":
        entries = structure.hessian_entries
        require_memory(entries * _BYTES_PER_ENTRY, f"IPOPT on a Hessian with {entries:.2g} entries", _WITHOUT_A_HESSIAN)
    return wanted


def make_engine(name: str, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> Engine:
    if name == "highs":
        return HighsEngine(penalised, clock, options)
    return {"ipopt": IpoptEngine, "spg": SpgEngine, "alm": AlmEngine}[name](penalised, clock, options)
