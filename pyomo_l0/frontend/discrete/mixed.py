"""The model as a mixed-integer problem: rows, an objective, and entries that are zero unless a binary is on.

No M is chosen here. Each counted indicator gets a binary, and each conditional row a slack that its binary switches.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import quicksum
from pyomo.core.expr import MonomialTermExpression, ProductExpression, SumExpression
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from ...modeling.big_m import interval_of
from ...modeling.counted import Counted, label
from ...modeling.exact_zeros import equality_of
from ...modeling.expression_graph import variables_in
from ...modeling.variables import bounds_of, discrete_among, is_binary
from ...modeling.view import Row
from ...numerics.integers import Integers, Links
from ...numerics.problem import SparsityStructure
from ...numerics.tolerances import ROUNDING, TOLERANCE
from ..compiler.model import CompiledModel, compile_model
from ..compiler.values import Values
from .domains import may_be_undefined
from .formulation import Formulation, Named, Switch
from .huge_terms import costs_moved_to_binaries, without_huge_terms
from .logic import excess
from .model import DiscreteModel

_PLAN_ERROR = TOLERANCE / 10  # as for any plan in use


@dataclass(frozen=True)
class Mixed:
    """What the mixed-integer problem has beyond the model."""

    added: Formulation  # what was added to the model's own formulation
    switches: dict[int, Switch]  # of the model's counted indicators, where being zero makes a difference
    written: dict[int, Any]  # by the id of each compiled entry, the entry that it stands for
    cardinality_constraints: list[Named]  # the owners of those rows, in the order of `SparsityStructure.rows`


def mixed_problem(model: DiscreteModel, start: Values) -> tuple[CompiledModel, Mixed]:
    """Compiles the model, starting from these values. Nothing is counted in the problem, which has integers."""
    own = model.formulation
    added = Formulation(rows=list(own.rows), switches=list(own.switches))
    of_indicators, price = _add_counted(added, model)
    cardinality_constraints = _add_cardinality_constraints(added, model, of_indicators)
    added.rows += own.conventions
    for row, binary in own.conditional:
        _add_conditional(added, row, binary)
    rows = without_huge_terms(added, model)
    switches, anchors, written = _with_free_binaries(added), _anchors_of_switches(model), dict[int, Any]()
    for at, switch in enumerate(switches):
        switches[at] = replace(switch, entries=[_at_an_anchor(_in_whole_steps(one), anchors) for one in switch.entries])
        written |= dict(zip(map(id, switches[at].entries), switch.entries, strict=True))
    # A term of zero gives a column to a binary that is in no row.
    columns = [MonomialTermExpression((0.0, switch.binary)) for switch in switches]
    price = SumExpression([price, *columns, *costs_moved_to_binaries(model.linear)])
    entries = list({id(entry): entry for switch in switches for entry in switch.entries}.values())
    nothing = SparsityStructure(np.arange(len(entries)), np.zeros(len(entries)), np.zeros(len(entries)))
    view = replace(model.view, rows=rows + added.rows, counted=Counted(entries, nothing), logic=[], added_cost=price)
    start = start.copy()
    own.complete(start)
    added.complete(start)
    known = {key: number for key, number in start.by_id.items() if math.isfinite(number)}
    # The effect of a whole range would hide that of one step, in our tolerances and in a library's.
    compiled = compile_model(view, start=known, largest_objective_scale=1.0)
    problem = replace(compiled.problem, integers=_integers(compiled, switches, model), is_far_out=True)
    return replace(compiled, problem=problem), Mixed(added, of_indicators, written, cardinality_constraints)


def _free_variables(expression: Any) -> list[Any]:
    return [variable for variable in variables_in(expression) if not variable.fixed]


def _in_whole_steps(entry: Any) -> Any:
    """Returns k - c for a multiple of it, with an integer variable k. Rounding could otherwise make it miss zero."""
    if entry.is_variable_type() or not discrete_among(variables := _free_variables(entry)):
        return entry
    if len(variables) > 1 or not (form := generate_standard_repn(entry, quadratic=False)).is_linear():
        return entry
    anchor = -form.constant / form.linear_coefs[0] if form.linear_coefs else math.nan
    is_whole = math.isfinite(anchor) and abs(anchor - round(anchor)) <= ROUNDING * abs(anchor)
    return variables[0] - round(anchor) if is_whole else entry


def _anchors_of_switches(model: DiscreteModel) -> dict[int, list[float]]:
    """Returns the values at which the model's own switches hold each variable, by its id."""
    anchors: dict[int, list[float]] = {}
    for switch in model.recognised.switches.values():
        for equality in filter(None, map(equality_of, switch.entries)):
            if equality.partner is None:
                anchors.setdefault(id(equality.variable), []).append(equality.anchor)
    return anchors


def _at_an_anchor(entry: Any, anchors: dict[int, list[float]]) -> Any:
    """Returns x - a for x - c, where a switch holds x at a, and c is that value with a solver's error.

    Both could otherwise never be zero together. The polish then moves x to c.
    """
    equality = equality_of(entry)
    if equality is None or equality.partner is not None:
        return entry
    lower, upper = bounds_of(equality.variable)
    for anchor in anchors.get(id(equality.variable), ()):
        if 0 < abs(anchor - equality.anchor) <= _PLAN_ERROR * min(upper - lower, 1.0) + ROUNDING * abs(anchor):
            return ProductExpression((1.0, equality.variable - anchor))
    return entry


def _add_counted(added: Formulation, model: DiscreteModel) -> tuple[dict[int, Switch], Any]:
    """Adds a switch for each indicator that matters. Returns the switches and the l0 term."""
    counted, sparsity, switches = model.view.counted, model.view.counted.sparsity, model.declared
    members: dict[int, list[int]] = {indicator: [] for indicator in np.flatnonzero(sparsity.matters).tolist()}
    for at in np.flatnonzero(sparsity.matters[sparsity.indicator_of]).tolist():
        members[int(sparsity.indicator_of[at])].append(at)
    for indicator, places in members.items():
        if indicator not in switches:
            entries, sizes = [counted.entries[at] for at in places], sparsity.min_size[places].tolist()
            own = _own_switch(entries[0]) if sizes == [0.0] else None
            switches[indicator] = own or Switch(added.binary(partial(_has_a_nonzero, entries)), entries, sizes)
    for switch in switches.values():
        added.switches.append(switch)
        for entry, size in zip(switch.entries, switch.sizes, strict=True):
            if size:
                _add_min_size(added, entry, size, switch.binary)
    return switches, _weighted_sum(switches, sparsity.cost)


def _weighted_sum(switches: dict[int, Switch], factors: Any) -> Any:
    return quicksum(float(factors[at]) * switches[at].state for at in np.flatnonzero(factors).tolist())


def _add_cardinality_constraints(added: Formulation, model: DiscreteModel, switches: dict[int, Switch]) -> list[Named]:
    rows, owners = model.view.counted.sparsity.rows, []
    for row, most in zip(rows.matrix, rows.most, strict=True):
        owners.append(Named("max_nonzeros" if row.max() > 0 else "min_nonzeros"))
        added.require(owners[-1], -math.inf, _weighted_sum(switches, row), float(most))
    return owners


def _own_switch(entry: Any) -> Switch | None:
    """Returns a switch without entries for z or z - 1, in which the binary itself says whether it is nonzero."""
    equality = equality_of(entry)
    if equality is None or equality.partner is not None or equality.anchor not in (0, 1):
        return None
    return Switch(equality.variable, [], [], on=1 - int(equality.anchor)) if is_binary(equality.variable) else None


def _has_a_nonzero(entries: list[Any], values: Values) -> bool:
    return any(abs(values.of(entry)) > 0 for entry in entries)


def _add_min_size(added: Formulation, entry: Any, size: float, binary: Any) -> None:
    owner, (lower, upper) = Named(f"min_size of {label(entry)}"), interval_of(entry)
    if lower > -size or upper < size:
        added.require(owner, 0.0, (entry if lower > -size else -entry) - size * binary)
        return
    above = added.binary(lambda values: values.of(entry) > 0)
    below = added.binary(lambda values: values.of(entry) < 0)
    added.require(owner, 0.0, above + below - binary, 0.0)
    positive = added.variable(lambda values: max(values.of(entry), 0.0), 0.0, upper)
    negative = added.variable(lambda values: max(-values.of(entry), 0.0), 0.0, -lower)
    added.require(owner, 0.0, positive - negative - entry, 0.0)
    for part, side in ((positive, above), (negative, below)):
        added.require(owner, 0.0, part - size * side)
        added.switches.append(Switch(side, [part], [0.0]))


def _add_conditional(added: Formulation, row: Row, binary: Any) -> None:
    """Adds the row with a slack that is zero where the binary is 1."""
    if may_be_undefined(row.body):
        row, (least, most) = _on_copies(added, row, binary), (-math.inf, math.inf)
    else:
        least, most = interval_of(row.body)
    lower = min(least - row.lower, 0.0) if row.lower > -math.inf else 0.0
    upper = max(most - row.upper, 0.0) if row.upper < math.inf else 0.0
    if lower < upper:
        slack = added.variable(lambda values: 0.0 if values[binary] == 1 else excess(row, values), lower, upper)
        added.rows.append(replace(row, body=row.body - slack))
        added.switches.append(Switch(binary, [slack], [0.0], on=0))


def _on_copies(added: Formulation, row: Row, binary: Any) -> Row:
    """Returns the row on copies of its variables, which equal them where the binary is 1 and are free elsewhere."""
    copies = {}
    for variable in _free_variables(row.body):
        copies[id(variable)] = added.variable(partial(_where_defined, row, variable), *bounds_of(variable))
        _add_conditional(added, Row(row.constraint, 0.0, copies[id(variable)] - variable, 0.0), binary)
    return replace(row, body=replace_expressions(row.body, copies))


def _where_defined(row: Row, variable: Any, values: Values) -> float:
    return values[variable] if math.isfinite(values.of(row.body)) else math.nan


def _with_free_binaries(added: Formulation) -> list[Switch]:
    """Returns the switches that can move. A fixed one becomes rows."""
    for switch in added.switches:
        if switch.binary.fixed and switch.binary.value != switch.on:
            added.rows += [Row(switch.binary, 0.0, entry, 0.0) for entry in switch.entries]
    return [switch for switch in added.switches if not switch.binary.fixed]


def _integers(compiled: CompiledModel, switches: list[Switch], model: DiscreteModel) -> Integers:
    column_of = {id(variable): column for column, variable in enumerate(compiled.variables)}
    columns = compiled.integer_columns
    number_of = {id(compiled.variables[column]): number for number, column in enumerate(columns.tolist())}
    place_of = {id(entry): at for at, entry in enumerate(compiled.view.counted.entries)}
    links = [
        (place_of[id(entry)], 0.0, number_of[id(switch.binary)], switch.on, False)
        for switch in switches
        for entry in switch.entries
    ]
    # The rows imply these, but a smooth solver does far better with a variable that is held than with a row.
    for switch in model.recognised.switches.values():
        for equality in filter(None, map(equality_of, switch.entries)):
            if equality.partner is None and id(equality.variable) in column_of:
                column = column_of[id(equality.variable)]
                scaled = (equality.anchor - compiled.origin[column]) / compiled.scale[column]
                links.append((column, scaled, number_of[id(switch.binary)], switch.on, True))
    table = np.array(links, dtype=float).reshape(-1, 5).T
    as_arrays = Links(table[0].astype(int), table[1], table[2].astype(int), table[3], table[4] > 0)
    return Integers(columns, compiled.origin[columns], compiled.scale[columns], as_arrays)
