"""A model as a scaled problem on arrays, with the way back to the user's variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Any as AnyIndex
from pyomo.core import ConcreteModel, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ...errors import ModelError
from ...modeling.big_m import interval_of
from ...modeling.counted import label
from ...modeling.exact_zeros import equality_of
from ...modeling.nonsmooth import without_nonsmooth_terms
from ...modeling.variables import discrete_among, starting_value
from ...modeling.view import ModelView, fixed_outside_bounds
from ...modeling.violations import Violation
from ...numerics.arrays import Array, max_abs
from ...numerics.magnitudes import row_terms
from ...numerics.nlp import Nlp, UserUnits
from ...numerics.problem import Problem, Solution, SparsityStructure
from ...numerics.tape import STEEP, Affine, Tape
from ...numerics.tolerances import ROUNDING, TOLERANCE, allowed_violation
from .expression_reader import AffineForm, NonsmoothError, Reader
from .graph import assemble
from .norm_limits import with_plain_norm_limits
from .offsets import find_offsets
from .scaling import Scales, choose_scales, hidden_effect
from .starting_point import starting_point, with_epigraph_values
from .violations import tighten_violations

_PLAN_SHARE = 0.1  # of the tolerance: more than IPOPT leaves, and little enough that a certificate still agrees


@dataclass
class CompiledModel:
    """Variable j of the model is origin[j] + scale[j] * x[j]. A counted expression has a variable of its own."""

    view: ModelView
    problem: Problem
    scales: Scales
    variables: list[VarData]
    stand_ins: BlockData  # a model that holds the variables of counted expressions
    origin: Array
    scale: Array
    bounds: tuple[Array, Array]
    constant: float  # of the objective, which the problem leaves out so that it hides no small gain

    def is_stand_in(self, variable: VarData) -> bool:
        return variable.parent_block() is self.stand_ins

    @cached_property
    def user_columns(self) -> Array:
        """The columns of the variables that the user wrote."""
        is_own = [not self.is_stand_in(v) and not self.view.is_epigraph_variable(v) for v in self.variables]
        return np.flatnonzero(is_own)

    @cached_property
    def integer_columns(self) -> Array:
        integers = set(map(id, discrete_among(self.variables)))
        return np.flatnonzero([id(variable) in integers for variable in self.variables] if integers else [])

    def known_bounds(self) -> tuple[Array, Array]:
        """Returns the problem's bounds, with those of each counted expression from interval arithmetic."""
        lower, upper = self.problem.nlp.lower.copy(), self.problem.nlp.upper.copy()
        for at, entry in enumerate(self.view.counted.entries):
            if self.is_stand_in(self.variables[at]) or (
                isinstance(entry, Violation) and upper[at] - lower[at] == np.inf
            ):
                lower[at], upper[at] = np.array(interval_of(entry)) / self.scale[at]
        return lower, upper

    def user_values(self, x: Array) -> list[tuple[Any, float]]:
        variables = [self.variables[column] for column in self.user_columns.tolist()]
        return list(zip(variables, self.unscaled(x)[self.user_columns].tolist(), strict=True))

    def view_values(self, x: Array) -> list[tuple[Any, float]]:
        pairs = zip(self.variables, self.unscaled(x).tolist(), strict=True)
        return [(variable, number) for variable, number in pairs if not self.is_stand_in(variable)]

    def unscaled(self, x: Array) -> Array:
        """Returns x in the user's units, exactly on the bounds that x is on."""
        lower, upper = self.bounds
        values = np.clip(self.origin + self.scale * x, lower, upper) + 0.0  # + 0.0 turns -0.0 into 0.0
        for bound in (lower, upper):
            values = np.where(x == (bound - self.origin) / self.scale, bound, values)
        return values

    def scaled_values(self, entries: list[Any], value_of: Callable[[Any], float]) -> Array:
        """Returns the x of these values, undoing `view_values`. A stand-in takes the value of its entry."""
        values = [value_of(entries[at] if self.is_stand_in(v) else v) for at, v in enumerate(self.variables)]
        return self.problem.nlp.clip((np.array(values) - self.origin) / self.scale)

    def recounted(self, sparsity: SparsityStructure) -> CompiledModel:
        """Returns the model with other weights and cardinality constraints, which are given in the user's units."""
        scaled = replace(sparsity, cost=sparsity.cost / self.scales.objective, min_size=self.problem.sparsity.min_size)
        return replace(self, view=self.view.recounted(sparsity), problem=replace(self.problem, sparsity=scaled))

    def user_objective(self, scaled: float) -> float:
        return self.view.sign * (self.scales.objective * scaled + self.constant)

    def scaled_objective(self, value: float) -> float:
        return (self.view.sign * value - self.constant) / self.scales.objective


def _entry_columns(entries: list[Any], stand_ins: BlockData) -> tuple[list[Any], Array, Array]:
    """Returns for each entry a variable v, an anchor and a factor, with entry = factor * (v - anchor)."""
    first_place = {id(entry): at for at, entry in reversed(list(enumerate(entries)))}
    taken = set(first_place)
    variables, anchors, factors = list(entries), np.zeros(len(entries)), np.ones(len(entries))
    scout = Reader([])
    for at, entry in enumerate(entries):
        if entry.is_variable_type():
            if first_place[id(entry)] < at:
                variables[at] = stand_ins.value_of[at]
            continue
        form = scout.form(entry, "a counted expression")
        single = len(form.symbols) == 1 and form.factors[0] != 0
        variable = scout.variable_of(form.symbols[0]) if single else None
        if variable is None or id(variable) in taken:
            variables[at] = stand_ins.value_of[at]
        else:
            taken.add(id(variable))
            equality = equality_of(entry)
            variables[at], factors[at] = variable, form.factors[0]
            anchors[at] = -form.offset / form.factors[0] if equality is None else equality.anchor
    return variables, anchors, factors


def _defined_start(view: ModelView, tape: Tape, given: Array, lower: Array, upper: Array) -> Array:
    start = starting_point(tape, given, lower, upper)
    undefined = np.flatnonzero(~np.isfinite(tape.at(start).values))
    if len(undefined):
        owners = [view.objective, *(row.constraint for row in view.rows)]
        name = owners[undefined[0]].name if undefined[0] < len(owners) else "a counted expression"
        raise ModelError(
            f"{name} is undefined at the start and at every point tried; give its variables starting values"
        )
    return start


def _accepting_the_plan(nlp: Nlp, plan: Array, anchored: Array, sizes: Array) -> Nlp:
    """Returns the problem with the rows and anchors' bounds that the plan misses by a solver's error moved to it.

    A plan in use is rarely exact. Otherwise it would take a counted change to mend its last digits.
    """
    point, sizes = nlp.tape.at(plan), np.minimum(np.maximum(abs(plan), sizes), 1.0)
    excess = nlp.excess(point.values)
    allowed = _PLAN_SHARE * allowed_violation(row_terms(point.jacobian(), sizes)[1:], 1.0)
    excess = np.where(abs(excess) <= allowed, excess, 0.0)
    is_range = nlp.row_lower < nlp.row_upper
    near = anchored[abs(plan - nlp.clip(plan))[anchored] <= _PLAN_SHARE * TOLERANCE * max_abs(sizes[anchored])]
    lower, upper = nlp.lower.copy(), nlp.upper.copy()
    lower[near], upper[near] = np.minimum(lower, plan)[near], np.maximum(upper, plan)[near]
    row_lower = nlp.row_lower + np.where(is_range & (excess > 0), 0.0, excess)
    row_upper = nlp.row_upper + np.where(is_range & (excess < 0), 0.0, excess)
    return replace(nlp, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def compile_model(
    view: ModelView,
    around: Mapping[int, float] | None = None,
    offsets: bool = False,
    start: Mapping[int, float] | None = None,
    largest_objective_scale: float = math.inf,
    effect: float = 0.0,
) -> CompiledModel:
    """Compiles the view. `around` holds values by variable id, which replace the start and set the scales.

    With `offsets`, the magnitudes of these values say nothing about the variables' sizes. An `effect` on the objective
    is one that the scales must resolve.
    `start` only replaces the start.
    """
    values = around or start or {}
    with suppress(NonsmoothError):  # a smooth model is read once, and never searched for kinks
        return _compile_smooth(view, around, offsets, values, largest_objective_scale, effect)
    return _compile_smooth(without_nonsmooth_terms(view), around, offsets, values, largest_objective_scale, effect)


def rescaled_for_hidden_entries(compiled: CompiledModel, solution: Solution) -> CompiledModel | None:
    """Returns the model with scales for the other entries, if a few dwarf them at this solution, and otherwise None."""
    effect = hidden_effect(compiled.problem, solution)
    if not effect:
        return None
    values = {id(variable): value for variable, value in compiled.user_values(solution.x)}
    return compile_model(compiled.view.as_written, around=values, effect=effect * compiled.scales.objective)


def _new_stand_ins() -> BlockData:
    stand_ins = ConcreteModel()
    stand_ins.value_of = Var(AnyIndex, dense=False)
    return stand_ins


class TapeOfAModel(NamedTuple):
    tape: Tape
    constant: float  # of the objective
    variables: list[VarData]
    column_of: dict[int, int]


def read(view: ModelView, leading: list[VarData], defined: list[int]) -> TapeOfAModel:
    """Reads the view into a tape, whose last rows tie each entry in `defined` to its stand-in."""
    reader, entries = Reader(leading), view.counted.entries
    with PauseGC():  # it would run again and again over the forms that are made here
        objective = AffineForm().add(reader.form(view.objective_expression, view.objective), view.sign)
        constant, objective.offset = objective.offset, 0.0
        outputs = [reader.row(objective), *(reader.row(reader.form(row.body, row.constraint)) for row in view.rows)]
        for at in defined:
            form = reader.form(entries[at], label(entries[at]))
            outputs.append(reader.row(form.add(reader.form(leading[at], ""), -1.0)))
    reading = TapeOfAModel(assemble(reader.graph, outputs), constant, reader.variables, reader.column)
    return _without_held(view, reading, len(leading))


def _without_held(view: ModelView, reading: TapeOfAModel, leading: int) -> TapeOfAModel:
    """Takes out the columns, beyond the leading ones, that the view's own bounds hold at one value."""
    held = {key: lower for key, (lower, upper) in view.bounds.items() if lower == upper}
    kept = [at for at, variable in enumerate(reading.variables) if at < leading or id(variable) not in held]
    if len(kept) == len(reading.variables):
        return reading
    values = np.array([held.get(id(variable), 0.0) for variable in reading.variables])
    variables = [reading.variables[at] for at in kept]
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    return TapeOfAModel(
        reading.tape.restricted(np.array(kept, dtype=int), values), reading.constant, variables, column_of
    )


def _without_constant(nlp: Nlp) -> tuple[Nlp, float]:
    """Takes the constant out of the objective, and returns it too."""
    outputs = nlp.tape.outputs
    tape = replace(nlp.tape, outputs=Affine(outputs.parts, np.append(0.0, outputs.offset[1:])))
    return replace(nlp, tape=tape), float(outputs.offset[0])


def _compile_smooth(
    view: ModelView,
    around: Mapping[int, float] | None,
    offsets: bool,
    values: Mapping[int, float],
    largest_objective_scale: float,
    effect: float,
) -> CompiledModel:
    entries, sparsity = view.counted.entries, view.counted.sparsity
    stand_ins = _new_stand_ins()
    leading, anchors, factors = _entry_columns(entries, stand_ins)
    defined = [at for at, variable in enumerate(leading) if variable.parent_block() is stand_ins]

    tape, constant, variables, column_of = read(view, leading, defined)
    lower, upper = view.bounds_of_all(variables)
    row_lower = np.array([row.lower for row in view.rows] + [0.0] * len(defined), dtype=float)
    row_upper = np.array([row.upper for row in view.rows] + [0.0] * len(defined), dtype=float)

    given = [values[id(v)] if id(v) in values else starting_value(v) for v in variables]
    start = with_epigraph_values(view, tape, column_of, np.array(given), lower, upper)
    start = _defined_start(view, tape, start, lower, np.maximum(lower, upper))
    if view.counted.violations:
        columns = np.array([column_of[id(violation)] for violation in view.counted.violations])
        tighten_violations(tape, columns, (row_lower, row_upper), start, (lower, upper))
    if defined:
        start[defined] += tape.at(start).values[-len(defined) :]
    units = UserUnits(np.ones(len(variables)), np.ones(len(row_lower)), np.zeros(len(row_lower)))
    nlp = with_plain_norm_limits(Nlp(tape, lower, upper, row_lower, row_upper, units))
    others = len(variables) - len(entries)
    origin, unit = np.append(anchors, np.zeros(others)), np.append(1 / factors, np.ones(others))
    anchored = nlp.in_new_units(origin, unit)
    has_offset, centre = find_offsets(anchored, sparsity, (start - origin) / unit, origin / unit)
    centre = np.where(has_offset, origin + unit * centre, start)
    start = np.where(np.isnan(given) & [v.__class__ is not Violation for v in variables], centre, start)
    magnitudes = np.where(has_offset | offsets, 0.0, abs(start / unit))
    scales = choose_scales(anchored, sparsity, (centre - origin) / unit, magnitudes, effect)
    scales.objective = min(scales.objective, largest_objective_scale)
    del anchored
    is_centred = (np.arange(len(start)) >= len(entries)) & (has_offset | scales.centred)
    if around is not None:
        nlp = _accepting_the_plan(nlp, start, np.zeros(0, dtype=int), sizes=np.zeros(len(start)))
    elif origin.any() or defined:
        # An anchor can be what a solver has left of a zero, and then says nothing about its variable's size.
        sizes = abs(unit) * scales.variables * (origin != 0)
        nlp = _accepting_the_plan(nlp, np.where(origin != 0, origin, start), np.flatnonzero(origin), sizes)
    bounds = nlp.lower, nlp.upper

    scale = unit * scales.variables
    origin = np.where(is_centred, centre, origin)
    # An anchor times a big M may be rounded in the tape, or exact. A second attempt takes it to be exact.
    rounded = abs(origin) if around is None else abs(origin) * is_centred
    rounding = ROUNDING * row_terms(tape.at(start).jacobian(), rounded)[1:] if rounded.any() else units.rounding
    nlp = replace(nlp, user_units=replace(units, rounding=np.where(rounding < STEEP * ROUNDING, rounding, 0.0)))
    del tape  # so that no more than two copies of the data are held
    nlp, shift_of_objective = _without_constant(nlp.in_new_units(origin, scale))
    constant += shift_of_objective
    nlp = nlp.with_outputs_times(1 / np.append(scales.objective, scales.rows))
    scaled = replace(
        sparsity, cost=sparsity.cost / scales.objective, min_size=sparsity.min_size / scales.variables[: len(entries)]
    )
    problem = Problem(nlp, scaled, (start - origin) / scale, constant / scales.objective)
    problem.has_dominant_entries = effect > 0
    return CompiledModel(view, problem, scales, variables, stand_ins, origin, scale, bounds, constant)


def contradiction(compiled: CompiledModel) -> str | None:
    """Returns a reason for infeasibility that needs no solver, or None."""
    problem, rows = compiled.problem, compiled.view.rows
    nlp = problem.nlp
    for name in fixed_outside_bounds(compiled.view.as_written):
        return f"{name} is fixed outside its bounds"
    for column in np.flatnonzero((nlp.lower > nlp.upper) | (nlp.lower == math.inf) | (nlp.upper == -math.inf)):
        return f"the bounds of {compiled.variables[column].name} leave no value"
    for row in np.flatnonzero(
        (nlp.row_lower > nlp.row_upper) | (nlp.row_lower == math.inf) | (nlp.row_upper == -math.inf)
    ):
        return f"the bounds of {rows[row].constraint.name} leave no value"
    for entry in np.flatnonzero((problem.always_on & problem.never_on)[problem.sparsity.indicator_of]):
        return f"the bounds of {label(compiled.view.counted.entries[entry])} allow neither 0 nor its min_size"
    if not problem.sparsity.is_filled_by(~problem.never_on):
        return "fewer than min_nonzeros counted variables can reach their min_size within their bounds"
    if not problem.sparsity.has_room_for(problem.always_on):
        return "more than max_nonzeros counted variables are fixed or bounded away from 0"
    return None
