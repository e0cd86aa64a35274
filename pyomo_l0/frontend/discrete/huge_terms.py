"""Takes huge multiples of integer variables out of inequalities, where integrality tolerances allow real violations.

A slack replaces each such term. The slack is zero while the integer is at the bound that makes the constraint tightest.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...modeling.expression_graph import variables_in
from ...modeling.view import Row
from ..compiler.values import Values
from .formulation import Formulation, Switch
from .linear_part import HUGE_M, LinearPart
from .logic import excess
from .model import DiscreteModel

_HUGE_STEP = 1e6  # times the other factors. A smaller factor of a general integer is often a real capacity
_NO_CAPACITY = 1e9  # likewise. Beyond this, one step of the integer is assumed to free the constraint entirely


def without_huge_terms(added: Formulation, model: DiscreteModel) -> list[Row]:
    """Adds a rewritten constraint for each inequality with a huge term, and returns the view's other constraints."""
    linear = model.linear.with_capacities_substituted
    terms = linear.matrix.tocoo()
    other_factors = linear.largest_continuous_factors
    is_inequality = (np.isinf(linear.row_lower) | np.isinf(linear.row_upper)) & (other_factors > 0)
    threshold = np.where(linear.is_binary, HUGE_M, np.where(linear.is_integer, _HUGE_STEP, np.inf))
    is_huge = is_inequality[terms.row] & (abs(terms.data) > threshold[terms.col] * other_factors[terms.row])
    replaced = []
    for row in np.unique(terms.row[is_huge]).tolist():
        columns, factors = linear.terms(row)
        if _add_with_slacks(added, linear, row, abs(factors) > threshold[columns] * other_factors[row]):
            replaced.append(row)
    dropped = {id(linear.rows[row]) for row in (*replaced, *_needless_definitions(model, replaced))}
    return [row for row in model.view.rows if id(row) not in dropped]


def _add_with_slacks(added: Formulation, linear: LinearPart, row: int, is_huge: Any) -> bool:
    """Adds the inequality with a slack for each huge term.

    Returns False, and adds nothing, if an integer with a huge factor can tighten the inequality without bound.
    """
    columns, factors = linear.terms(row)
    sign = 1 if linear.row_upper[row] < math.inf else -1
    factors = sign * factors
    huge = columns[is_huge].tolist()
    tightest = np.where(factors[is_huge] > 0, linear.upper[huge], linear.lower[huge]).tolist()
    if not np.isfinite(tightest).all():
        return False
    upper = sign * linear.bounds_at(row, dict(zip(huge, tightest, strict=True)))[sign > 0]
    body = linear.expression(columns[~is_huge], factors[~is_huge])
    needed = max(linear.implied.range_of(columns[~is_huge], factors[~is_huge])[1] - upper, 0.0)
    tight = Row(linear.rows[row].constraint, -math.inf, body, upper)
    for column, factor, bound in zip(huge, factors[is_huge].tolist(), tightest, strict=True):
        variable = linear.variables[column]
        term_range = abs(factor) * (linear.upper[column] - linear.lower[column])
        if linear.is_binary[column]:
            switch = Switch(variable, [], [0.0], on=int(factor < 0))
        else:
            steps = bound - variable if factor > 0 else variable - bound
            switch = Switch(added.binary(partial(_is_positive, steps)), [], [0.0])
            added.require(tight.constraint, 0.0, steps - switch.binary)
        slack = added.variable(partial(_slack_at, tight, switch), 0.0, min(float(term_range), needed))
        if not linear.is_binary[column] and abs(factor) < min(needed, _NO_CAPACITY * abs(factors[~is_huge]).max()):
            added.require(tight.constraint, 0.0, abs(factor) * steps - slack)
        switch.entries.append(slack)
        added.switches.append(switch)
        body = body - slack
    added.rows.append(replace(tight, body=body))
    return True


def costs_moved_to_binaries(linear: LinearPart) -> list[Any]:
    """Returns terms that add up to zero, and cancel the cost of each capacity by that of its binary."""
    terms = []
    for column, (_, binary, (at_0, at_1)) in linear.capacities.items():
        cost = float(linear.cost[column])
        terms += [-cost * linear.variables[column], cost * at_0 + cost * (at_1 - at_0) * linear.variables[binary]]
    return terms


def _is_positive(steps: Any, values: Values) -> bool:
    return values.of(steps) > 0


def _slack_at(row: Row, switch: Switch, values: Values) -> float:
    return excess(row, values) if values[switch.binary] == switch.on else 0.0


def _needless_definitions(model: DiscreteModel, replaced: list[int]) -> list[int]:
    """Returns the equalities that define a capacity which no other constraint or nonlinear term uses any more."""
    linear = model.linear
    if not linear.capacities:
        return []
    is_left = ~np.isin(np.arange(len(linear.rows)), replaced)
    uses = (linear.matrix != 0).T @ (1 * is_left) + linear.is_used_elsewhere
    in_logic = {id(variable) for row, _ in model.formulation.conditional for variable in variables_in(row.body)}
    return [
        capacity.row
        for column, capacity in linear.capacities.items()
        if uses[column] == 1 and id(linear.variables[column]) not in in_logic
    ]
