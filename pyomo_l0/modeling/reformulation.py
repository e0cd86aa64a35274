"""The y variables, p(y) and the products x * y, as a Pyomo block.

The transformations attach the block to the model. For IPOPT, `solve` builds it beside the model and compiles it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import (
    Block,
    Constraint,
    Expression,
    NonNegativeReals,
    Objective,
    Param,
    Var,
    maximize,
    minimize,
    quicksum,
    value,
)
from pyomo.core.base.block import BlockData
from pyomo.core.expr import SumExpression

from ..errors import ModelError
from ..numerics.arrays import Array
from ..numerics.problem import SparsityStructure
from .counted import Counted
from .expression_graph import evaluated
from .penalties import Penalty
from .units import with_units_of, without_units
from .variables import bounds_of
from .view import ModelView

Bounds = Callable[[Any], tuple[float, float]]

# Solvers relax y >= 0 to about -1e-8, and a product could then fall without end. docs/method.md has the argument.
_LEAST_PRODUCT = -1e-8  # below zero, so that the constraint is inactive wherever the bounds hold
_OVERLAP_WEIGHT = 0.01  # of plus * minus, beside s * (plus + minus): small, since minus is relaxed as well


def minimisers(sparsity: SparsityStructure, penalty: Penalty) -> Array:
    """Returns the minimiser s of each indicator's p. An indicator without a cost takes the s of the typical cost."""
    typical = penalty.minimiser(sparsity.typical_cost) if sparsity.typical_cost else 1.0
    costs, which = np.unique(sparsity.cost, return_inverse=True)
    return np.array([penalty.minimiser(float(cost)) if cost else typical for cost in costs])[which]


def _magnitudes(block: BlockData, entries: dict[int, Any], bounds: Bounds) -> dict[int, Any]:
    """Returns each |entry| as a linear expression. An entry of either sign is split into plus and minus."""
    magnitudes = {}
    for at, entry in entries.items():
        lower, upper = bounds(entry) if entry.is_variable_type() else (-math.inf, math.inf)
        if lower >= 0 or upper <= 0:
            magnitudes[at] = without_units(entry if lower >= 0 else -entry)
    signed = [at for at in entries if at not in magnitudes]
    block.plus = Var(signed, within=NonNegativeReals)
    block.minus = Var(signed, within=NonNegativeReals)
    block.split = Constraint(signed, rule=lambda b, at: without_units(entries[at]) == b.plus[at] - b.minus[at])
    for at in signed:
        current = current_value(entries[at])
        block.plus[at].value, block.minus[at].value = max(current, 0.0), max(-current, 0.0)
        magnitudes[at] = block.plus[at] + block.minus[at]
    return magnitudes


def current_value(entry: Any) -> float:
    """Returns the entry's value at the variables' own values, or 0 if it has no finite one."""
    try:
        number = evaluated(entry, lambda leaf: value(leaf, exception=False))
    except (ArithmeticError, ValueError, TypeError):  # the last for a variable without a value
        return 0.0
    return float(number) if isinstance(number, int | float) and math.isfinite(number) else 0.0


def _add_y(block: BlockData, counted: Counted, penalty: Penalty) -> None:
    sparsity = counted.sparsity
    indicators = np.flatnonzero(sparsity.matters).tolist()
    cost, s = sparsity.cost.tolist(), minimisers(sparsity, penalty).tolist()
    capped = sparsity.limited | sparsity.sized | penalty.capped
    block.y = Var(indicators, bounds=lambda _, i: (0, s[i] if capped[i] else None), initialize=lambda _, i: s[i])
    block.p = Expression(expr=quicksum(penalty.expression(block.y[i], cost[i]) for i in indicators if cost[i]))
    distinct_costs, counts = np.unique(sparsity.cost[sparsity.cost > 0], return_counts=True)
    p_minimum = sum(penalty.minimum(float(rho)) * int(count) for rho, count in zip(distinct_costs, counts, strict=True))
    block.p_minimum = Param(initialize=p_minimum)
    if binaries := counted.binaries:
        block.indicator = Constraint(list(binaries), rule=lambda b, i: b.y[i] / s[i] + binaries[i] == 1)


def add_y_and_products(
    block: BlockData,
    counted: Counted,
    penalty: Penalty,
    relative_sizes: Array | None = None,
    bounds: Bounds = bounds_of,
) -> None:
    """Adds y, p and `product` for each indicator, and the cardinality, side and min_size constraints on y.

    `relative_sizes` divides each entry in its product, for entries measured in units far from the others'.
    """
    sparsity = counted.sparsity
    indicators = np.flatnonzero(sparsity.matters).tolist()
    indicator_of, s = sparsity.indicator_of.tolist(), minimisers(sparsity, penalty).tolist()
    entries = {at: entry for at, entry in enumerate(counted.entries) if sparsity.matters[indicator_of[at]]}
    magnitudes = _magnitudes(block, entries, bounds)
    _add_y(block, counted, penalty)

    products: dict[int, Any] = dict.fromkeys(indicators, 0)
    for at, magnitude in magnitudes.items():
        indicator = indicator_of[at]
        size = 1.0 if relative_sizes is None else float(relative_sizes[at])
        products[indicator] += magnitude / size * block.y[indicator]
        if at in block.plus:
            # Without this term plus and minus could grow together, or reach a minimum size together, and cancel.
            weight = 1 / float(sparsity.min_size[at]) if sparsity.min_size[at] else _OVERLAP_WEIGHT / size
            products[indicator] += weight * s[indicator] / size * block.plus[at] * block.minus[at]
    block.product = Expression(indicators, initialize=products)
    # Not the sum of `product`: the AMPL solver library can drop nested named expressions from a gradient.
    block.complementarity = Expression(expr=quicksum(products.values()))

    def max_nonzeros(b: Any, k: int) -> Any:
        members = np.flatnonzero(sparsity.max_nonzeros[k].members).tolist()
        return quicksum(b.y[i] / s[i] for i in members) >= len(members) - sparsity.max_nonzeros[k].most

    def min_nonzeros(b: Any, k: int) -> Any:
        members = np.flatnonzero(sparsity.min_nonzeros[k].members).tolist()
        return quicksum(b.y[i] / s[i] for i in members) <= len(members) - sparsity.min_nonzeros[k].least

    def min_size(b: Any, at: int) -> Any:
        return magnitudes[at] / float(sparsity.min_size[at]) + b.y[indicator_of[at]] / s[indicator_of[at]] >= 1

    block.max_nonzeros = Constraint(range(len(sparsity.max_nonzeros)), rule=max_nonzeros)
    block.min_nonzeros = Constraint(range(len(sparsity.min_nonzeros)), rule=min_nonzeros)
    if (side := sparsity.side_constraints) is not None:

        def side_constraint(b: Any, k: int) -> Any:
            members = np.flatnonzero(side.matrix[k]).tolist()
            return quicksum(float(side.matrix[k, i]) * (1 - b.y[i] / s[i]) for i in members) <= float(side.most[k])

        block.rules = Constraint(range(len(side.most)), rule=side_constraint)
    block.min_size = Constraint(np.flatnonzero(sparsity.min_size).tolist(), rule=min_size)


def _add_relaxed_constraints(view: ModelView, block: BlockData) -> None:
    """Moves the violations onto the block, and adds the relaxed constraints that replace the counted ones."""
    variable = view.counted.violations[0].parent_component()
    rows = list(view.counted_rows.values())
    variable.parent_block().del_component(variable)
    block.violation = variable

    def relaxed(_: Any, at: int) -> Any:
        row = rows[at]
        written, minus_violation = row.body.args
        body = SumExpression([without_units(written), minus_violation])
        return body == row.upper if row.lower == row.upper else (row.lower, body, row.upper)

    block.relaxed = Constraint(range(len(rows)), rule=relaxed)


def attach(view: ModelView, block: BlockData, sparsity_term: Any) -> BlockData:
    """Puts the block on the model, with an objective that replaces the model's own and its L0Penalty terms."""
    # The classic AMPL solver library gets some named Expressions wrong once they are terms of a sum.
    smooth = view.objective_expression
    while getattr(smooth, "is_named_expression_type", bool)():
        smooth = smooth.expr
    total = smooth + view.sign * with_units_of(sparsity_term, smooth)
    block.objective = Objective(expr=total, sense=minimize if view.sign > 0 else maximize)
    if view.counted.violations:
        _add_relaxed_constraints(view, block)
    view.model.add_component(unique_component_name(view.model, "l0_reformulation"), block)
    for replaced in view.replaced:
        replaced.deactivate()
    return block


def attach_penalised(view: ModelView, penalty: Penalty, alpha: float, relative_sizes: Array | None = None) -> BlockData:
    """Attaches and returns the block of the penalised problem, with p(y) + alpha * sum(x * y) in its objective."""
    block = Block(concrete=True)
    add_y_and_products(block, view.counted, penalty, relative_sizes)
    block.least_product = Constraint(list(block.y), rule=lambda b, i: -b.product[i].expr <= -_LEAST_PRODUCT)
    block.alpha = Param(initialize=alpha, mutable=True, within=NonNegativeReals)
    return attach(view, block, block.p - block.p_minimum + block.alpha * block.complementarity)


def attach_complementarity(view: ModelView, penalty: Penalty, signed: bool) -> BlockData:
    """Attaches and returns the block of SPOcp, or without `signed` of SPOref, which has no split and a free y."""
    block, sparsity = Block(concrete=True), view.counted.sparsity
    if not signed and (penalty.capped or sparsity.is_combinatorial):
        raise ModelError('form="ref" leaves y free, which the absolute p, max_nonzeros and min_size do not allow')
    if signed:
        add_y_and_products(block, view.counted, penalty)
        block.complementary = Constraint(list(block.y), rule=lambda b, indicator: b.product[indicator] == 0)
    else:
        _add_y(block, view.counted, penalty)
        block.y.setlb(None)
        block.complementary = Constraint(
            np.flatnonzero(sparsity.matters[sparsity.indicator_of]).tolist(),
            rule=lambda b, at: without_units(view.counted.entries[at]) * b.y[int(sparsity.indicator_of[at])] == 0,
        )
    for entry, indicator in zip(view.counted.entries, sparsity.indicator_of.tolist(), strict=True):
        if indicator in block.y and current_value(entry) != 0:
            block.y[indicator].value = 0.0
    return attach(view, block, block.p - block.p_minimum)
