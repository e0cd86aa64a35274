"""The way back from a run on arrays: its certificate, its Result, and the values in the user's model."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from pyomo.core import Suffix

from ..certificates.derivatives import ModelFunctions
from ..certificates.judge import ValueOf, judge
from ..compiler.model import CompiledModel
from ..modeling.counted import label
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.problem import Counting
from ..numerics.threads import WORK_FOR_THREADS, blas_threads
from ..penalty.algorithm import Record
from ..results.certificate import Certificate, finite_or_none, name_list
from ..results.result import Iteration, Result
from ..results.status import Status
from .options import Options
from .run import Run

# Iterates whose residuals a certificate shows. Each needs multipliers, so a large model shows none.
_ITERATES_SHOWN, _MOST_WORK_FOR_ITERATES, _MOST_ROWS_FOR_ITERATES = 6, 1e6, 500


def iteration_of(compiled: CompiledModel, number: int, record: Record) -> Iteration:
    return Iteration(
        iteration=number,
        alpha=record.alpha,
        tolerance=record.tolerance,
        objective=finite_or_none(compiled.user_objective(record.value)),
        smooth_objective=finite_or_none(compiled.user_objective(record.smooth)),
        nonzeros=record.nonzeros,
        complementarity=record.complementarity,
        inner_iterations=record.inner_iterations,
    )


class Answers:
    def __init__(self, compiled: CompiledModel, options: Options, clock: Clock) -> None:
        self.compiled, self.options, self.clock = compiled, options, clock

    @cached_property
    def _functions(self) -> ModelFunctions:
        return ModelFunctions(self.compiled.view)

    def _value_of(self, x: Array) -> ValueOf:
        values = {id(variable): number for variable, number in self.compiled.user_values(x)}
        # A variable that the compiler never saw has only zero coefficients, so any value serves.
        return lambda variable: values.get(id(variable), variable.value or 0.0)

    def _certificate(self, x: Array, records: list[Record], counting: Counting) -> Certificate:
        nlp = self.compiled.problem.nlp
        affordable = nlp.tape.work < _MOST_WORK_FOR_ITERATES and nlp.rows < _MOST_ROWS_FOR_ITERATES
        places = np.linspace(0, len(records) - 1, _ITERATES_SHOWN if affordable and records else 0)
        iterates = [self._value_of(records[at].x) for at in sorted({round(at) for at in places})]
        view = self.compiled.view.recounted(counting)
        with blas_threads(nlp.tape.work < WORK_FOR_THREADS):
            return judge(view, self._functions, self._value_of(x), self.options.p, exact=True, iterates=iterates)

    def result(self, run: Run, counting: Counting) -> Result:
        """The objective, the count and feasibility come from the user's own model, by way of the certificate."""
        compiled = self.compiled
        result = Result(run.status, run.message, engine=run.engine, options=self.options.described())
        result.history = [iteration_of(compiled, number, record) for number, record in enumerate(run.records, start=1)]
        if run.nearest is not None and (violated := self._certificate(run.nearest, [], counting).feasible.witness):
            result.message += f" Violated there: {name_list(list(violated))}."
        certificate = None if run.fit is None else self._certificate(run.fit.x, run.records, counting)
        if certificate is not None and not certificate.feasible.holds:
            result.status = Status.FAILED
            result.message = f"The solver's point is not feasible for the model itself ({certificate.feasible.reason})."
        elif certificate is not None and run.fit is not None:
            result.certificate, result.nonzeros = certificate, certificate.nonzeros
            result.objective, result.smooth_objective = certificate.objective, certificate.smooth_objective
            entries, candidates = compiled.view.counted.entries, np.flatnonzero(run.fit.x[: compiled.problem.entries])
            result.support = [entries[at] for at in candidates if label(entries[at]) in certificate.support]
            result.variables = {variable.name: number for variable, number in compiled.user_values(run.fit.x)}
            result.search_gain = run.search_gain * compiled.scales.objective
        if run.bound is not None:
            result.bound = compiled.user_objective(run.bound)
        if result.bound is not None and result.objective is not None:
            distance = max(0.0, compiled.view.sign * (result.objective - result.bound))
            result.bound = result.objective - compiled.view.sign * distance
            result.gap = distance / (abs(result.objective) or compiled.scales.objective)
        result.seconds = self.clock.elapsed
        return result

    def load(self, x: Array, certificate: Certificate) -> None:
        view = self.compiled.view
        for variable, number in self.compiled.user_values(x):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        dual = view.model.component("dual")
        if isinstance(dual, Suffix) and dual.active and dual.import_enabled():
            dual.clear()
            if certificate.s_stationary.holds:
                dual.update((row.constraint, certificate.multipliers[row.constraint.name]) for row in view.rows)
