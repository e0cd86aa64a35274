"""Turns a model whose integer variables are all switches into a continuous one, with their entries counted.

Each M becomes a bound, each least size a min_size, and each binary's cost a price. The rows on binaries alone become
limits and rules on the indicators.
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
    view: ModelView
    switches: list[tuple[Switch, int]]  # each with its indicator
    overlaps: bool  # whether an entry is under several indicators, which the search cannot move together
    own_costs: Array  # the part of each indicator's price that is its binary's cost in the user's objective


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


_Rule = tuple[dict[int, float], float]  # factors by indicator, and the most that their sum may be


def eliminated(model: DiscreteModel) -> Eliminated | None:
    """Returns the model without its binaries, or None if one of them does more than switch."""
    linear = model.linear
    if model.formulation.conditional or linear.capacities or (switched := _switched_indicators(model)) is None:
        return None
    indicators = list(switched.values())
    number_of = {linear.column_of[key]: number for number, key in enumerate(switched) if key in linear.column_of}
    if set(np.flatnonzero(linear.is_integer).tolist()) - set(number_of) or linear.is_elsewhere[list(number_of)].any():
        return None
    absorbed = {row for confined, _ in model.recognised.ranges for row in confined.rows}
    on_binaries = sorted(set(np.flatnonzero((linear.matrix != 0) @ linear.is_integer).tolist()) - absorbed)
    if not all(linear.is_integer[linear.terms(row)[0]].all() for row in on_binaries):
        return None
    switches = [(indicator.switch, number) for number, indicator in enumerate(indicators) if indicator.switch]
    for column, number in number_of.items():
        indicators[number].cost += linear.cost[column] * (1 if switches[number][0].on else -1)
    own_costs = [indicator.cost for indicator in indicators]
    rules = [rule for row in on_binaries for rule in _rules_of_row(model, row, number_of, indicators)]
    rules += [rule for switch, number in switches for rule in _rules_of_bounds(switch, number)]
    rules += _add_counted(model, indicators, rules)
    has_sized_group = any(len(indicator.entries) > 1 and any(indicator.sizes) for indicator in indicators)
    if has_sized_group or not indicators or min(indicator.cost for indicator in indicators) < 0:
        return None
    if len(rules) * len(indicators) > limits.SIDE_CONSTRAINT_ENTRIES:
        return None
    counted = Counted([entry for indicator in indicators for entry in indicator.entries], _sparsity(indicators, rules))
    rows, bounds = _what_is_left(model, absorbed | set(on_binaries))
    bounds |= {id(switch.binary): (1.0 - switch.on,) * 2 for switch, _ in switches}
    view = replace(model.view, rows=rows, counted=counted, logic=[], bounds=bounds)
    overlaps = max(Counter(map(_identity, counted.entries)).values()) > 1
    return Eliminated(view, switches, overlaps, np.pad(own_costs, (0, len(indicators) - len(own_costs))))


def _identity(entry: Any) -> Any:
    equality = equality_of(entry)
    return id(entry) if equality is None else (id(equality.variable), id(equality.partner), equality.anchor)


def _switched_indicators(model: DiscreteModel) -> dict[int, _Indicator] | None:
    """Returns an indicator for each binary, by its id; or None if one switches something at each of its values."""
    found: dict[int, _Indicator] = {}
    for switch in (*model.declared.values(), *model.recognised.switches.values(), *model.formulation.switches):
        indicator = found.setdefault(id(switch.binary), _Indicator(switch=switch))
        if indicator.switch is not None and indicator.switch.on != switch.on:
            return None
        indicator.add(switch.entries, switch.sizes)
    return found


def _rules_of_row(
    model: DiscreteModel, row: int, number_of: dict[int, int], indicators: list[_Indicator]
) -> list[_Rule]:
    factors, constant = {}, 0.0
    for column, factor in zip(*model.linear.terms(row), strict=True):
        switch = indicators[number_of[column]].switch
        is_reversed = switch is not None and not switch.on
        factors[number_of[column]] = -factor if is_reversed else factor
        constant += factor * is_reversed
    negated = {number: -factor for number, factor in factors.items()}
    sides = (factors, model.linear.row_upper[row] - constant), (negated, constant - model.linear.row_lower[row])
    return [rule for rule in sides if rule[1] < math.inf]


def _rules_of_bounds(switch: Switch, number: int) -> list[_Rule]:
    """Returns the rule that holds a fixed binary at its value, and none for a free one."""
    lower, upper = bounds_of(switch.binary)
    if lower < upper:
        return []
    return [({number: -1.0}, -1.0) if lower == switch.on else ({number: 1.0}, 0.0)]


def _add_counted(model: DiscreteModel, indicators: list[_Indicator], rules: list[_Rule]) -> list[_Rule]:
    """Adds the prices of what is counted, on further indicators where need be, and returns its counts as rules.

    A switch can stand for the nonzeros of its entries unless a rule may need it on while they are zero.
    """
    counted, sparsity = model.view.counted, model.view.counted.sparsity
    wanted_on = {number for factors, _ in rules for number, factor in factors.items() if factor < 0}
    by_binary = {id(one.switch.binary): number for number, one in enumerate(indicators) if one.switch is not None}
    in_quotas = {indicator for quota in sparsity.min_nonzeros for indicator in np.flatnonzero(quota.members).tolist()}
    wanted_on |= {by_binary[id(binary)] for indicator, binary in counted.binaries.items() if indicator in in_quotas}
    by_entries = {
        frozenset(map(id, one.entries)): number
        for number, one in enumerate(indicators)
        if any(one.sizes) or (number not in wanted_on and one.cost >= 0)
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
    counts = sparsity.rows
    return [
        (_summed(numbers[row != 0], row[row != 0]), most) for row, most in zip(counts.matrix, counts.most, strict=True)
    ]


def _summed(numbers: Array, factors: Array) -> dict[int, float]:
    total = np.bincount(numbers, factors)
    return {number: total[number] for number in np.flatnonzero(total).tolist()}


def _sparsity(indicators: list[_Indicator], rules: list[_Rule]) -> SparsityStructure:
    """Returns the counting, in which each rule that only counts is a limit or a quota."""
    sparsity = SparsityStructure(
        indicator_of=np.repeat(np.arange(len(indicators)), [len(indicator.entries) for indicator in indicators]),
        cost=np.array([indicator.cost for indicator in indicators]),
        min_size=np.array([size for indicator in indicators for size in indicator.sizes]),
    )
    is_sized, others = np.array([any(indicator.sizes) for indicator in indicators]), []
    for factors, most in rules:
        row = np.zeros(len(indicators))
        row[list(factors)] = list(factors.values())
        if most >= np.maximum(row, 0.0).sum():
            continue
        if set(factors.values()) == {1} and most >= 0:
            sparsity.max_nonzeros.append(MaxNonzeros(row != 0, math.floor(most + NEARLY_WHOLE)))
        elif set(factors.values()) == {-1} and is_sized[row != 0].all():
            sparsity.min_nonzeros.append(MinNonzeros(row != 0, math.ceil(-most - NEARLY_WHOLE)))
        else:
            others.append((row, most))
    if others:
        sparsity.side_constraints = SideConstraints(
            np.array([row for row, _ in others]), np.array([most for _, most in others])
        )
    return sparsity


def _what_is_left(model: DiscreteModel, gone: set[int]) -> tuple[list[Row], dict[int, tuple[float, float]]]:
    """Returns the rows without those of these numbers, and the bounds that the switches' rows leave behind."""
    linear, bounds = model.linear, dict[int, tuple[float, float]]()
    dropped = {id(linear.rows[row]) for row in (*gone, *linear.bound_rows)}
    for row in linear.bound_rows:
        (column,), _ = linear.terms(row)
        bounds[id(linear.variables[column])] = float(linear.lower[column]), float(linear.upper[column])
    rows = [row for row in (*model.view.rows, *model.formulation.rows) if id(row) not in dropped]
    for confined, (least, most) in model.recognised.ranges:
        whole = linear.range_of(confined.columns, confined.factors)
        if len(confined.columns) == 1:
            key = id(linear.variables[confined.columns[0]])
            lower, upper = bounds.get(key, whole)
            bounds[key] = max(lower, least), min(upper, most)
        elif least > whole[0] or most < whole[1]:
            owner, body = (
                linear.rows[confined.rows[0]].constraint,
                linear.expression(confined.columns, confined.factors),
            )
            rows.append(
                Row(owner, least if least > whole[0] else -math.inf, body, most if most < whole[1] else math.inf)
            )
    return rows, bounds
