"""The penalty loop's subproblems through any Pyomo NLP solver, on a transformed copy of the model."""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.core import Suffix
from pyomo.opt import TerminationCondition

from ..backends.ipopt import ipopt_options
from ..errors import ModelError
from ..frontend.compiler.model import CompiledModel
from ..frontend.compiler.penalised import relative_sizes
from ..modeling.cloning import cloned
from ..modeling.external_function import External
from ..modeling.penalties import Penalty
from ..modeling.reformulation import attach_penalised, current_value, minimisers
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.nlp import Outcome
from ..solver.penalty.engine import InnerSolve
from ..solver.penalty.ipopt_engine import barrier_tolerance
from ..solver.penalty.penalised import Iterate
from .pyomo_solver import PyomoSolver, SolverFailure

_OFF_ZERO = 1e-6  # of a variable's scale: far enough for a finite slope, and still read as zero by the loop
_LEAST_SECONDS = 0.01  # IPOPT refuses a limit of 0
_OUTCOMES = {
    TerminationCondition.optimal: Outcome.CONVERGED,
    TerminationCondition.locallyOptimal: Outcome.CONVERGED,
    TerminationCondition.globallyOptimal: Outcome.CONVERGED,
    TerminationCondition.feasible: Outcome.STALLED,
    TerminationCondition.maxIterations: Outcome.STALLED,
    TerminationCondition.maxTimeLimit: Outcome.STALLED,
    TerminationCondition.infeasible: Outcome.INFEASIBLE,
    TerminationCondition.unbounded: Outcome.UNBOUNDED,
}


class PyomoEngine:
    def __init__(
        self, compiled: CompiledModel, penalty: Penalty, solver: PyomoSolver, clock: Clock, options: dict[str, Any]
    ):
        self.compiled, self.solver, self.clock = compiled, solver, clock
        self.options = solver.options | options
        self.is_ipopt = solver.is_ipopt
        self._has_succeeded = False
        for layer in compiled.problem.nlp.tape.layers:
            if isinstance(layer.operation, External) and hasattr(layer.operation.function, "_fgh"):
                raise ModelError(
                    f"nlp_solver cannot call the Python function {layer.operation.function.name}; "
                    "the engines ipopt, spg and alm can"
                )
        variables = [variable for variable in compiled.variables if not compiled.is_stand_in(variable)]
        self.view, self.copy_of = cloned(compiled.view, variables)
        self.block = attach_penalised(self.view, penalty, 1.0, relative_sizes(compiled))
        self.minimisers = minimisers(self.view.counted.sparsity, penalty)
        model, scales = self.view.model, compiled.scales
        for suffix in list(model.component_objects(Suffix)):
            suffix.parent_block().del_component(suffix)
        self.block.objective.expr = self.block.objective.expr / scales.objective
        if not self.is_ipopt:
            return
        if (users_dual := model.component("dual")) is not None:
            model.del_component(users_dual)
            model.add_component(unique_component_name(model, "own_dual"), users_dual)
        model.dual = Suffix(direction=Suffix.IMPORT_EXPORT)
        model.ipopt_zL_out, model.ipopt_zU_out = Suffix(direction=Suffix.IMPORT), Suffix(direction=Suffix.IMPORT)
        model.ipopt_zL_in, model.ipopt_zU_in = Suffix(direction=Suffix.EXPORT), Suffix(direction=Suffix.EXPORT)
        model.scaling_factor = factors = Suffix(direction=Suffix.EXPORT)
        for variable, scale in zip(compiled.variables, compiled.scale, strict=True):
            if not compiled.is_stand_in(variable) and not variable.fixed:
                factors[self.copy_of(variable)] = 1 / abs(float(scale))
        factors.update(
            (row.constraint, 1 / float(size)) for row, size in zip(self.view.rows, scales.rows, strict=False)
        )
        factors.update((y, 1 / float(self.minimisers[indicator])) for indicator, y in self.block.y.items())
        for part in (self.block.plus, self.block.minus, self.block.split):
            factors.update((item, 1 / float(scales.variables[at])) for at, item in part.items())

    def restart(self, x: Array, first_indicators: Array | None = None) -> None:
        self.warm = False
        for variable, number in self.compiled.view_values(x):
            self.copy_of(variable).set_value(number, skip_validation=True)
        for indicator, y in self.block.y.items():
            y.value = float(self.minimisers[indicator])
        if self.is_ipopt:
            for name in ("dual", "ipopt_zL_in", "ipopt_zU_in"):
                self.view.model.component(name).clear()

    def solve(self, alpha: float, tolerance: float) -> InnerSolve:
        step = self._solve(alpha, tolerance)
        if step.outcome is Outcome.FAILED and not self._has_succeeded:
            self.solver.check_options(self.options)
        self._has_succeeded |= step.outcome.usable
        return self._solve(alpha, tolerance) if step.outcome is Outcome.FAILED and self._leave_zero_bounds() else step

    def _leave_zero_bounds(self) -> bool:
        """Moves bounds off zero, where x**0.6 has an infinite slope, and returns whether there were any."""
        compiled, moved = self.compiled, False
        for at in np.flatnonzero(compiled.problem.nlp.tape.nonlinear_variables):
            variable, margin = self.copy_of(compiled.variables[at]), _OFF_ZERO * abs(float(compiled.scale[at]))
            if not variable.fixed and variable.lb == 0 != variable.ub:
                variable.lb = margin
                moved = True
        return moved

    def _solve(self, alpha: float, tolerance: float) -> InnerSolve:
        model = self.view.model
        self.block.alpha.value = alpha
        seconds = max(self.clock.remaining, _LEAST_SECONDS) if math.isfinite(self.clock.limit) else None
        defaults: dict[str, Any] = {}
        if self.is_ipopt:
            defaults = ipopt_options(barrier_tolerance(tolerance), self.warm) | {"nlp_scaling_method": "user-scaling"}
            del defaults["diverging_iterates_tol"]  # IPOPT would read it in the user's units
            if seconds is not None:
                defaults["max_cpu_time"] = seconds
        try:
            results = self.solver.solve(model, defaults | self.options, seconds)
        except SolverFailure as error:
            return InnerSolve(Outcome.STOPPED if self.clock.expired else Outcome.FAILED, self._iterate(), 0, str(error))
        outcome = _OUTCOMES.get(results.solver.termination_condition, Outcome.FAILED)
        if outcome.usable and len(results.solution):
            with LoggingIntercept(module="pyomo", level=logging.WARNING):  # Pyomo warns of non-optimal results
                model.solutions.load_from(results)
            self.warm = True
        elif self.clock.expired:
            outcome = Outcome.STOPPED
        if self.is_ipopt:
            model.ipopt_zL_in.update(model.ipopt_zL_out)
            model.ipopt_zU_in.update(model.ipopt_zU_out)
        return InnerSolve(outcome, self._iterate(), 0, f"{self.solver.name}: {results.solver.termination_condition}")

    def _iterate(self) -> Iterate:
        compiled = self.compiled
        x = compiled.scaled_values(self.view.counted.entries, lambda item: current_value(self.copy_of(item)))
        scaled_y = np.zeros(len(self.minimisers))
        for indicator, y in self.block.y.items():
            scaled_y[indicator] = y.value / self.minimisers[indicator]
        return Iterate(x, scaled_y, np.zeros(compiled.problem.nlp.rows))
