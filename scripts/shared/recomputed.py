"""Figures of a Pyomo model at its current values, from Pyomo's own evaluation."""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ as pyo


def _number(expression: Any) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, ValueError, TypeError):  # outside a function's domain, complex, or without a value
        return math.nan


def objective(m: pyo.ConcreteModel) -> float:
    """Returns the objective without the l0 term, negated if it is maximised, or 0 if there is none."""
    return sum(int(item.sense) * _number(item) for item in m.component_data_objects(pyo.Objective, active=True))


def violation(m: pyo.ConcreteModel) -> float:
    """Returns the largest violation of a constraint or bound, relative to its limit where that exceeds 1."""
    ranges = [(c.lb, _number(c.body), c.ub) for c in m.component_data_objects(pyo.Constraint, active=True)]
    ranges += [(v.lb, v.value, v.ub) for v in m.component_data_objects(pyo.Var) if v.value is not None and not v.fixed]
    violations = [0.0]
    for lower, found, upper in ranges:
        if not math.isfinite(found):
            return math.inf
        violations += [s * (found - at) / max(1, abs(at)) for s, at in ((-1, lower), (1, upper)) if at is not None]
    return max(violations)
