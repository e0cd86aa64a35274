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

from ...errors import ModelError
from ...modeling.expression_graph import variables_in
from ...modeling.term import L0Penalty
from ...modeling.view import ModelView, Row, logic_of, row_of
from ..compiler.values import Values
from .formulation import Formulation, Switch
from .propositions import Proposition, binary_of


def formulation_of(view: ModelView) -> Formulation:
    formulation = Formulation()
    reader = _LogicReader(formulation)
    reader.add_all(view.logic, None, 1)
    while reader.unlisted:
        reader.add_disjunct(*reader.unlisted.pop(0))
    if reader.nested:
        _prefer_idle_disjuncts_off(formulation, view, reader)
    return formulation


class _LogicReader:
    """Writes logic into a formulation. As in Pyomo's transformations, a disjunct belongs where its disjunction is.

    The constraints of a nested disjunct hold while both it and its parent are chosen. Its indicator is free otherwise.
    """

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._in_force: dict[int, Any] = {}  # by a disjunct's id: the binary that is 1 while it is in force
        self.unlisted: list[tuple[Any, Any]] = []  # disjuncts that may be in no disjunction, each with its condition
        self.nested: list[tuple[Any, Any]] = []  # disjuncts inside another, each with its condition
        self.propositions: list[Any] = []

    def add_all(self, components: list[Any], parent: Any, condition: Any) -> None:
        """Adds the components of a model, or those of the disjunct `parent`. They hold where `condition` is 1."""
        for component in components:
            kind = component.ctype.__name__
            if kind == "Disjunct":
                self.unlisted.append((component, condition))
            elif kind == "Disjunction":
                self._add_disjunction(component, condition)
            elif kind == "LogicalConstraint":
                self.propositions.append(component.expr)
                Proposition(self._formulation, component).require(component.expr, condition)
            elif parent is not None:
                raise _misplaced(component, parent)
            elif kind == "SOSConstraint":
                _add_sos(self._formulation, component)
            else:
                _add_complementarity(self._formulation, component)

    def add_disjunct(self, disjunct: Any, condition: Any) -> Any:
        """Adds the disjunct unless it is known, and returns the binary that is 1 while it is in force."""
        if id(disjunct) in self._in_force:
            return self._in_force[id(disjunct)]
        formulation = self._formulation
        binary = binary_of(formulation, disjunct.indicator_var)
        if not isinstance(condition, int):
            self.nested.append((disjunct, condition))
            binary = _product_of(formulation, disjunct, binary, condition)
        self._in_force[id(disjunct)] = binary
        formulation.disjuncts[id(binary)] = disjunct
        for block in disjunct.block_data_objects(active=True, descend_into=Block):
            if isinstance(block, L0Penalty):
                raise _misplaced(block, disjunct)
            if objectives := list(block.component_data_objects(Objective, active=True, descend_into=False)):
                raise _misplaced(objectives[0], disjunct)
            for constraint in block.component_data_objects(Constraint, active=True, descend_into=False):
                formulation.conditional.append((row_of(constraint), binary))
            self.add_all(list(logic_of(block)), disjunct, binary)
        return binary

    def _add_disjunction(self, disjunction: Any, condition: Any) -> None:
        for disjunct in disjunction.disjuncts:
            is_ruled_out = disjunct.indicator_var.fixed and not disjunct.indicator_var.value
            if not disjunct.active and not is_ruled_out and disjunct.transformation_block is None:
                raise ModelError(
                    f"{disjunct.name} is deactivated, but {disjunction.name} may still choose it; "
                    "fix its indicator_var to False"
                )
        chosen = quicksum(self.add_disjunct(disjunct, condition) for disjunct in disjunction.disjuncts)
        self._formulation.require(disjunction, 0.0, chosen - condition, 0.0 if disjunction.xor else math.inf)


def _misplaced(component: Any, disjunct: Any) -> ModelError:
    return ModelError(
        f"{component.name} stands inside the disjunct {disjunct.name}, which may only hold constraints, "
        "logical constraints and disjunctions"
    )


def _product_of(formulation: Formulation, owner: Any, first: Any, second: Any) -> Any:
    """Adds a binary that is the product of two others."""
    product = formulation.binary(lambda values: round(values.of(first * second), 0))
    for body in (first - product, second - product, product + 1 - first - second):
        formulation.require(owner, 0.0, body)
    return product


def _prefer_idle_disjuncts_off(formulation: Formulation, view: ModelView, reader: _LogicReader) -> None:
    """Turns a nested indicator off with its parent, unless something else in the model uses it."""
    rows = [*view.rows, *(row for row, _ in formulation.conditional)]
    parts = [view.objective_expression, *(row.body for row in rows), *view.counted.entries, *reader.propositions]
    used = {id(variable) for part in (*parts, *view.counted.binaries.values()) for variable in variables_in(part)}
    for disjunct, condition in reader.nested:
        boolean, binary = disjunct.indicator_var, disjunct.binary_indicator_var
        if not boolean.fixed and used.isdisjoint((id(boolean), id(binary))):
            formulation.conventions.append(Row(disjunct, 0.0, condition - binary, math.inf))


def _one_of(formulation: Formulation, owner: Any, count: int, losses: Any) -> list[Any]:
    """Adds `count` binaries of which exactly one is 1. At a given point, the least of `losses(values)` picks it."""
    best = formulation.variable(lambda values: int(np.argmin(np.nan_to_num(losses(values)))), 0, count)
    cases = [formulation.binary(partial(_is_case, best, case)) for case in range(count)]
    formulation.require(owner, 1.0, quicksum(cases), 1.0)
    return cases


def _is_case(best: Any, case: int, values: Values) -> bool:
    return values[best] == case


def _add_sos(formulation: Formulation, sos: Any) -> None:
    """Adds an SOS constraint: only the variables in one run of `level` neighbours may be nonzero."""
    variables = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    level = sos.level
    if len(variables) <= level:
        return

    def losses_of_runs(values: Values) -> Any:
        return -np.convolve([abs(values[variable]) for variable in variables], np.ones(level), "valid")

    runs = _one_of(formulation, sos, len(variables) - level + 1, losses_of_runs)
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
    sides = [_side_of(condition, side) for side in condition._args]
    first, second = sorted(sides, key=lambda row: -len(_finite_bounds(row)))
    if equalities := [row for row in (first, second) if row.lower == row.upper]:
        formulation.rows.append(equalities[0])
        return
    if len(_finite_bounds(first)) + len(_finite_bounds(second)) != 2:
        raise ModelError(f"{condition.name} must have exactly two finite bounds")
    formulation.rows += [row for row in (first, second) if _finite_bounds(row)]
    at_bounds = [_active_at(row, bound) for row in (first, second) for bound in _finite_bounds(row)]
    if _finite_bounds(second):
        cases = [[row] for row in at_bounds]
    else:
        above, below = Row(condition, 0.0, second.body, math.inf), Row(condition, -math.inf, second.body, 0.0)
        cases = [[at_bounds[0], above], [at_bounds[1], below], [Row(condition, 0.0, second.body, 0.0)]]

    def violations(values: Values) -> list[float]:
        return [sum(abs(excess(row, values)) for row in rows) for rows in cases]

    for rows, binary in zip(cases, _one_of(formulation, condition, len(cases), violations), strict=True):
        formulation.conditional += [(row, binary) for row in rows]


def _finite_bounds(row: Row) -> list[float]:
    return [bound for bound in (row.lower, row.upper) if math.isfinite(bound)]


def _active_at(row: Row, bound: float) -> Row:
    """Returns the reverse inequality, which makes the constraint active at this bound."""
    if bound == row.lower:
        return Row(row.constraint, -math.inf, row.body, bound)
    return Row(row.constraint, bound, row.body, math.inf)


def excess(row: Row, values: Values) -> float:
    """Returns by how much the constraint's body lies above (positive) or below (negative) its bounds."""
    body = values.of(row.body)
    return body - min(max(body, row.lower), row.upper)
