"""Hands the big-M model and our solution to a global solver, for a bound."""

from __future__ import annotations

import math

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core import Suffix

from ..compiler.model import CompiledModel
from ..errors import ModelError
from ..modeling.big_m import attach_mixed_integer, set_binaries
from ..modeling.cloning import cloned
from ..modeling.reformulation import current_value
from ..numerics.arrays import max_abs
from ..numerics.clock import Clock
from ..search.refit import Fit, Refitter
from ..search.smooth_solver import RanOff
from .environment import output_uncaptured
from .run import Run

# Only a global solver's bound is a proof.
_SOLVERS = {"scip": "scip_direct", "gurobi": "gurobi_direct_minlp"}
_TIGHT = {
    "scip": {"numerics/feastol": 1e-8},
    "gurobi": {"FeasibilityTol": 1e-8, "IntFeasTol": 1e-8},
}
_QUIET = {"scip": {"display/verblevel": 0}, "gurobi": {}}
_CUT_SHORT = (TerminationCondition.maxTimeLimit, TerminationCondition.interrupted)
_LARGEST_OFFSET = 1e4  # times a variable's scale. The solvers multiply squares out, and their tolerances are relative
_INFINITE = 1e19  # SCIP's infinity is 1e20


def _family(wanted: bool | str) -> str:
    families = list(_SOLVERS) if wanted is True else [name for name in _SOLVERS if str(wanted).lower().startswith(name)]
    if not families:
        raise ModelError(f'prove must be True, "scip" or "gurobi", not {wanted!r}')
    for family in families:
        if _SOLVERS[family] in SolverFactory and SolverFactory(_SOLVERS[family]).available():
            return family
    if _SOLVERS[families[0]] not in SolverFactory:
        raise ModelError(f"prove needs {families[0]} here, which needs a newer Pyomo; pip install --upgrade pyomo")
    package = {"scip": "pyscipopt", "gurobi": "gurobipy"}[families[0]]
    raise ModelError(f"prove needs {' or '.join(families)}, which is not available; pip install {package}")


def _own_share(fit: Fit | None, constant: float) -> float:
    """The solver's gap is relative to the objective without its constant."""
    return 1.0 if fit is None or not fit.value else min(1.0, abs(1 + constant / fit.value))


class Prover:
    """Is built before the solve, so that a missing bound or solver is refused at once."""

    def __init__(self, compiled: CompiledModel, wanted: bool | str, rel_gap: float, clock: Clock, tee: bool) -> None:
        self.rel_gap, self.tee = rel_gap, tee
        self.compiled, self.family, self.clock = compiled, _family(wanted), clock
        self.view, self.copy_of = cloned(compiled.view)
        self.block = attach_mixed_integer(self.view)
        for suffix in list(self.view.model.component_objects(Suffix)):
            suffix.parent_block().del_component(suffix)
        # The solvers' tolerances are absolute, so they get the scaled objective and rows.
        self.block.objective.expr = (
            self.view.sign * self.block.objective.expr - compiled.constant
        ) / compiled.scales.objective
        self.block.objective.sense = 1
        for row, size in zip(self.view.rows, compiled.scales.rows.tolist(), strict=False):
            lower, upper = (bound / size if math.isfinite(bound) else None for bound in (row.lower, row.upper))
            row.constraint.set_value(row.body / size == lower if lower == upper else (lower, row.body / size, upper))

    def proven(self, run: Run) -> Run:
        """The run with a bound, and with the solver's fit if that is better."""
        try:
            with self.clock.raising_interrupts(), output_uncaptured(self.tee):
                results = self._solve(run.fit)
        except KeyboardInterrupt:
            self.clock.interrupt()
            return run.noting("The proof was cut short by Ctrl-C.")
        except Exception as error:  # a licence limit, or a function that the solver lacks: our point still stands
            return run.noting(f"{self.family} gave no bound: {str(error).strip() or type(error).__name__}.")
        if results.termination_condition in _CUT_SHORT:
            cause = self.clock.cause if results.termination_condition is TerminationCondition.maxTimeLimit else "Ctrl-C"
            run = run.noting(f"The proof was cut short by {cause}.")
        if results.solution_status in (SolutionStatus.feasible, SolutionStatus.optimal):
            try:
                run = run.with_fit(self._refitted(results), self.family)
            except RanOff:
                return run.noting(f"{self.family} found a support on which the objective seems to fall without end.")
        bound = results.objective_bound
        if max_abs(self.compiled.origin / self.compiled.scale) > _LARGEST_OFFSET:
            return run.noting(f"The offsets of the variables are too large for a bound of {self.family} to be trusted.")
        if results.termination_condition is TerminationCondition.provenInfeasible and run.fit is None:
            return run.with_bound(math.inf, self.family)
        if bound is None or not abs(bound) < _INFINITE:
            return run.noting(f"{self.family} gave no bound ({results.termination_condition.name}).")
        bounded = run.with_bound(bound, self.family)
        return bounded if bounded.bound == run.bound else bounded.noting(f"The bound is from {self.family}.")

    def _solve(self, start: Fit | None) -> Results:
        problem = self.compiled.problem
        if start is not None:
            set_binaries(self.block, problem.counting.unit_of.tolist(), start.x[: problem.entries].tolist())
        return SolverFactory(_SOLVERS[self.family]).solve(
            self.view.model,
            time_limit=self.clock.remaining if math.isfinite(self.clock.limit) else None,
            rel_gap=self.rel_gap * _own_share(start, problem.constant),
            warmstart_discrete_vars=start is not None,
            solver_options=_TIGHT[self.family] | ({} if self.tee else _QUIET[self.family]),
            tee=self.tee,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )

    def _refitted(self, results: Results) -> Fit | None:
        """The solver's zeros and feasibility hold within its tolerances only."""
        compiled, problem = self.compiled, self.compiled.problem
        for variable, number in results.solution_loader.get_vars().items():
            variable.set_value(number, skip_validation=True)
        x = compiled.scaled_values(self.view.counted.entries, lambda item: current_value(self.copy_of(item)))
        on = np.zeros(problem.counting.units, dtype=bool)
        on[list(self.block.z)] = [(z.value or 0) > 0.5 for z in self.block.z.values()]
        refitter = Refitter(problem, self.clock.grace() if self.clock.expired else self.clock)
        return refitter.thorough(refitter.state_of(on, x), x, np.zeros(problem.nlp.rows))
