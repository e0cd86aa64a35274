"""The continuous model that is left when the integer variables are fixed. A certificate checks this model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import ModelError
from ...modeling.counted import label
from ...modeling.exact_zeros import equality_of
from ...modeling.names import name_list
from ...modeling.variables import bounds_of
from ...modeling.view import ModelView, Row
from ..compiler.values import Values
from .formulation import Named, Switch, is_added
from .model import DiscreteModel


def fixed_integer_view(model: DiscreteModel, values: Values) -> ModelView:
    """Returns the view with each integer fixed at the allowed value nearest to `values`, which must be complete."""
    formulation, counted = model.formulation, model.view.counted
    bounds: dict[int, tuple[float, float]] = {}
    lacking = [variable for variable in model.integers if math.isnan(values[variable])]
    booleans = {id(binary): boolean for boolean, binary in formulation.booleans.values()}
    if lacking:
        raise ModelError(f"the point has no value for {name_list([booleans.get(id(v), v).name for v in lacking])}")
    for variable in model.integers:
        lower, upper = bounds_of(variable)
        bounds[id(variable)] = (float(np.clip(np.round(values[variable]), lower, upper)),) * 2

    def value_of(binary: Any) -> float:
        return (bounds.get(id(binary)) or bounds_of(binary))[0]

    rows = [*model.view.rows, *formulation.rows, *(row for row, binary in formulation.conditional if value_of(binary))]
    for switch in (*model.declared.values(), *formulation.switches):
        if value_of(switch.binary) == switch.on:
            rows += _min_size_constraints(switch, values)
        else:
            rows += _switch_off(switch, values, bounds)
    for switch in model.recognised.switches.values():
        if value_of(switch.binary) != switch.on:
            _switch_off(switch, values, bounds)  # for the bounds; the user's constraints cover the other entries
    sparsity = counted.sparsity
    fixed_on = np.zeros(sparsity.indicators, dtype=bool)
    fixed_on[list(counted.binaries)] = [value_of(binary) for binary in counted.binaries.values()]
    is_declared = np.isin(sparsity.indicator_of, list(counted.binaries))
    sparsity = replace(sparsity, min_size=np.where(is_declared, 0.0, sparsity.min_size))
    counted = replace(counted, sparsity=sparsity, fixed_on=fixed_on)
    return replace(model.view, rows=rows, counted=counted, logic=[], bounds=bounds)


def _min_size_constraints(switch: Switch, values: Values) -> list[Row]:
    return [
        Row(Named(f"min_size of {label(entry)}"), size, -entry if values.of(entry) < 0 else entry, math.inf)
        for entry, size in zip(switch.entries, switch.sizes, strict=True)
        if size
    ]


def _switch_off(switch: Switch, values: Values, bounds: dict[int, tuple[float, float]]) -> list[Row]:
    """Fixes in `bounds` each variable whose entry is exactly zero, and returns entry = 0 for each other entry."""
    rows = []
    for entry in switch.entries:
        equality = equality_of(entry)
        if equality is not None and equality.partner is None and values[equality.variable] == equality.anchor:
            lower, upper = bounds_of(equality.variable)
            if lower <= equality.anchor <= upper:
                bounds[id(equality.variable)] = (equality.anchor,) * 2
                continue
        cause = "its SOS constraint" if is_added(switch.binary) else switch.binary.name
        rows.append(Row(Named(f"{label(entry)} = 0, by {cause}"), 0.0, entry, 0.0))
    return rows
