"""The way back from a run on a model with integer variables: the point is judged with those held at their values."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from pyomo.core import BooleanVar, Var
from pyomo.core.staleflag import StaleFlagManager

from ..certificates.given_point import GivenPoint
from ..certificates.judge import Examination, judge
from ..certificates.user_model import UserModel, ValueOf
from ..frontend.compiler.model import CompiledModel
from ..frontend.discrete.elimination import Eliminated
from ..frontend.discrete.formulation import is_added
from ..frontend.discrete.held import held_view
from ..frontend.discrete.mixed import Mixed
from ..frontend.discrete.model import THE_SWITCHES, DiscreteModel
from ..frontend.discrete.values import Values
from ..modeling.names import name_of
from ..modeling.penalties import Penalty
from ..modeling.variables import assign, components_of
from ..modeling.violations import Violation
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.problem import Solution
from ..numerics.threads import WORK_FOR_THREADS, blas_threads
from ..numerics.tolerances import TOLERANCE
from ..options import Options
from ..results.certificate import Certificate
from ..results.optimality import NOT_BEST
from ..results.result import Result
from ..results.terms import TermAnswer
from ..solver.run import Run
from ..solver.subproblems.refit import Refitter
from .answers import WORK_FOR_NEIGHBOURS, any_value, with_certificate
from .assessment import with_bound, with_neighbours
from .integer_neighbours import with_integer_neighbours
from .polishing import Polish
from .refinement import examined
from .suffixes import load_suffixes
from .terms import switch_terms, terms_at
from .unjudged import Unjudged, with_unjudged_point


@dataclass(frozen=True)
class Solved:
    """A run on one of the problems that are made of a model."""

    model: DiscreteModel
    compiled: CompiledModel
    run: Run
    form: Eliminated | Mixed  # the latter owns variables of the compiled model, which Pyomo would otherwise let go

    def values_at(self, x: Array) -> Values:
        """Returns the values of the model's variables, with whole integers and exact zeros."""
        compiled, values = self.compiled, Values(self.compiled.user_values(x))
        for column in compiled.integer_columns.tolist():
            values[compiled.variables[column]] = round(values[compiled.variables[column]]) + 0.0
        on = compiled.problem.indicators_at(x)
        for switch, indicator in self.form.switches if isinstance(self.form, Eliminated) else ():
            values[switch.binary] = float(on[indicator] == switch.on)
        linear = self.model.linear
        for column, capacity in linear.capacities.items():
            values[linear.variables[column]] = capacity.values[int(values[linear.variables[capacity.binary]])]
        for switch in self.model.recognised.switches.values():
            for entry in switch.entries if values[switch.binary] != switch.on else ():
                values.set_to_zero(entry)
        for variable in (*self.model.linear.without_kinks, *self.model.integers):
            if variable not in values and not is_added(variable):
                values[variable] = any_value(variable) if variable.is_continuous() else round(any_value(variable)) + 0.0
        for boolean, binary in self.model.formulation.booleans.values():
            if binary not in values:  # it stands in no row
                values[boolean] = float(bool(boolean.value))
        self.model.formulation.complete(values)
        return values

    def zeros_at(self, x: Array) -> Array:
        """Returns a mask of the model's counted entries that are zero there, which a polish must keep."""
        entries = self.compiled.view.counted.entries
        if isinstance(self.form, Mixed):
            entries = [self.form.written[id(entry)] for entry in entries]
        zeros = {id(entries[at]) for at in np.flatnonzero(x[: len(entries)] == 0).tolist()}
        return np.array([id(entry) in zeros for entry in self.model.view.counted.entries], dtype=bool)


def _with_integers_held(certificate: Certificate, model: DiscreteModel) -> Certificate:
    count = sum(not is_added(variable) for variable in model.integers)
    if not model.integers:
        return certificate
    held = "The integer variables are held at their values" if count else "The logic is held in its present case"
    explanation = certificate.explanation.removesuffix(NOT_BEST)
    ending = certificate.explanation.removeprefix(explanation)
    if certificate.feasible.holds:
        explanation += f" {held}, and every check is about the other variables."
    return replace(certificate, explanation=explanation + ending, integers_held=len(model.integers), alpha_star=None)


def _terms(model: DiscreteModel, given: GivenPoint, values: Values) -> list[TermAnswer]:
    """Returns the user's terms, or the switches where the user has counted nothing."""
    terms = terms_at(given)
    if any(term.name != THE_SWITCHES for term in terms):
        return terms
    if terms and terms[0].limit is not None:  # which is about all switches of entries, and no others
        by_binary = switch_terms(model.recognised.switches.values(), values)
        return [replace(by_binary[0], limit=terms[0].limit)] if len(by_binary) == 1 else by_binary or terms
    return switch_terms([*model.recognised.switches.values(), *model.row_switches], values) or terms


def certify_discrete(
    model: DiscreteModel, value_of: ValueOf, zero_tolerance: float, refine: bool, penalty: Penalty
) -> Certificate:
    given = ((variable, value_of(variable)) for variable in components_of(model.view.model, (Var, BooleanVar)))
    values = Values((variable, float(number)) for variable, number in given if number is not None)
    for boolean, binary in model.formulation.booleans.values():
        if binary not in values and not math.isnan(values[boolean]):
            values[binary] = values[boolean]
    model.formulation.complete(values)
    frame = UserModel(held_view(model, values))
    x = frame.vector(lambda variable: values.by_id.get(id(variable)))
    held = frame.integers[abs(x - frame.lower)[frame.integers] <= TOLERANCE]
    x[held] = frame.lower[held]
    are_whole = len(held) == len(frame.integers)  # no refinement may excuse a fraction
    examination = examined(frame, x, zero_tolerance, refine and are_whole)
    certificate = replace(judge(examination, penalty), terms=_terms(model, examination.given, values))
    return replace(_with_integers_held(certificate, model), about_bound="with integer variables, only solve gives one")


class DiscreteAnswers:
    def __init__(self, model: DiscreteModel, options: Options, clock: Clock) -> None:
        self._model, self._options, self._clock = model, options, clock
        self._named: dict[str, object] = {}  # the variables of the last point, as is the next
        self.indicators_on = np.zeros(0, dtype=bool)

    @cached_property
    def _overtime(self) -> Clock:
        return self._clock.overtime().or_share(self._clock.elapsed)

    def _examination(self, solved: Solved, x: Array, to_stationarity: bool = False) -> Examination:
        values = solved.values_at(x)
        frame = UserModel(held_view(solved.model, values)).within(self._overtime)
        vector = frame.vector(lambda variable: values[variable] if variable in values else any_value(variable))
        return Polish(self._clock.or_share(self._clock.elapsed), to_stationarity).of(frame, vector, solved.zeros_at(x))

    def _variables(self, values: Values) -> dict[str, float]:
        """Returns the values by name, those of Boolean variables as 0 or 1."""
        for boolean, binary in self._model.formulation.booleans.values():
            values[boolean] = values[binary]
        own = (
            variable
            for variable in values.variables.values()
            if not is_added(variable) and not isinstance(variable, Violation)
        )
        self._named = {name_of(variable): variable for variable in own}
        return {name: values[variable] for name, variable in self._named.items()}

    def _with_point(self, result: Result, solved: Solved, solution: Solution) -> Result:
        compiled, run = solved.compiled, solved.run
        self._clock.activity.phase = "certificate"
        with blas_threads(compiled.problem.nlp.tape.work < WORK_FOR_THREADS):
            examination = self._examination(solved, solution.x, to_stationarity=True)
            certificate = _with_integers_held(judge(examination, self._options.p), self._model)
            if certificate.feasible.holds is not False:
                certificate = with_bound(certificate, compiled, run.bound, run.about_bound)
            given, values = examination.given, solved.values_at(solution.x)
            self.indicators_on = given.on
            for variable, number in zip(given.user_model.functions.variables, (given.x + 0.0).tolist(), strict=True):
                values[variable] = number
            certificate = replace(certificate, terms=_terms(self._model, given, values))
            if certificate.feasible.holds:
                certificate = self._with_neighbours(certificate, solved, solution)
        return with_certificate(result, certificate, given, self._variables(values), solution.found_by, self._clock)

    def _with_neighbours(self, certificate: Certificate, solved: Solved, solution: Solution) -> Certificate:
        form, compiled = solved.form, solved.compiled
        if isinstance(form, Mixed):
            return with_integer_neighbours(certificate, self._model, form, solution, solved.run.is_closed, self._clock)
        return with_neighbours(
            certificate,
            compiled,
            Refitter.of(compiled.problem, self._clock),
            solution,
            examine=partial(self._examination, solved),
            work=WORK_FOR_NEIGHBOURS,
            with_swaps=False,
            own_costs=form.own_costs / compiled.scales.objective,
        )

    def result(self, solved: Solved, result: Result) -> Result:
        """Returns the result with the best of the run's solutions that the model itself accepts."""
        with suppress(MemoryError):
            return self._judged(solved, result)
        return with_unjudged_point(result, solved.compiled, solved.run, self._unjudged(solved))

    def _unjudged(self, solved: Solved) -> Unjudged:
        counted, x = self._model.view.counted, solved.run.solutions[0].x
        values = solved.values_at(x)
        is_nonzero = ~solved.zeros_at(x) & np.array([values.of(entry) != 0 for entry in counted.entries], dtype=bool)
        on = counted.counting.per_indicator(is_nonzero) > 0
        on[list(counted.binaries)] = [values[binary] == 1 for binary in counted.binaries.values()]
        self.indicators_on = on
        return Unjudged(counted, values, is_nonzero, on, self._variables(values))

    def _judged(self, solved: Solved, result: Result) -> Result:
        rejected = None
        for solution in solved.run.solutions:
            if (with_point := self._with_point(result, solved, solution)).certificate is not None:
                return with_point
            rejected = rejected or with_point
        bound = None if solved.run.bound is None else solved.compiled.user_objective(solved.run.bound)
        return rejected or replace(result, bound=bound)

    def load(self, result: Result) -> None:
        StaleFlagManager.mark_all_as_stale()
        for name, variable in self._named.items():
            assign(variable, result.variables[name])
        StaleFlagManager.mark_all_as_stale(delayed=True)
        load_suffixes(self._model.view.model, result)
