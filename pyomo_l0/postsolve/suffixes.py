"""A result's multipliers as Pyomo's import suffixes. Each is the slope of the objective in a bound."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Objective, Suffix, Var
from pyomo.core.base.block import BlockData

from ..modeling.names import name_of, names_of
from ..modeling.transformed import guards
from ..modeling.variables import components_of

if TYPE_CHECKING:
    from ..results.result import Result

SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


def by_component(model: BlockData, kind: Any, numbers: dict[str, float]) -> ComponentMap:
    components = list(components_of(model, kind))
    return ComponentMap(
        (item, numbers[name]) for item, name in zip(components, names_of(components), strict=True) if name in numbers
    )


def sense_of(model: BlockData) -> int:
    """Returns 1 for a minimisation, and -1 for a maximisation."""
    return next((int(objective.sense) for objective in model.component_data_objects(Objective, active=True)), 1)


def suffix_values(model: BlockData, result: Result, name: str) -> ComponentMap:
    """Returns the values of one suffix by component, or none unless the point is S-stationary."""
    certificate = result.certificate
    if certificate is None or certificate.reduced_costs is None:
        return ComponentMap()
    if name == "dual":
        duals = by_component(model, Constraint, certificate.multipliers)
        # Callers such as core.scale_model's propagate_solution look up the dual of every constraint.
        duals.update((guard, 0.0) for guard in guards(model))
        return duals
    costs = by_component(model, Var, dict.fromkeys(result.variables, 0.0) | certificate.reduced_costs)
    if name == "rc":
        return costs
    side = 0 if name == "ipopt_zL_out" else 1
    towards_bound = sense_of(model) * (1, -1)[side]
    multipliers = ComponentMap()
    for variable, cost in costs.items():
        if (bound := variable.bounds[side]) is not None:
            label = name_of(variable)
            is_active = result.variables[label] == bound or f"bound of {label}" in certificate.bound_multipliers
            multipliers[variable] = cost if is_active and towards_bound * cost > 0 else 0.0
    return multipliers


def import_suffixes(model: BlockData) -> list[Suffix]:
    """Returns the import suffixes that we can fill, of the model and of its active blocks."""
    suffixes = model.component_objects(Suffix, active=True)
    return [suffix for suffix in suffixes if suffix.local_name in SUFFIXES and suffix.import_enabled()]


def load_suffixes(model: BlockData, result: Result) -> None:
    """Fills the model's suffixes with all values, and those of a block with the values of its own components."""
    suffixes = import_suffixes(model)
    values = {name: suffix_values(model, result, name) for name in {suffix.local_name for suffix in suffixes}}
    for suffix in suffixes:
        block, numbers = suffix.parent_block(), values[suffix.local_name]
        components = numbers if block is model else block.component_data_objects((Var, Constraint))
        suffix.clear()
        suffix.update(ComponentMap((component, numbers[component]) for component in components if component in numbers))
