"""A copy of the model for another solver, in which the view's objective, constraints and bounds replace its own."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, Constraint, ConstraintList, VarList
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ..errors import ModelError
from .counted import Counted
from .view import ModelView, logic_of, row_of


def _finite_or_none(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _deactivate_the_constraints(model: BlockData) -> None:
    blocks = list(model.block_data_objects(active=True, descend_into=Block))
    logic = [part for block in blocks for part in logic_of(block)]
    for component in (*model.component_objects(Constraint, active=True), *logic):
        component.deactivate()


def _copy_the_variables(view: ModelView, variables: list[VarData], block: BlockData, memo: dict[Any, Any]) -> None:
    """Gives each variable a copy with the view's bounds. The copies of auxiliary variables go onto the block."""
    block.variables = VarList()
    for variable in variables:
        if id(variable) not in memo:
            memo[id(variable)] = block.variables.add()
            memo[id(variable)].bounds = tuple(map(_finite_or_none, view.bounds_of(variable)))
    for key, (lower, upper) in view.bounds.items():
        if key in memo and lower == upper:
            memo[key].fix(lower)
        elif key in memo:
            memo[key].bounds = _finite_or_none(lower), _finite_or_none(upper)


def cloned(view: ModelView, variables: list[VarData]) -> tuple[ModelView, Callable[[Any], Any]]:
    """Returns a view of a copy of the model, and a function that maps each component to its copy.

    `variables` lists the variables in the view's expressions.
    """
    memo: dict[Any, Any] = {}

    def copy_of(component: Any) -> Any:
        return root if component is view.model.model() else memo.get(id(component), component)

    try:
        root = view.model.model().clone(memo)
        block = Block(concrete=True)
        _copy_the_variables(view, variables, block, memo)
        entries, bodies, objective = copy.deepcopy(
            (view.counted.entries, [row.body for row in view.rows], view.objective_expression), memo
        )
    except RecursionError:
        raise ModelError(f"{view.model.name} has expressions too deep for Pyomo to copy for another solver") from None
    model = copy_of(view.model)
    _deactivate_the_constraints(model)
    model.add_component(unique_component_name(model, "l0_view"), block)
    block.constraints = ConstraintList()
    rows = []
    for row, body in zip(view.rows, bodies, strict=True):
        lower, upper = _finite_or_none(row.lower), _finite_or_none(row.upper)
        relation = (body, row.upper) if row.lower == row.upper else (lower, body, upper)
        rows.append(row_of(block.constraints.add(relation)))
    if view.objective is not None:
        copy_of(view.objective).expr = objective
    penalties = [copy_of(penalty) for penalty in view.penalties]
    return ModelView(model, copy_of(view.objective), rows, Counted(entries, view.counted.sparsity), penalties), copy_of
