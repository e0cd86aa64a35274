"""Turns a model whose integer variables are all switches into a continuous one, with their entries counted.

Each M becomes a bound, each least size a min_size, and each binary's cost the cost of an indicator. The constraints on
binaries alone become cardinality constraints and side constraints on the indicators.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...modeling.counted import Counted
from ...modeling.exact_zeros import equality_of
from ...modeling.variables import bounds_of
from ...modeling.view import ModelView, Row
from ...numerics import limits
from ...numerics.arrays import Array
from ...numerics.problem import MaxNonzeros, MinNonzeros, SparsityStructure
from ...numerics.side_constraints import SideConstraints
from ...numerics.tolerances import NEARLY_WHOLE
from .formulation import Switch
from .model import DiscreteModel


@dataclass(frozen=True)
class Eliminated:
    """The continuous model that is left when indicators replace the binaries."""

    view: ModelView
    switches: list[tuple[Switch, int]]  # each with its indicator
    overlaps: bool  # whether an entry is under several indicators, which the search cannot move together
    own_costs: Array  # the part of each indicator's cost that is its binary's cost in the user's objective


@dataclass
class _Indicator:
    entries: list[Any] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    cost: float = 0.0
    switch: Switch | None = None

    def add(self, entries: list[Any], sizes: list[float]) -> None:
        places = {id(entry): at for at, entry in enumerate(self.entries)}
        for entry, size in zip(entries, sizes, strict=True):
            if id(entry) in places:
                self.sizes[places[id(entry)]] = max(self.sizes[places[id(entry)]], size)
            else:
                self.entries.append(entry)
                self.sizes.append(size)


_Inequality = tuple[dict[int, float], float]  # on the indicators: the factors by indicator, and the upper bound


def eliminated(model: DiscreteModel) -> Eliminated | None:
    """Returns the model without its binaries, or None if one of them does more than switch."""
    linear = model.linear
    if model.formulation.conditional or linear.capacities or (switched := _switched_indicators(model)) is None:
        return None
    indicators = list(switched.values())
    number_of = {linear.column_of[key]: number for number, key in enumerate(switched) if key in linear.column_of}
    other_integers = set(np.flatnonzero(linear.is_integer).tolist()) - set(number_of)
    if other_integers or linear.is_used_elsewhere[list(number_of)].any():
        return None
    absorbed = {row for confined, _ in model.recognised.ranges for row in confined.rows}
    on_binaries = sorted(set(np.flatnonzero((linear.matrix != 0) @ linear.is_integer).tolist()) - absorbed)
    if not all(linear.is_integer[linear.terms(row)[0]].all() for row in on_binaries):
        return None
    switches = [(indicator.switch, number) for number, indicator in enumerate(indicators) if indicator.switch]
    for column, number in number_of.items():
        indicators[number].cost += linear.cost[column] * (1 if switches[number][0].on else -1)
    own_costs = [indicator.cost for indicator in indicators]
    inequalities = []
    for row in on_binaries:
        inequalities += _inequalities_of_row(model, row, number_of, indicators)
    for switch, number in switches:
        inequalities += _inequalities_of_bounds(switch, number)
    inequalities += _add_counted(model, indicators, inequalities)
    has_sized_group = any(len(indicator.entries) > 1 and any(indicator.sizes) for indicator in indicators)
    if has_sized_group or not indicators or min(indicator.cost for indicator in indicators) < 0:
        return None
    if len(inequalities) * len(indicators) > limits.SIDE_CONSTRAINT_ENTRIES:
        return None
    entries = [entry for indicator in indicators for entry in indicator.entries]
    counted = Counted(entries, _sparsity(indicators, inequalities))
    rows, bounds = _remaining_constraints(model, absorbed | set(on_binaries))
    bounds |= {id(switch.binary): (1.0 - switch.on,) * 2 for switch, _ in switches}
    view = replace(model.view, rows=rows, counted=counted, logic=[], bounds=bounds)
    overlaps = max(Counter(map(_identity, counted.entries)).values()) > 1
    return Eliminated(view, switches, overlaps, np.pad(own_costs, (0, len(indicators) - len(own_costs))))


def _identity(entry: Any) -> Any:
    """Returns a key that two entries share if the same equality makes them zero."""
    equality = equality_of(entry)
    return id(entry) if equality is None else (id(equality.variable), id(equality.partner), equality.anchor)


def _switched_indicators(model: DiscreteModel) -> dict[int, _Indicator] | None:
    """Returns an indicator for each binary, by its id, or None if a binary switches entries at both its values."""
    indicators: dict[int, _Indicator] = {}
    for switch in (*model.declared.values(), *model.recognised.switches.values(), *model.formulation.switches):
        indicator = indicators.setdefault(id(switch.binary), _Indicator(switch=switch))
        if indicator.switch is not None and indicator.switch.on != switch.on:
            return None
        indicator.add(switch.entries, switch.sizes)
    return indicators


def _inequalities_of_row(
    model: DiscreteModel, row: int, number_of: dict[int, int], indicators: list[_Indicator]
) -> list[_Inequality]:
    """Returns a linear constraint on binaries as one inequality on the indicators for each finite side."""
    factors, constant = {}, 0.0
    for column, factor in zip(*model.linear.terms(row), strict=True):
        switch = indicators[number_of[column]].switch
        is_reversed = switch is not None and not switch.on
        factors[number_of[column]] = -factor if is_reversed else factor
        constant += factor * is_reversed
    negated = {number: -factor for number, factor in factors.items()}
    sides = (factors, model.linear.row_upper[row] - constant), (negated, constant - model.linear.row_lower[row])
    return [side for side in sides if side[1] < math.inf]


def _inequalities_of_bounds(switch: Switch, number: int) -> list[_Inequality]:
    """Returns the inequality that keeps a fixed binary at its value, and none for a free binary."""
    lower, upper = bounds_of(switch.binary)
    if lower < upper:
        return []
    return [({number: -1.0}, -1.0) if lower == switch.on else ({number: 1.0}, 0.0)]


def _add_counted(
    model: DiscreteModel, indicators: list[_Indicator], inequalities: list[_Inequality]
) -> list[_Inequality]:
    """Adds the costs of the counted entries, and returns their cardinality constraints as inequalities.

    A switch serves as the indicator of its entries unless an inequality may need it on while they are zero.
    Other entries get new indicators.
    """
    counted, sparsity = model.view.counted, model.view.counted.sparsity
    wanted_on = {number for factors, _ in inequalities for number, factor in factors.items() if factor < 0}
    by_binary = {id(known.switch.binary): number for number, known in enumerate(indicators) if known.switch is not None}
    in_minimum = {at for minimum in sparsity.min_nonzeros for at in np.flatnonzero(minimum.members).tolist()}
    wanted_on |= {by_binary[id(binary)] for indicator, binary in counted.binaries.items() if indicator in in_minimum}
    by_entries = {
        frozenset(map(id, known.entries)): number
        for number, known in enumerate(indicators)
        if any(known.sizes) or (number not in wanted_on and known.cost >= 0)
    }
    members: list[list[int]] = [[] for _ in range(sparsity.indicators)]
    for at, indicator in enumerate(sparsity.indicator_of.tolist()):
        members[indicator].append(at)
    numbers = np.full(sparsity.indicators, -1)
    for indicator in np.flatnonzero(sparsity.matters).tolist():
        entries = [counted.entries[at] for at in members[indicator]]
        if indicator in counted.binaries:
            number = by_binary[id(counted.binaries[indicator])]
        elif (number := by_entries.get(frozenset(map(id, entries)), len(indicators))) == len(indicators):
            indicators.append(_Indicator())
        indicators[number].add(entries, sparsity.min_size[members[indicator]].tolist())
        indicators[number].cost += sparsity.cost[indicator]
        numbers[indicator] = number
    cardinality = zip(sparsity.rows.matrix, sparsity.rows.most, strict=True)
    return [(_summed(numbers[row != 0], row[row != 0]), most) for row, most in cardinality]


def _summed(numbers: Array, factors: Array) -> dict[int, float]:
    total = np.bincount(numbers, factors)
    return {number: total[number] for number in np.flatnonzero(total).tolist()}


def _sparsity(indicators: list[_Indicator], inequalities: list[_Inequality]) -> SparsityStructure:
    """Returns the sparsity structure. An inequality that only counts becomes a max_nonzeros or a min_nonzeros."""
    sparsity = SparsityStructure(
        indicator_of=np.repeat(np.arange(len(indicators)), [len(indicator.entries) for indicator in indicators]),
        cost=np.array([indicator.cost for indicator in indicators]),
        min_size=np.array([size for indicator in indicators for size in indicator.sizes]),
    )
    is_sized = np.array([any(indicator.sizes) for indicator in indicators])
    side_rows, side_bounds = [], []
    for factors, most in inequalities:
        row = np.zeros(len(indicators))
        row[list(factors)] = list(factors.values())
        if most >= np.maximum(row, 0.0).sum():
            continue
        if set(factors.values()) == {1} and most >= 0:
            sparsity.max_nonzeros.append(MaxNonzeros(row != 0, math.floor(most + NEARLY_WHOLE)))
        elif set(factors.values()) == {-1} and is_sized[row != 0].all():
            sparsity.min_nonzeros.append(MinNonzeros(row != 0, math.ceil(-most - NEARLY_WHOLE)))
        else:
            side_rows.append(row)
            side_bounds.append(most)
    if side_rows:
        sparsity.side_constraints = SideConstraints(np.array(side_rows), np.array(side_bounds))
    return sparsity


def _remaining_constraints(model: DiscreteModel, removed: set[int]) -> tuple[list[Row], dict[int, tuple[float, float]]]:
    """Returns the constraints that remain without these linear rows, and the bounds that replace the big-M ones."""
    linear, bounds = model.linear, dict[int, tuple[float, float]]()
    dropped = {id(linear.rows[row]) for row in (*removed, *linear.bound_rows)}
    for row in linear.bound_rows:
        (column,), _ = linear.terms(row)
        bounds[id(linear.variables[column])] = float(linear.lower[column]), float(linear.upper[column])
    rows = [row for row in (*model.view.rows, *model.formulation.rows) if id(row) not in dropped]
    for confined, (least, most) in model.recognised.ranges:
        full_range = linear.range_of(confined.columns, confined.factors)
        if len(confined.columns) == 1:
            key = id(linear.variables[confined.columns[0]])
            lower, upper = bounds.get(key, full_range)
            bounds[key] = max(lower, least), min(upper, most)
        elif least > full_range[0] or most < full_range[1]:
            body = linear.expression(confined.columns, confined.factors)
            lower = least if least > full_range[0] else -math.inf
            upper = most if most < full_range[1] else math.inf
            rows.append(Row(linear.rows[confined.rows[0]].constraint, lower, body, upper))
    return rows, bounds
