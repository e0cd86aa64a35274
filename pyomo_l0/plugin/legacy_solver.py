"""`SolverFactory("l0")` of `pyomo.environ`, and `pyomo solve --solver=l0`."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigValue
from pyomo.common.enums import SolverAPIVersion
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import BooleanVar, Constraint, Objective, SymbolMap, Var, maximize, minimize
from pyomo.core.base.block import BlockData
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..errors import ModelError
from ..modeling.by_name import find_counted, literal
from ..modeling.matrix_constraint import MatrixConstraint
from ..modeling.names import name_of
from ..modeling.transformed import guards
from ..modeling.variables import discrete_among
from ..postsolve.suffixes import SUFFIXES, by_component, import_suffixes, sense_of, suffix_values
from ..results.endings import has_closed_gap, is_optimal, is_refuted
from .calls import ENDINGS, VERSION, LastSolve, logged_solve

if TYPE_CHECKING:
    from ..results.result import Result

# Callers pass these to every solver. They concern files and processes that this solver does not have.
_WITHOUT_EFFECT = (
    *("keepfiles", "solnfile", "solver_io", "io_options", "writer_config", "use_signal_handling", "available"),
    *("symbolic_solver_labels", "file_determinism", "skip_trivial_constraints", "output_fixed_variable_bounds"),
    *("export_nonlinear_variables", "export_defined_variables", "linear_presolve", "scale_model"),
    *("row_order", "column_order", "report_timing", "warmstart", "select", "save_results"),
)


class LegacyL0Solver:
    """The solver in Pyomo's legacy interface. `results.l0` is the full Result.

    Options are given as keywords, in `options=` or in `.options`.
    """

    name = "l0"

    def __init__(self, options: Any = None, solver_io: Any = None, **arguments: Any) -> None:
        self.options, self._last = Bunch(), LastSolve()
        self.set_options(options or {})
        self.set_options(arguments)

    def __enter__(self) -> LegacyL0Solver:
        return self

    def __exit__(self, *_: Any) -> None:
        pass

    @classmethod
    def api_version(cls) -> SolverAPIVersion:
        return SolverAPIVersion.V1

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def warm_start_capable(self) -> bool:
        return True

    def config_block(self, init: bool = False) -> Any:
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: Any) -> None:
        pairs = [item.partition("=")[::2] for item in options.split()] if isinstance(options, str) else options.items()
        for name, setting in pairs:
            self.options[name] = getattr(setting, "_value", setting) if isinstance(setting, ConfigValue) else setting

    def _arguments(self, model: BlockData, options: Any, arguments: dict[str, Any]) -> dict[str, Any]:
        from_string = dict(item.partition("=")[::2] for item in arguments.pop("options_string", "").split())
        given = {**dict(self.options.items()), **(options or {}), **from_string, **arguments}
        given = {
            name: setting for name, setting in given.items() if name not in _WITHOUT_EFFECT and setting is not None
        }
        if "timelimit" in given:
            given["time_limit"] = given.pop("timelimit")
        for name, setting in given.items():
            if isinstance(setting, str) and name != "logfile":  # from `pyomo solve --solver-options`
                given[name] = find_counted(model, setting) if name in ("sparse", "indicators") else literal(setting)
        return given

    def solve(self, model: BlockData, options: Any = None, **arguments: Any) -> SolverResults:
        given = self._arguments(model, options, arguments)
        suffixes = set(_matching_suffixes(given.pop("suffixes", ())))
        must_be_solved = given.pop("raise_exception_on_nonoptimal_result", False)
        result = logged_solve(model, self._last, **given)[0]
        if must_be_solved and (result.status != "solved" or is_refuted(result)):
            raise NoOptimalSolutionError()

        suffixes |= {suffix.local_name for suffix in import_suffixes(model)}
        results = SolverResults()
        results.solver.name, results.solver.message = "l0", result.message
        results.solver.time = results.solver.wallclock_time = result.seconds
        results.solver.termination_condition, results.solver.status = _termination_and_status(result)
        _describe_problem(model, results, result)
        object.__setattr__(results, "l0", result)
        if result.certificate is not None:
            _add_solution(model, results, result, [name for name in SUFFIXES if name in suffixes])
            if given.get("load_solutions", True) and hasattr(model, "solutions"):
                model.solutions.load_from(results, select=None)
                results.solution.clear()
        return results


def _termination_and_status(result: Result) -> tuple[TerminationCondition, SolverStatus]:
    if result.stopped_by in ("interrupt", "memory"):
        by_user = result.stopped_by == "interrupt"
        ending = TerminationCondition.userInterrupt if by_user else TerminationCondition.resourceInterrupt
        return ending, SolverStatus.aborted
    if result.status == "solved" and not is_optimal(result):
        return TerminationCondition.feasible, SolverStatus.ok
    if result.status == "solved" and result.switches is not None and has_closed_gap(result):
        return TerminationCondition.optimal, SolverStatus.ok  # scripts for a mixed-integer solver test for it
    return ENDINGS[result.status][1:]


def _matching_suffixes(patterns: Any) -> list[str]:
    """Returns the suffixes that a regular expression or a list of them asks for, as Pyomo's readers match them."""
    patterns = [patterns] if isinstance(patterns, str) else patterns
    try:
        return [name for pattern in patterns for name in SUFFIXES if re.match(pattern, name)]
    except (re.error, TypeError) as error:
        raise ModelError(f"suffixes must be names or regular expressions, not {patterns!r} ({error})") from None


def _count_active(constraint: Constraint) -> int:
    if isinstance(constraint, MatrixConstraint) and not constraint.has_objects:
        return len(constraint)
    return sum(row.active for row in constraint.values())


def _describe_problem(model: BlockData, results: SolverResults, result: Result) -> None:
    problem, sense = results.problem, sense_of(model)
    primal = sense * math.inf if result.objective is None else result.objective
    dual = -sense * math.inf if result.bound is None else result.bound
    problem.name, problem.sense = model.name, minimize if sense > 0 else maximize
    problem.lower_bound, problem.upper_bound = (dual, primal) if sense > 0 else (primal, dual)
    free = [variable for variable in model.component_data_objects(Var, active=True) if not variable.fixed]
    integers = discrete_among(free)
    problem.number_of_variables, problem.number_of_continuous_variables = len(free), len(free) - len(integers)
    problem.number_of_integer_variables = len(integers)
    problem.number_of_binary_variables = sum(variable.is_binary() for variable in integers)
    constraints = sum(map(_count_active, model.component_objects(Constraint, active=True)))
    problem.number_of_constraints = constraints - sum(guard.active for guard in guards(model))
    problem.number_of_objectives = sum(1 for _ in model.component_data_objects(Objective, active=True))


def _add_solution(model: BlockData, results: SolverResults, result: Result, suffixes: list[str]) -> None:
    """Adds the solution to `results`, where `model.solutions.load_from` and `pyomo solve` read it."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.locallyOptimal if is_optimal(result) else SolutionStatus.feasible
    solution.gap = result.gap
    for variable, number in by_component(model, Var, result.variables).items():
        if not variable.fixed:
            symbols.addSymbol(variable, name_of(variable))
            solution.variable[name_of(variable)] = {"Value": number}
    for boolean, number in by_component(model, BooleanVar, result.variables).items():
        if not boolean.fixed and boolean.get_associated_binary() is None:  # other Booleans follow their binaries
            symbols.addSymbol(boolean, name_of(boolean))
            solution.variable[name_of(boolean)] = {"Value": bool(number)}
    for name in suffixes:
        key = name.capitalize() if name in ("dual", "rc") else name
        for component, number in suffix_values(model, result, name).items():
            if name == "dual":
                symbols.addSymbol(component, name_of(component))
                solution.constraint[name_of(component)] = {key: number}
            elif not component.fixed:
                solution.variable[name_of(component)][key] = number
    results.solution.insert(solution)
    results._smap = symbols
