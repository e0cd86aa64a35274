"""The mixed-integer reformulation. Each M comes from the model's own bounds, and is never guessed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, Constraint, Var, quicksum, value
from pyomo.core.base.block import BlockData

from ..errors import ModelError
from ..numerics.arrays import Array
from .containers import is_countable
from .counted import label
from .normal_forms import NormalForms
from .reformulation import attach, current_value
from .units import without_units
from .variables import bounds_of
from .view import ModelView, row_of
from .violations import Violation


def interval_of(entry: Any) -> tuple[float, float]:
    """Returns the least and the greatest value that the bounds of its variables allow a counted entry."""
    if not is_countable(entry):
        return (float(value(entry)),) * 2
    if entry.__class__ is Violation and (sides := bounds_of(entry)) != (0, 0):
        row = row_of(entry.counted_row)
        least, most = interval_of(row.body)
        below = min(least - row.lower, 0.0) if sides[0] else 0.0
        above = max(most - row.upper, 0.0) if sides[1] else 0.0
        return below, above
    if entry.is_variable_type():
        return bounds_of(entry)
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    try:
        lower, upper = compute_bounds_on_expr(entry)
    except KeyError:  # Pyomo has no interval rule for a function in it, such as tanh
        return NormalForms().of(entry).interval
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def missing_bounds(entries: list[Any]) -> ModelError:
    others = f" and {len(entries) - 3} more" if len(entries) > 3 else ""
    return ModelError(
        f"the big-M model needs a lower and an upper bound on {', '.join(map(label, entries[:3]))}{others}; "
        "give bounds that no solution exceeds"
    )


def attach_mixed_integer(view: ModelView) -> BlockData:
    """Attaches and returns the big-M block. `z` switches an indicator on, and `below` means entry <= -min_size."""
    entries, sparsity = view.counted.entries, view.counted.sparsity
    indicator_of, min_size = sparsity.indicator_of.tolist(), sparsity.min_size.tolist()
    intervals = {at: interval_of(entry) for at, entry in enumerate(entries) if sparsity.matters[indicator_of[at]]}
    if unbounded := [entries[at] for at, ends in intervals.items() if not np.isfinite(ends).all()]:
        raise missing_bounds(unbounded)
    block = Block(concrete=True)
    entries = list(map(without_units, entries))
    user_binaries = view.counted.binaries
    without_binary = [i for i in np.flatnonzero(sparsity.matters).tolist() if i not in user_binaries]
    block.z = Var(without_binary, within=Binary, initialize=0)
    binaries = dict(block.z.items()) | user_binaries
    block.below = Var([at for at, (lower, _) in intervals.items() if min_size[at] and lower < 0], within=Binary)

    def sides(at: int) -> tuple[Any, Any]:
        below = block.below[at] if at in block.below else 0  # noqa: SIM401  (a Var has no get)
        return binaries[indicator_of[at]] - below, below

    def at_least(_: Any, at: int) -> Any:
        lower = intervals[at][0]
        above, below = sides(at)
        if min_size[at]:
            return entries[at] >= min_size[at] * above + lower * below
        return entries[at] >= lower * above if lower else Constraint.Skip

    def at_most(_: Any, at: int) -> Any:
        upper = intervals[at][1]
        above, below = sides(at)
        return entries[at] <= upper * above - min_size[at] * below if upper or min_size[at] else Constraint.Skip

    def count(indicators: Array) -> Any:
        return quicksum(binaries[i] for i in np.flatnonzero(indicators).tolist())

    block.at_least = Constraint(list(intervals), rule=at_least)
    block.at_most = Constraint(list(intervals), rule=at_most)
    block.one_side = Constraint(list(block.below), rule=lambda _, at: sides(at)[0] >= 0)
    maxima, minima = sparsity.max_nonzeros, sparsity.min_nonzeros
    block.max_nonzeros = Constraint(range(len(maxima)), rule=lambda _, k: count(maxima[k].members) <= maxima[k].most)
    block.min_nonzeros = Constraint(range(len(minima)), rule=lambda _, k: count(minima[k].members) >= minima[k].least)
    _set_binaries(block, indicator_of, [current_value(entry) for entry in entries])
    return attach(view, block, quicksum(float(sparsity.cost[indicator]) * z for indicator, z in binaries.items()))


def _set_binaries(block: BlockData, indicator_of: list[int], values: list[float]) -> None:
    """Sets the binaries to the support of the entries' values."""
    on = {indicator for indicator, number in zip(indicator_of, values, strict=True) if number}
    for indicator, z in block.z.items():
        z.value = int(indicator in on)
    for at, below in block.below.items():
        below.value = int(values[at] < 0)
