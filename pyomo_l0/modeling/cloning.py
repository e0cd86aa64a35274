"""A copy of the model for another solver, which holds what the view says."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import ConstraintList, Var
from pyomo.core.base.block import BlockData

from ..errors import ModelError
from .counted import Counted
from .kinks import without_kinks
from .view import Epigraph, ModelView, Row, row_of


def _relation(row: Row) -> tuple[Any, Any, Any]:
    return (None if row.lower == -math.inf else row.lower), row.body, (None if row.upper == math.inf else row.upper)


def _written_into_model(view: ModelView, epigraph: Epigraph) -> ModelView:
    own, pieces = view.rows[: view.first_piece_row], view.rows[view.first_piece_row :]
    rewritten = {id(row.constraint): row for row in own}
    for row in epigraph.written.rows:
        if id(row.constraint) not in rewritten:
            row.constraint.deactivate()
        elif rewritten[id(row.constraint)] is not row:
            row.constraint.set_value(_relation(rewritten[id(row.constraint)]))
    if view.objective is not None:
        view.objective.expr = epigraph.objective
    view.model.add_component(unique_component_name(view.model, "l0_kinks"), epigraph.block)
    epigraph.block.pieces = ConstraintList()
    constraints = [*(row.constraint for row in own), *(epigraph.block.pieces.add(_relation(row)) for row in pieces)]
    return replace(view, rows=[row_of(constraint) for constraint in constraints], epigraph=None)


def _write_violations(view: ModelView, root: BlockData, memo: dict[Any, Any]) -> None:
    """Relaxes the counted rows of the copy `root` by plain variables, which become the copies of the violations."""
    violations, rows = view.counted.violations, view.as_written.counted_rows
    if not violations:
        return
    plain = Var(range(len(violations)), bounds=lambda _, at: violations[at].bounds)
    root.add_component(unique_component_name(root, "l0_violation"), plain)
    for violation, variable in zip(violations, plain.values(), strict=True):
        memo[id(violation)] = variable
        if id(violation) in rows:
            row = row_of(memo[id(violation.counted_row)])
            row.constraint.set_value(_relation(replace(row, body=row.body - variable)))


def cloned(view: ModelView) -> tuple[ModelView, Callable[[Any], Any]]:
    """Returns a view of a copy of the model, and the function that takes a component to its copy."""
    memo: dict[Any, Any] = {}
    try:
        root = view.model.model().clone(memo)
        _write_violations(view, root, memo)
        entries = [copy.deepcopy(entry, memo) for entry in view.counted.entries]
    except RecursionError:
        raise ModelError(f"{view.model.name} has expressions too deep for Pyomo to copy for another solver") from None

    def copy_of(component: Any) -> Any:
        return root if component is view.model.model() else memo.get(id(component), component)

    rows = [row_of(copy_of(row.constraint)) for row in view.as_written.rows]
    penalties = [copy_of(penalty) for penalty in view.penalties]
    counted = Counted(entries, view.counted.counting)
    copied = ModelView(copy_of(view.model), copy_of(view.objective), rows, counted, penalties)
    if view.epigraph is None:
        return copied, copy_of
    # The same model is rewritten in the same order.
    copied = without_kinks(copied)
    assert copied.epigraph is not None
    memo.update(zip(map(id, view.epigraph.variables), copied.epigraph.variables, strict=True))
    return _written_into_model(copied, copied.epigraph), copy_of
