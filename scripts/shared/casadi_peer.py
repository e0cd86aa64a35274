"""One smooth solve of a Pyomo model by IPOPT on CasADi's own compiled functions, as a unit of time."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

import pyomo_l0 as l0

from .measuring import timed

_REPEATS = 5


def _translated(expression: Any, symbols: dict[int, Any]) -> Any:
    def before_child(_: Any, child: Any, __: int) -> tuple[bool, Any]:
        if id(child) in symbols:
            return False, symbols[id(child)]
        return (False, pyo.value(child)) if pyo.is_fixed(child) else (True, None)

    def exit_node(node: Any, arguments: list[Any]) -> Any:
        if isinstance(node, numeric_expr.UnaryFunctionExpression):
            return getattr(casadi, node.getname())(*arguments)
        return node._apply_operation(arguments)

    visitor = StreamBasedExpressionVisitor(beforeChild=before_child, exitNode=exit_node)
    return visitor.walk_expression(numeric_expr.SumExpression([expression]))


def _bounds(items: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = np.array([(item.lb, item.ub) for item in items], dtype=float).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def smooth_seconds(m: pyo.ConcreteModel) -> float:
    """Returns the median seconds of IPOPT from the model's values, without the l0 term or building the solver."""
    variables = [variable for variable in m.component_data_objects(pyo.Var) if not variable.fixed]
    active = m.component_data_objects(pyo.Constraint, active=True)
    constraints = [item for item in active if not isinstance(item.parent_block(), l0.L0Penalty)]
    (objective,), x = m.component_data_objects(pyo.Objective, active=True), casadi.SX.sym("x", len(variables))
    symbols = {id(variable): x[at] for at, variable in enumerate(variables)}
    bodies = casadi.vertcat(*(_translated(constraint.body, symbols) for constraint in constraints))
    problem = {"x": x, "f": _translated(objective.expr, symbols), "g": bodies}
    solver = casadi.nlpsol("smooth", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    (lbx, ubx), (lbg, ubg) = _bounds(variables), _bounds(constraints)
    start = [variable.value for variable in variables]
    seconds = [timed(solver, x0=start, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)[1] for _ in range(_REPEATS)]
    if not solver.stats()["success"]:
        raise RuntimeError(f"IPOPT did not solve the smooth model: {solver.stats()['return_status']}")
    return float(np.median(seconds))
