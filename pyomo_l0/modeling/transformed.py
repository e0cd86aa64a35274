"""What Pyomo's transformations have done to the term of an L0Penalty, read from its guard."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Constraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import MonomialTermExpression

from ..errors import ModelError
from .containers import is_countable
from .expressions import as_multiple
from .term import Guard, L0Penalty


@dataclass
class Transformed:
    """The changes that transformations made to a term. The default stands for none."""

    # By the id of a written entry: (factor, substitute), with entry = factor * substitute.
    substitutes: dict[int, tuple[float, Any]] = field(default_factory=dict)
    objective_factor: float = 1.0

    def entry(self, written: Any) -> Any:
        """Returns the entry of the transformed model that is zero exactly where the written entry was."""
        return self.substitutes.get(id(written), (1.0, written))[1]

    def size(self, written: Any, size: float) -> float:
        """Converts a size of the written entry into a size of its substitute."""
        return size / abs(self.substitutes.get(id(written), (1.0, written))[0])


def _guard_in(expression: Any) -> Guard | None:
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, Guard):
            return node
        if getattr(node, "is_expression_type", bool)() and not node.is_named_expression_type():
            pending += node.args
    return None


def guard_of(penalty: L0Penalty) -> tuple[ConstraintData, Guard]:
    """Returns the guard constraint and its node, found by content, since transformations rename and rescale it."""
    for constraint in penalty.component_data_objects(Constraint, descend_into=False):
        if (guard := _guard_in(constraint.expr)) is not None:
            return constraint, guard
    raise ModelError(
        f"{penalty.name} has lost its guard, so a transformation may have changed what it counts; "
        "add the L0Penalty after the transformation"
    )


def guards(model: BlockData) -> list[ConstraintData]:
    """Lists the guard constraints of the model's active penalties."""
    return [guard_of(block)[0] for block in model.block_data_objects(active=True) if isinstance(block, L0Penalty)]


def _substitutes(guard: Guard, where: str) -> dict[int, tuple[float, Any]]:
    if not guard.replaced:
        return {}
    replaced = {id(entry) for entry, _ in guard.replaced}
    taken = {id(entry) for entry in guard.written() if id(entry) not in replaced}
    substitutes = {}
    for entry, replacement in guard.replaced:
        if not is_countable(replacement):
            raise ModelError(
                f"{where} counts {entry}, which a transformation replaced by {replacement}; fix it instead"
            )
        # A plain variable brings its bounds and its name, which a multiple of it would hide.
        multiple = as_multiple(replacement)
        factor, substitute = multiple if multiple is not None and multiple[0] else (1.0, replacement)
        if id(substitute) in taken:  # entries that were merged still count one each
            substitute = MonomialTermExpression((1, substitute)) if substitute.is_variable_type() else -substitute
        taken.add(id(substitute))
        substitutes[id(entry)] = factor, substitute
    return substitutes


def scaling_factor_of(variable: Any) -> float:
    """Returns the factor that core.scale_model has last applied to a variable."""
    block = variable.parent_block()
    while block is not None and variable not in getattr(block, "component_scaling_factor_map", ()):
        block = block.parent_block()
    return 1.0 if block is None else block.component_scaling_factor_map[variable]


def transformed(penalty: L0Penalty, objective: Any, has_rho: bool) -> Transformed:
    """Returns the changes that keep the meaning of the penalty's term after transformations. Raises if unknown."""
    constraint, guard = guard_of(penalty)
    changes = Transformed(_substitutes(guard, penalty.name))
    scalings, block = 0, penalty.parent_block()
    while block is not None:
        factors: Any = getattr(block, "component_scaling_factor_map", ())  # the record of core.scale_model
        if constraint in factors:
            scalings += 1
            changes.objective_factor *= 1.0 if objective is None else factors.get(objective, 1.0)
        block = block.parent_block()
    # A second scaling overwrites the record of the first, and with it the objective's factor.
    if guard.rewrites < scalings or (has_rho and 0 < scalings < guard.rewrites):
        raise ModelError(
            f"{penalty.name} cannot follow core.scale_model, as the model was rewritten more than once or was scaled "
            "under an earlier pyomo_l0; scale it once, or add the L0Penalty afterwards"
        )
    if has_rho and not changes.objective_factor > 0:
        raise ModelError(
            f"{penalty.name} cannot follow core.scale_model, which multiplied {objective.name} by "
            f"{changes.objective_factor}; the objective's factor must be positive"
        )
    return changes
