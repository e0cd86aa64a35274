"""`SolverFactory("l0")`, in Pyomo's legacy interface and in the new one."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch, ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.scip import base as scip
from pyomo.core import Constraint, SymbolMap, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numeric_expr import AbsExpression
from pyomo.opt import Solution, SolverResults, SolverStatus
from pyomo.opt import SolutionStatus as LegacySolutionStatus
from pyomo.opt import TerminationCondition as Legacy

from ..modeling.by_name import find_counted, literal
from ..modeling.expressions import MatrixRow, Softplus
from ..modeling.term import Term
from ..solving.options import Options, reject_unknown
from ..version import __version__

if TYPE_CHECKING:
    from ..results.result import Result

_VERSION = tuple(int(part) for part in __version__.split("."))
_OURS = [f.name for f in (*fields(Term), *fields(Options))]
_ENDINGS = {
    "solved": (TerminationCondition.convergenceCriteriaSatisfied, Legacy.locallyOptimal, SolverStatus.ok),
    "infeasible": (TerminationCondition.locallyInfeasible, Legacy.infeasible, SolverStatus.warning),
    "unbounded": (TerminationCondition.unbounded, Legacy.unbounded, SolverStatus.warning),
    "limit": (TerminationCondition.maxTimeLimit, Legacy.maxTimeLimit, SolverStatus.aborted),
    "failed": (TerminationCondition.error, Legacy.solverFailure, SolverStatus.error),
}
# Legacy callers pass these to every solver; they concern files that this one never writes.
_ABOUT_FILES = ("keepfiles", "symbolic_solver_labels", "file_determinism", "report_timing", "suffixes", "warmstart")


def _solve(model: BlockData, **arguments: Any) -> Result:
    from ..api import solve  # late, to keep the import of the package light

    return solve(model, **arguments)


def _by_component(model: BlockData, kind: Any, numbers: dict[str, float]) -> ComponentMap:
    found = model.model().component_data_objects(kind)
    return ComponentMap((item, numbers[item.name]) for item in found if item.name in numbers)


class _Loader:
    """The solution loader of the new interface."""

    def __init__(self, model: BlockData, result: Result) -> None:
        self._model, self._result = model, result

    def get_number_of_solutions(self) -> int:
        return int(self._result.certificate is not None)

    def _select(self, kind: Any, wanted: Any) -> ComponentMap:
        if self._result.certificate is None:
            raise NoSolutionError()
        numbers = self._result.variables if kind is Var else self._result.certificate.multipliers
        found = _by_component(self._model, kind, numbers)
        return found if wanted is None else ComponentMap((item, found[item]) for item in wanted)

    def get_vars(self, vars_to_load: Any = None) -> ComponentMap:
        return self._select(Var, vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Any = None) -> dict[Any, float]:
        return dict(self._select(Constraint, cons_to_load).items())

    def load_vars(self, vars_to_load: Any = None) -> None:
        for variable, number in self.get_vars(vars_to_load).items():
            variable.set_value(number, skip_validation=True)

    def load_solution(self) -> None:
        self.load_vars()
        if (dual := self._model.component("dual")) is not None:
            dual.update(self.get_duals())


def _config() -> SolverConfig:
    config = SolverConfig()
    for name in _OURS:
        if name not in config:
            config.declare(name, ConfigValue(default=None))
    return config


class L0Solver(SolverBase):
    """`results.extra_info.result` is the full Result."""

    CONFIG = _config()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return _VERSION

    def solve(self, model: BlockData, **arguments: Any) -> Results:
        reject_unknown(arguments, [*_OURS, *(name.replace(" ", "_") for name in self.config)])
        # A ConfigDict copies its values, which must not happen to the model's own components.
        direct = {name: arguments.pop(name) for name in list(arguments) if name not in SolverConfig()}
        config = self.config(value=arguments, preserve_implicit=True)
        stored = {name: self.config[name] for name in _OURS if name not in SolverConfig()}
        shared = {"tee": bool(config.tee), "time_limit": config.time_limit, "load_solutions": False}
        given = {name: setting for name, setting in (stored | direct).items() if setting is not None}
        result = _solve(model, **given, **shared, solver_options=config.solver_options.value())

        results = Results()
        results.solver_name, results.solver_version, results.solver_config = "l0", _VERSION, config
        results.termination_condition = _ENDINGS[result.status][0]
        if result.status == "limit" and "Ctrl-C" in result.message:
            results.termination_condition = TerminationCondition.interrupted
        if result.certificate is not None:
            certified = result.status == "solved" and result.certificate.certified
            results.solution_status = SolutionStatus.optimal if certified else SolutionStatus.feasible
        results.incumbent_objective, results.objective_bound = result.objective, result.bound
        results.timing_info.wall_time = result.seconds
        results.extra_info.result = result
        results.solution_loader = _Loader(model, result)
        if config.raise_exception_on_nonoptimal_result and result.status != "solved":
            raise NoOptimalSolutionError()
        if config.load_solutions:
            results.solution_loader.load_solution()
        return results


class LegacyL0Solver:
    """Takes options as keywords, in `options=` or in `.options`. `results.l0` is the full Result."""

    name = "l0"

    def __init__(self, options: Any = None, solver_io: Any = None, **arguments: Any) -> None:
        self.options = Bunch()
        self.set_options(options or {})
        self.set_options(arguments)

    def __enter__(self) -> LegacyL0Solver:
        return self

    def __exit__(self, *_: Any) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return _VERSION

    def warm_start_capable(self) -> bool:
        return True

    def config_block(self, init: bool = False) -> Any:
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: Any) -> None:
        pairs = [item.partition("=")[::2] for item in options.split()] if isinstance(options, str) else options.items()
        for name, setting in pairs:
            self.options[name] = getattr(setting, "_value", setting) if isinstance(setting, ConfigValue) else setting

    def solve(self, model: BlockData, options: Any = None, **arguments: Any) -> SolverResults:
        spelled = dict(item.partition("=")[::2] for item in arguments.pop("options_string", "").split())
        given = {**dict(self.options.items()), **(options or {}), **spelled, **arguments}
        given = {name: setting for name, setting in given.items() if name not in _ABOUT_FILES and setting is not None}
        if "timelimit" in given:
            given["time_limit"] = given.pop("timelimit")
        for name, setting in given.items():
            if isinstance(setting, str):  # from `pyomo solve --solver-options`
                given[name] = find_counted(model, setting) if name == "sparse" else literal(setting)
        result = _solve(model, **given)

        results = SolverResults()
        results.solver.name, results.solver.message, results.solver.wallclock_time = (
            "l0",
            result.message,
            result.seconds,
        )
        results.solver.termination_condition, results.solver.status = _ENDINGS[result.status][1:]
        object.__setattr__(results, "l0", result)
        if result.certificate is not None:
            _add_solution(model, results, result, load=given.get("load_solutions", True))
        return results


def _add_solution(model: BlockData, results: SolverResults, result: Result, load: bool) -> None:
    """What `model.solutions.load_from` and `pyomo solve` read."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = (
        LegacySolutionStatus.locallyOptimal if result.status == "solved" else LegacySolutionStatus.feasible
    )
    solution.gap = result.gap
    for variable, number in _by_component(model, Var, result.variables).items():
        if not variable.fixed:
            symbols.addSymbol(variable, variable.name)
            solution.variable[variable.name] = {"Value": number}
    if result.certificate is not None and model.component("dual") is not None:
        for constraint, number in _by_component(model, Constraint, result.certificate.multipliers).items():
            symbols.addSymbol(constraint, constraint.name)
            solution.constraint[constraint.name] = {"Dual": number}
    results.solution.insert(solution)
    results._smap = symbols
    if load and hasattr(model, "solutions"):
        model.solutions.load_from(results, select=None)
        results.solution.clear()


SolverFactory.register("l0", doc="Few nonzeros in a smooth model, by an exact penalty method")(L0Solver, LegacyL0Solver)

# Pyomo's SCIP interface looks expression types up exactly, where the other interfaces accept subclasses.
_scip_handlers = getattr(scip, "_operator_map", {})
for _ours in (MatrixRow, Softplus, AbsExpression):
    if _ours.__base__ in _scip_handlers:
        _scip_handlers.setdefault(_ours, _scip_handlers[_ours.__base__])
