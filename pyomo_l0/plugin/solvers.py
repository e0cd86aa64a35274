"""`SolverFactory("l0")` of Pyomo's new interface. Importing this module registers the solver in both interfaces."""

from __future__ import annotations

import datetime
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base.block import BlockData

from ..modeling.term import Term
from ..options import Options, reject_unknown
from ..results.endings import is_optimal, is_refuted
from .calls import ENDINGS, VERSION, LastSolve, logged_solve
from .legacy_solver import LegacyL0Solver
from .solution_loader import Loader

if TYPE_CHECKING:
    from ..results.result import Result

_L0_SETTINGS = [*(f.name for f in (*fields(Term), *fields(Options))), "logfile"]
_PYOMO_SETTINGS = SolverConfig()


def _config() -> SolverConfig:
    config = SolverConfig()
    for name in _L0_SETTINGS:
        if name not in config:
            config.declare(name, ConfigValue(default=None))
    return config


def _termination_condition(result: Result) -> TerminationCondition:
    if result.stopped_by in ("interrupt", "memory"):
        return TerminationCondition.interrupted
    if result.status == "infeasible" and result.is_proven:
        return TerminationCondition.provenInfeasible
    return TerminationCondition.unknown if is_refuted(result) else ENDINGS[result.status][0]


class L0Solver(SolverBase):
    """The solver in Pyomo's new interface. `results.extra_info.result` is the full Result."""

    CONFIG = _config()

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._last = LastSolve()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: BlockData, **arguments: Any) -> Results:
        reject_unknown(arguments, [*_L0_SETTINGS, *(name.replace(" ", "_") for name in self.config)])
        # A ConfigDict copies its values, which must not happen to the model's own components.
        direct = {name: arguments.pop(name) for name in list(arguments) if name not in _PYOMO_SETTINGS}
        config = self.config(value=arguments, preserve_implicit=True)
        stored = {name: self.config[name] for name in _L0_SETTINGS if name not in _PYOMO_SETTINGS}
        shared = {"tee": config.tee, "time_limit": config.time_limit, "load_solutions": False}
        given = {name: setting for name, setting in (stored | direct).items() if setting is not None}
        results = Results()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        result, results.solver_log = logged_solve(
            model, self._last, **given, **shared, solver_options=config.solver_options.value()
        )

        results.solver_name, results.solver_version, results.solver_config = "l0", VERSION, config
        results.termination_condition = _termination_condition(result)
        if result.certificate is not None:
            results.solution_status = SolutionStatus.optimal if is_optimal(result) else SolutionStatus.feasible
        results.incumbent_objective, results.objective_bound = result.objective, result.bound
        results.timing_info.wall_time = result.seconds
        results.extra_info.result = result
        results.solution_loader = Loader(model, result)
        if config.raise_exception_on_nonoptimal_result and (result.status != "solved" or is_refuted(result)):
            raise NoOptimalSolutionError()
        if config.load_solutions:
            results.solution_loader.load_solution()
        return results


SolverFactory.register("l0", doc="Few nonzeros in a smooth model, by an exact penalty method")(L0Solver, LegacyL0Solver)
