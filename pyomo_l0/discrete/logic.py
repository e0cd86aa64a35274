"""Reads disjunctions, logical constraints, SOS constraints and complementarity conditions into a formulation.

Pyomo's transformations would need a copy of the model, bounds on every variable, and SymPy.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, Objective, quicksum
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.gdp import Disjunct

from ..errors import ModelError
from ..modeling.term import L0Penalty
from ..modeling.view import ModelView, Row, logic_of, row_of
from .formulation import Formulation, Switch
from .propositions import Proposition, binary_of
from .values import Values


def formulation_of(view: ModelView) -> Formulation:
    formulation = Formulation()
    _add_all(formulation, view.logic, None)
    for boolean, binary in formulation.booleans.values():
        if _is_of_a_disjunct_that_is_ruled_out(boolean):
            formulation.require(boolean, 0.0, binary, 0.0)
    return formulation


def _is_of_a_disjunct_that_is_ruled_out(boolean: Any) -> bool:
    """Tells whether it is the indicator of a disjunct inside one that is deactivated and not chosen."""
    block = boolean.parent_block()
    if block is None or block.ctype is not Disjunct or boolean is not block.indicator_var:
        return False
    while (block := block.parent_block()) is not None:
        if block.ctype is Disjunct and not block.active and block.indicator_var.fixed and not block.indicator_var.value:
            return True
    return False


def _add_all(formulation: Formulation, components: list[Any], parent: Any) -> None:
    """Adds the components of a model, or those of the disjunct `parent`."""
    condition = 1 if parent is None else parent.binary_indicator_var
    for component in components:
        kind = component.ctype.__name__
        if kind == "Disjunct":
            _add_disjunct(formulation, component, parent)
        elif kind == "Disjunction":
            _add_disjunction(formulation, component, condition)
        elif kind == "LogicalConstraint":
            Proposition(formulation, component).require(component.expr, condition)
        elif parent is not None:
            raise _misplaced(component, parent)
        elif kind == "SOSConstraint":
            _add_sos(formulation, component)
        else:
            _add_complementarity(formulation, component)


def _misplaced(component: Any, disjunct: Any) -> ModelError:
    return ModelError(
        f"{component.name} stands inside the disjunct {disjunct.name}, which may only hold constraints, "
        "logical constraints and disjunctions"
    )


def _add_disjunct(formulation: Formulation, disjunct: Any, parent: Any) -> None:
    binary = binary_of(formulation, disjunct.indicator_var)
    if parent is not None:
        formulation.require(disjunct, 0.0, parent.binary_indicator_var - binary)
    for block in disjunct.block_data_objects(active=True, descend_into=Block):
        if isinstance(block, L0Penalty):
            raise _misplaced(block, disjunct)
        for objective in block.component_data_objects(Objective, active=True, descend_into=False):
            raise _misplaced(objective, disjunct)
        for constraint in block.component_data_objects(Constraint, active=True, descend_into=False):
            formulation.conditional.append((row_of(constraint), binary))
        _add_all(formulation, list(logic_of(block)), disjunct)


def _add_disjunction(formulation: Formulation, disjunction: Any, condition: Any) -> None:
    for disjunct in disjunction.disjuncts:
        is_ruled_out = disjunct.indicator_var.fixed and not disjunct.indicator_var.value
        if not disjunct.active and not is_ruled_out and disjunct.transformation_block is None:
            raise ModelError(
                f"{disjunct.name} is deactivated, but {disjunction.name} may still choose it; "
                "fix its indicator_var to False"
            )
    chosen = quicksum(binary_of(formulation, disjunct.indicator_var) for disjunct in disjunction.disjuncts)
    formulation.require(disjunction, 0.0, chosen - condition, 0.0 if disjunction.xor else math.inf)


def _one_of(formulation: Formulation, owner: Any, count: int, losses: Any) -> list[Any]:
    """Adds binaries of which exactly one is 1. At a given point, that is the one with the least of `losses(values)`."""
    best = formulation.variable(lambda values: int(np.argmin(np.nan_to_num(losses(values)))), 0, count)
    cases = [formulation.binary(partial(_is_case, best, case)) for case in range(count)]
    formulation.require(owner, 1.0, quicksum(cases), 1.0)
    return cases


def _is_case(best: Any, case: int, values: Values) -> bool:
    return values[best] == case


def _add_sos(formulation: Formulation, sos: Any) -> None:
    """Lets the variables of one run of `level` neighbours be nonzero."""
    variables, level = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])], sos.level
    if len(variables) <= level:
        return

    def left_out(values: Values) -> Any:
        return -np.convolve([abs(values[variable]) for variable in variables], np.ones(level), "valid")

    runs = _one_of(formulation, sos, len(variables) - level + 1, left_out)
    for at, variable in enumerate(variables):
        binary, *others = runs[max(0, at - level + 1) : at + 1]
        if others:
            covering = quicksum([binary, *others])
            binary = formulation.binary(partial(Values.of, expression=covering))
            formulation.require(sos, 0.0, covering - binary, 0.0)
        formulation.switches.append(Switch(binary, [variable], [0.0]))


def _side_of(condition: Any, side: Any) -> Row:
    if not isinstance(side, RelationalExpression):
        return Row(condition, -math.inf, side, math.inf)
    scratch = ConcreteModel()
    scratch.side = Constraint(expr=side)
    row = row_of(scratch.side)
    return Row(condition, row.lower, row.body, row.upper)


def _add_complementarity(formulation: Formulation, condition: Any) -> None:
    first, second = sorted((_side_of(condition, side) for side in condition._args), key=lambda row: -len(_ends(row)))
    if equalities := [row for row in (first, second) if row.lower == row.upper]:
        formulation.rows.append(equalities[0])
        return
    if len(_ends(first)) + len(_ends(second)) != 2:
        raise ModelError(f"{condition.name} must have exactly two finite bounds")
    formulation.rows += [row for row in (first, second) if _ends(row)]
    at_ends = [_at_its_end(row, end) for row in (first, second) for end in _ends(row)]
    if _ends(second):
        cases = [[row] for row in at_ends]
    else:
        above, below = Row(condition, 0.0, second.body, math.inf), Row(condition, -math.inf, second.body, 0.0)
        cases = [[at_ends[0], above], [at_ends[1], below], [Row(condition, 0.0, second.body, 0.0)]]

    def violations(values: Values) -> list[float]:
        return [sum(abs(excess(row, values)) for row in rows) for rows in cases]

    for rows, binary in zip(cases, _one_of(formulation, condition, len(cases), violations), strict=True):
        formulation.conditional += [(row, binary) for row in rows]


def _ends(row: Row) -> list[float]:
    return [end for end in (row.lower, row.upper) if math.isfinite(end)]


def _at_its_end(row: Row, end: float) -> Row:
    """Returns the reverse inequality, which together with the row holds its body at that end."""
    return (
        Row(row.constraint, -math.inf, row.body, end)
        if end == row.lower
        else Row(row.constraint, end, row.body, math.inf)
    )


def excess(row: Row, values: Values) -> float:
    """Returns by how much the row's body lies above (positive) or below (negative) its bounds."""
    body = values.of(row.body)
    return body - min(max(body, row.lower), row.upper)
