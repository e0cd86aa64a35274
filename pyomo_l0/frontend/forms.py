"""The forms of a model. Each is a problem on arrays, with the maps between its points and the user's variables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..modeling.variables import any_value
from ..modeling.view import ModelView
from ..numerics.arrays import Array
from ..numerics.problem import SparsityStructure
from .compiler.model import CompiledModel
from .compiler.values import Values
from .discrete.elimination import Eliminated, eliminated
from .discrete.formulation import is_added
from .discrete.mixed import Mixed
from .discrete.model import DiscreteModel


@dataclass(frozen=True)
class Form(ABC):
    compiled: CompiledModel

    @abstractmethod
    def to_user(self, x: Array) -> Values:
        """Returns the values of the model's variables at a scaled point, with whole integers and exact zeros."""

    @abstractmethod
    def zeros_at(self, x: Array) -> Array:
        """Returns a mask of the user's counted entries that are zero at a scaled point."""

    @abstractmethod
    def recounted(self, sparsity: SparsityStructure) -> Form:
        """Returns the form with other right-hand sides of its cardinality constraints, without a new reading."""

    def from_user(self, values: Values) -> Array:
        """Returns the scaled point at these values. A variable without a value keeps its start."""
        compiled = self.compiled
        x = compiled.scaled_values(compiled.view.counted.entries, values.of)
        return np.where(np.isnan(x), compiled.problem.start, x)

    def starting_at(self, values: Values) -> Form:
        problem = replace(self.compiled.problem, start=self.from_user(values))
        return replace(self, compiled=replace(self.compiled, problem=problem))

    def user_objective(self, scaled: float) -> float:
        return self.compiled.user_objective(scaled)

    @property
    def costs_of_binaries(self) -> Array | None:
        """The part of each indicator's scaled cost that the user wrote into the objective."""
        return None


@dataclass(frozen=True)
class ContinuousForm(Form):
    """A model without integer variables, as it was written."""

    def __post_init__(self) -> None:
        if len(self.compiled.integer_columns):
            name = self.compiled.variables[self.compiled.integer_columns[0]].name
            raise ModelError(f"{name} is an integer variable that belongs to another model")

    def to_user(self, x: Array) -> Values:
        return Values(self.compiled.user_values(x))

    def zeros_at(self, x: Array) -> Array:
        return x[: self.compiled.problem.entries] == 0

    def recounted(self, sparsity: SparsityStructure) -> ContinuousForm:
        return ContinuousForm(self.compiled.recounted(sparsity))


@dataclass(frozen=True)
class SwitchedForm(Form):
    """A continuous problem, in which a counted entry or group takes the place of each binary."""

    model: DiscreteModel
    elimination: Eliminated

    def to_user(self, x: Array) -> Values:
        values = Values(self.compiled.user_values(x))
        on = self.compiled.problem.indicators_at(x)
        for switch, indicator in self.elimination.switches:
            values[switch.binary] = float(on[indicator] == switch.on)
        return _completed(self.model, values)

    def zeros_at(self, x: Array) -> Array:
        return _zeros_among(self.model.view, self.compiled.view.counted.entries, x)

    def recounted(self, sparsity: SparsityStructure) -> SwitchedForm:
        model = self.model.recounted(sparsity)
        elimination = eliminated(model)
        assert elimination is not None
        return SwitchedForm(self.compiled.recounted(elimination.view.counted.sparsity), model, elimination)

    @property
    def costs_of_binaries(self) -> Array:
        return self.elimination.own_costs / self.compiled.scales.objective


@dataclass(frozen=True)
class MixedIntegerForm(Form):
    """A problem with integer variables, in which a binary takes the place of each counted entry or group."""

    model: DiscreteModel
    mixed: Mixed  # keeps the auxiliary variables of the compiled model alive

    def to_user(self, x: Array) -> Values:
        compiled, values = self.compiled, Values(self.compiled.user_values(x))
        for column in compiled.integer_columns.tolist():
            values[compiled.variables[column]] = round(values[compiled.variables[column]]) + 0.0
        return _completed(self.model, values)

    def from_user(self, values: Values) -> Array:
        values = values.copy()
        self.model.formulation.complete(values)
        self.mixed.added.complete(values)
        return super().from_user(values)

    def zeros_at(self, x: Array) -> Array:
        entries = [self.mixed.written[id(entry)] for entry in self.compiled.view.counted.entries]
        return _zeros_among(self.model.view, entries, x)

    def recounted(self, sparsity: SparsityStructure) -> MixedIntegerForm:
        compiled, nlp = self.compiled, self.compiled.problem.nlp
        number_of = {id(row.constraint): number for number, row in enumerate(compiled.view.rows)}
        rows = [number_of[id(owner)] for owner in self.mixed.cardinality_constraints]
        row_upper = nlp.row_upper.copy()
        change = sparsity.rows.most - self.model.view.counted.sparsity.rows.most
        row_upper[rows] += change / compiled.scales.rows[rows]
        problem = replace(compiled.problem, nlp=replace(nlp, row_upper=row_upper))
        return MixedIntegerForm(replace(compiled, problem=problem), self.model.recounted(sparsity), self.mixed)


def _zeros_among(view: ModelView, entries: list[object], x: Array) -> Array:
    """Returns a mask of the view's entries that are zero, where x begins with the values of `entries`."""
    zeros = {id(entries[at]) for at in np.flatnonzero(x[: len(entries)] == 0).tolist()}
    return np.array([id(entry) in zeros for entry in view.counted.entries], dtype=bool)


def _completed(model: DiscreteModel, values: Values) -> Values:
    """Gives a value to each variable that a form has left out, and makes what is switched off exactly zero."""
    linear = model.linear
    for column, capacity in linear.capacities.items():
        values[linear.variables[column]] = capacity.values[int(values[linear.variables[capacity.binary]])]
    for switch in model.recognised.switches.values():
        if values[switch.binary] != switch.on:
            for entry in switch.entries:
                values.set_to_zero(entry)
    for variable in (*linear.without_epigraph_variables, *model.integers):
        if variable not in values and not is_added(variable):
            values[variable] = any_value(variable) if variable.is_continuous() else round(any_value(variable)) + 0.0
    for boolean, binary in model.formulation.booleans.values():
        if binary not in values:  # the binary occurs in no constraint
            values[boolean] = float(bool(boolean.value))
    model.formulation.complete(values)
    for boolean, binary in model.formulation.booleans.values():
        values[boolean] = values[binary]
    return values
