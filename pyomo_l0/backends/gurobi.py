"""A mixed-integer program by Gurobi."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.nlp import Outcome
from .expressions import SolverRefusal, expressions
from .highs import LinearSolution
from .mixed_integer import MixedIntegerProgram, TreeSettings

_TOLERANCES = {"FeasibilityTol": 1e-8, "IntFeasTol": 1e-8, "PSDTol": 1e-12}
# Gurobi's status codes.
_OPTIMAL, _INFEASIBLE, _INFEASIBLE_OR_UNBOUNDED, _UNBOUNDED, _TIME_LIMIT, _INTERRUPTED = 2, 3, 4, 5, 9, 11
_OUTCOMES = {
    _OPTIMAL: Outcome.CONVERGED,
    _INFEASIBLE: Outcome.INFEASIBLE,
    _INFEASIBLE_OR_UNBOUNDED: Outcome.UNBOUNDED,  # if it is feasible at all
    _UNBOUNDED: Outcome.UNBOUNDED,
    _TIME_LIMIT: Outcome.STOPPED,
    _INTERRUPTED: Outcome.STOPPED,
}


def _at_most_quadratic(model: Any, expression: Any) -> Any:
    """Returns the expression if it is at most quadratic, and otherwise a variable equal to it, as Gurobi needs."""
    import gurobipy

    if not isinstance(expression, gurobipy.NLExpr):
        return gurobipy.LinExpr(expression) if isinstance(expression, float) else expression
    value = model.addVar(lb=-math.inf)
    model.addConstr(value == expression)
    return value


def _add_up(terms: list[Any]) -> Any:
    import gurobipy

    return sum(terms) if any(isinstance(term, gurobipy.NLExpr) for term in terms) else gurobipy.quicksum(terms)


def _build(model: Any, program: MixedIntegerProgram) -> Any:
    """Writes the program into the model, and returns the variables."""
    import gurobipy

    linear, matrix = program.linear, sparse.csr_array(program.linear.matrix)
    kinds = "C" if linear.integer is None else np.where(linear.integer, "I", "C")
    x = model.addMVar(len(linear.cost), lb=linear.lower, ub=linear.upper, vtype=kinds)
    is_equality = linear.row_lower == linear.row_upper
    for sense, sides in (("=", linear.row_lower), (">", linear.row_lower), ("<", linear.row_upper)):
        rows = np.flatnonzero(np.isfinite(sides) & (is_equality == (sense == "=")))
        if len(rows):
            model.addMConstr(matrix[rows], x, sense, sides[rows])
    variables = x.tolist()
    for binary, when, column, value in program.implications:
        variables[binary].VType = "B"
        model.addGenConstrIndicator(variables[binary], bool(when), variables[column] == value)
    objective = gurobipy.LinExpr(linear.cost.tolist(), variables) + program.constant
    if program.tape is not None:
        outputs = expressions(program.tape, variables, gurobipy.nlfunc, _add_up)
        nonlinear, *bodies = (_at_most_quadratic(model, output) for output in outputs)
        objective = objective + nonlinear
        for body, lower, upper in zip(bodies, program.row_lower.tolist(), program.row_upper.tolist(), strict=True):
            if lower == upper:
                model.addConstr(body == lower)
                continue
            if math.isfinite(lower):
                model.addConstr(body >= lower)
            if math.isfinite(upper):
                model.addConstr(body <= upper)
    model.setObjective(objective)
    return x


def _solve(model: Any, program: MixedIntegerProgram, settings: TreeSettings) -> LinearSolution:
    x = _build(model, program)
    if settings.start is not None:
        x.Start = settings.start
    limits = {"MIPGapAbs": settings.gap, "MIPGap": settings.relative_gap, "TimeLimit": settings.clock.remaining}
    for name, setting in (_TOLERANCES | limits).items():
        model.setParam(name, setting)
    model.optimize(lambda *_: model.terminate() if settings.clock.interrupted else None)
    outcome = _OUTCOMES.get(model.Status, Outcome.FAILED)
    if model.Status == _INTERRUPTED:
        settings.clock.interrupt()  # Gurobi has caught the Ctrl-C itself
    optimum = model.ObjVal if outcome is Outcome.CONVERGED else -math.inf
    bound = getattr(model, "ObjBound", optimum)
    return LinearSolution(outcome, x.X if model.SolCount else None, np.zeros(0), 0, bound)


def solve_by_gurobi(program: MixedIntegerProgram, settings: TreeSettings) -> LinearSolution:
    import gurobipy

    try:
        with gurobipy.Env(params={"OutputFlag": int(settings.shows_log)}) as env, gurobipy.Model(env=env) as model:
            return _solve(model, program, settings)
    except gurobipy.GurobiError as error:  # a limit of the licence, among others
        raise SolverRefusal(str(error).strip()) from None
