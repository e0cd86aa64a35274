"""Loads a CUTE model, and finds what an IPOPT executable makes of it. Nothing here uses our solver."""

from __future__ import annotations

import math
import runpy
import shutil
import sysconfig
from pathlib import Path
from subprocess import TimeoutExpired
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.errors import ApplicationError
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.visitor import identify_variables

from . import recomputed

FEASIBLE = 1e-6
IPOPT_SECONDS = 30
_NONSMOOTH = ("abs", "ceil", "floor", "min", "max", "Expr_if")


def ipopt_executable() -> str | None:
    return shutil.which("pounce") or shutil.which("pounce", path=sysconfig.get_path("scripts"))


def model_files(folder: Path) -> dict[str, Path]:
    return {file.stem.removesuffix("_cute"): file for file in sorted(folder.glob("*_cute.py"))}


def load(file: Path) -> pyo.ConcreteModel:
    m, data = runpy.run_path(str(file))["model"], file.with_suffix(".dat")
    return m if m.is_constructed() else m.create_instance(str(data) if data.exists() else None)


def _expressions(m: pyo.ConcreteModel) -> list[Any]:
    return [item.expr for item in m.component_data_objects((pyo.Objective, pyo.Constraint), active=True)]


def free_variables(m: pyo.ConcreteModel) -> list[Any]:
    """Returns the unfixed variables in the objective and the constraints, in the order of their declaration."""
    used = ComponentSet(
        v for expression in _expressions(m) for v in identify_variables(expression, include_fixed=False)
    )
    return [variable for variable in m.component_data_objects(pyo.Var) if variable in used]


def point(variables: list[Any]) -> np.ndarray:
    return np.array([variable.value or 0 for variable in variables], dtype=float)


def move_to(variables: list[Any], x: np.ndarray) -> None:
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def _has_nonsmooth_term(m: pyo.ConcreteModel) -> bool:
    pending = _expressions(m)
    while pending:
        node = pending.pop()
        if hasattr(node, "args"):
            if isinstance(node, NumericExpression) and node.getname() in _NONSMOOTH and not node.is_fixed():
                return True
            pending.extend(node.args)
    return False


def why_skipped(m: pyo.ConcreteModel, variables: list[Any], most_variables: int) -> str | None:
    if not 0 < len(variables) <= most_variables:
        return "too large" if variables else "no variables"
    if not all(variable.is_continuous() for variable in variables):
        return "not continuous"
    return "not smooth" if _has_nonsmooth_term(m) else None


def _ipopt_solves(m: pyo.ConcreteModel) -> bool:
    solver = pyo.SolverFactory("ipopt", executable=ipopt_executable())
    try:
        found = solver.solve(m, options={"bound_relax_factor": 0}, timelimit=IPOPT_SECONDS, load_solutions=False)
    except (ApplicationError, TimeoutExpired):
        return False
    if not pyo.check_optimal_termination(found):
        return False
    m.solutions.load_from(found)
    return recomputed.violation(m) <= FEASIBLE and math.isfinite(recomputed.objective(m))


def _feasible_point(m: pyo.ConcreteModel, variables: list[Any], start: np.ndarray) -> np.ndarray | None:
    if next(m.component_data_objects(pyo.Constraint, active=True), None) is None:
        return None
    objectives = list(m.component_data_objects(pyo.Objective, active=True))
    for objective in objectives:
        objective.deactivate()
    # IPOPT never sees a variable that only the objective uses, so the start must be within its bounds.
    bounds = np.array([variable.bounds for variable in variables], dtype=float)
    move_to(variables, np.fmin(np.fmax(start, bounds[:, 0]), bounds[:, 1]))
    m.constant_objective = pyo.Objective(expr=0)
    is_found = _ipopt_solves(m)
    m.del_component(m.constant_objective)
    for objective in objectives:
        objective.activate()
    return point(variables) if is_found else None


def _counted_optimum(
    m: pyo.ConcreteModel, variables: list[Any], x: np.ndarray, origin: np.ndarray, rho: float
) -> float:
    """Returns the l0 objective at x. IPOPT leaves no exact zeros, so tiny entries are dropped if that is feasible."""
    move_to(variables, x)
    allowed, as_it_is = max(recomputed.violation(m), 1e-9), recomputed.objective(m) + rho * np.sum(x != origin)
    rounded = np.where(np.abs(x - origin) <= 1e-8, origin, x)
    move_to(variables, rounded)
    value = recomputed.objective(m) + rho * np.sum(rounded != origin)
    return float(value if value < as_it_is and recomputed.violation(m) <= allowed else as_it_is)


def survey(file: Path, most_variables: int) -> dict[str, Any]:
    """Returns why the model is `skipped`, or `rho` and its `questions`, each with an `origin` and IPOPT's value.

    A question is left out where it repeats an earlier one, as changes from a start of zeros do.
    """
    m = load(file)
    variables = free_variables(m)
    if reason := why_skipped(m, variables, most_variables):
        return {"skipped": reason}
    start = point(variables)
    if not _ipopt_solves(m):
        return {"skipped": "not solved by IPOPT"}
    optimum, rho = point(variables), 1e-3 * max(1, abs(recomputed.objective(m)))
    origins = {
        "nonzeros": np.zeros(len(start)),
        "from start": start,
        "from feasible": _feasible_point(m, variables, start),
    }
    questions: dict[str, Any] = {}
    for name, origin in origins.items():
        if origin is not None and all(origin.tolist() != known["origin"] for known in questions.values()):
            questions[name] = {"origin": origin.tolist(), "ipopt": _counted_optimum(m, variables, optimum, origin, rho)}
    return {"variables": len(variables), "rho": rho, "questions": questions}
