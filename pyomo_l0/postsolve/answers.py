"""The way back from a run on arrays: its certificate, its Result, and the values in the user's model."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from ..certificates.given_point import GivenPoint
from ..certificates.judge import Examination, judge
from ..certificates.recession import NOT_ATTAINED
from ..certificates.user_model import UserModel
from ..frontend.compiler.model import CompiledModel
from ..frontend.discrete.values import Values
from ..modeling.matrix_constraint import MatrixConstraint
from ..modeling.names import name_list, name_of, names_of
from ..modeling.variables import bounds_of
from ..modeling.violations import Violation
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.problem import Counting, Solution
from ..numerics.threads import WORK_FOR_THREADS, blas_threads
from ..numerics.tolerances import TOLERANCE
from ..options import Options
from ..results.certificate import Certificate, finite_or_none
from ..results.result import Iteration, Result
from ..results.status import Status
from ..results.violated_rows import ViolatedRows
from ..solver.penalty.algorithm import Record
from ..solver.run import LoopRun, Run
from ..solver.subproblems.refit import Refitter
from .assessment import with_all_needed, with_bound, with_neighbours
from .conflicts import with_conflict
from .memory import Memory
from .polishing import Polish
from .suffixes import load_suffixes
from .terms import terms_at
from .unjudged import Unjudged, with_unjudged_point

# Iterates whose residuals a certificate shows. Each needs multipliers, so a large model shows fewer, or none.
_ITERATES_SHOWN, _WORK_FOR_ITERATES, _ROWS_CUBED_PER_WORK = 6, 2.5e5, 20
WORK_FOR_NEIGHBOURS = 500.0  # a twentieth of a second


def iteration_of(in_user_units: Callable[[float], float], record: Record) -> Iteration:
    return Iteration(
        iteration=record.number,
        alpha=record.alpha,
        tolerance=record.tolerance,
        objective=finite_or_none(in_user_units(record.value)),
        smooth_objective=finite_or_none(in_user_units(record.smooth)),
        nonzeros=record.nonzeros,
        complementarity=record.complementarity,
        inner_iterations=record.inner_iterations,
    )


def with_the_loop(result: Result, loop: LoopRun | None, in_user_units: Callable[[float], float]) -> Result:
    """Returns the result with the history and the settings of the penalty loop, if that has run."""
    if loop is None:
        return result
    return replace(
        result,
        engine=result.engine or loop.engine,
        history=[iteration_of(in_user_units, record) for record in loop.records],
        alpha0=loop.alpha0,
        beta=loop.beta,
        loop_solver=loop.solver,
    )


def without_a_point(compiled: CompiledModel, run: Run, options: Options, clock: Clock) -> Result:
    """Returns a result with all that a run says apart from its solutions."""
    verdict = run.verdict
    result = Result(
        verdict.status,
        verdict.message,
        engine=run.library,
        options=options.described(),
        is_proven=verdict.is_proven,
        stopped_by=clock.stopped_by if verdict.status is Status.LIMIT else None,
    )
    result = with_the_loop(result, run.loop, compiled.user_objective)
    return with_conflict(result, compiled, clock) if verdict.status is Status.INFEASIBLE else result


def with_certificate(
    result: Result,
    certificate: Certificate,
    given: GivenPoint,
    variables: dict[str, float],
    found_by: str,
    clock: Clock,
) -> Result:
    """Returns the result with the judged point, or with the reason why the model itself rejects that."""
    feasible = certificate.feasible
    if feasible.holds is False:
        message = f"The solver's point is not feasible for the model itself ({feasible.reason})."
        if result.status is Status.LIMIT:
            return replace(result, message=f"Stopped by {clock.cause}. {message}", search_gain=0.0)
        return replace(result, status=Status.FAILED, message=message, search_gain=0.0)
    doubt = "" if feasible.holds else f" It meets the constraints only nearly ({feasible.reason})."
    doubt += f" But {NOT_ATTAINED}." * (certificate.s_stationary.reason == NOT_ATTAINED)
    return replace(
        result,
        message=result.message + doubt,
        found_by=found_by,
        objective=certificate.objective,
        smooth_objective=certificate.smooth_objective,
        nonzeros=certificate.nonzeros,
        support=given.user_model.view.counted.distinct(~given.zero),
        variables=variables,
        violated=_violated(given) if given.user_model.view.counted.violations else None,
        violated_rows=_violated_rows(given) or None,
        certificate=replace(certificate, terms=terms_at(given)) if certificate.terms is None else certificate,
        bound=certificate.bound,
        gap=certificate.gap,
        _model=None if given.zero.all() else given.user_model.view.model.model(),
    )


def _violated(given: GivenPoint) -> dict[str, float]:
    entries, rows = given.user_model.counted_rows
    pairs = zip(rows.tolist(), given.entry_values[entries].tolist(), strict=True)
    return {given.user_model.row_names[row]: abs(excess) for row, excess in pairs if excess}


def _violated_rows(given: GivenPoint) -> dict[str, ViolatedRows]:
    """Returns the violated rows of each counted MatrixConstraint."""
    found: dict[str, list[tuple[int, float]]] = {}
    for entry in given.user_model.counted_rows[0].tolist():
        row, amount = given.user_model.view.counted.entries[entry].counted_row, abs(given.entry_values[entry])
        if isinstance(owner := row.parent_component(), MatrixConstraint):
            found.setdefault(owner.name, []).extend([(row.index(), amount)] if amount else [])
    return {name: ViolatedRows.of_pairs(sorted(set(pairs))) for name, pairs in found.items()}


def any_value(variable: VarData) -> float:
    """Returns a value for a fixed variable, or for one whose coefficients are all zero."""
    lower, upper = bounds_of(variable)
    return min(max(variable.value or 0.0, lower), upper)


class Answers:
    def __init__(self, compiled: CompiledModel, options: Options, clock: Clock, memory: Memory | None = None) -> None:
        self.compiled, self.options, self.clock, self._memory = compiled, options, clock, memory or Memory()
        self.rejected: Array | None = None  # a run's best point, if the model itself has not accepted it
        self._is_judged = True
        if math.isfinite(clock.limit):
            with suppress(MemoryError):
                _ = self._frame, self._names  # this reading cannot be cut short, so it must not wait for the end

    @cached_property
    def _frame(self) -> UserModel:
        return UserModel(self.compiled.view.as_written)

    @cached_property
    def _names(self) -> dict[int, str]:
        """By the variables' ids."""
        functions = self._frame.functions
        names = dict(zip(map(id, functions.variables), functions.names, strict=True))
        own = (self.compiled.variables[column] for column in self.compiled.user_columns.tolist())
        return names | {id(v): name_of(v) for v in own if id(v) not in names}

    @cached_property
    def _refitter(self) -> Refitter:
        return Refitter.of(self.compiled.problem, self.clock)

    @cached_property
    def _overtime(self) -> Clock:
        """It begins with the first certificate, and all of a path share it."""
        return self.clock.overtime(is_planned=self._memory.seconds_to_judge is not None).or_share(self.clock.elapsed)

    @cached_property
    def _columns(self) -> Array:
        """For each variable of the frame, its column in the compiled model; -1 if it is fixed or has none."""
        own = {id(self.compiled.variables[column]): column for column in self.compiled.user_columns.tolist()}
        return np.array([-1 if v.fixed else own.get(id(v), -1) for v in self._frame.functions.variables], dtype=int)

    def _in_user_units(self, x: Array) -> Array:
        values, variables = self.compiled.unscaled(x)[self._columns], self._frame.functions.variables
        for at in np.flatnonzero(self._columns < 0).tolist():
            values[at] = any_value(variables[at])
        return values

    def _iterates(self, records: list[Record]) -> list[Array]:
        nlp = self.compiled.problem.nlp
        affordable = int(_WORK_FOR_ITERATES / (nlp.tape.work + nlp.rows**3 / _ROWS_CUBED_PER_WORK + 1))
        places = np.linspace(len(records) - 1, 0, min(_ITERATES_SHOWN, affordable) if records else 0)
        return [self._in_user_units(records[at].x) for at in sorted({round(at) for at in places})]

    def _violated_at(self, x: Array) -> list[str]:
        return list(Examination(GivenPoint(self._frame, self._in_user_units(x)), TOLERANCE).feasible.witness)

    def examination(self, x: Array, counting: Counting | None = None, to_stationarity: bool = False) -> Examination:
        """Polishes a scaled point on the user's own model, and returns its checks."""
        frame = (self._frame if counting is None else self._frame.recounted(counting)).within(self._overtime)
        zero = x[: self.compiled.problem.entries] == 0
        return Polish(self.clock.or_share(self.clock.elapsed), to_stationarity).of(frame, self._in_user_units(x), zero)

    def _assessed(self, certificate: Certificate, run: Run, solution: Solution, counting: Counting) -> Certificate:
        compiled, problem = self.compiled, self.compiled.problem
        certificate = with_bound(certificate, compiled, run.bound, run.about_bound)
        is_one_priced_term = len(compiled.view.counted.terms) == 1 and problem.counting.cost.all()
        if run.is_closed and problem.nlp.is_flat and is_one_priced_term:
            return with_all_needed(certificate, compiled, solution)
        refitter = self._refitter.with_counting(replace(problem.counting, limits=counting.limits))
        examine = partial(self.examination, counting=counting)
        return with_neighbours(
            certificate, compiled, refitter, solution, examine=examine, work=WORK_FOR_NEIGHBOURS, with_swaps=False
        )

    def _with_point(self, result: Result, run: Run, solution: Solution, counting: Counting) -> Result:
        """Returns the result with the polished values, their certificate, and a recount of the objective."""
        self.clock.activity.phase = "certificate"
        compiled, names, began = self.compiled, self._names, self.clock.elapsed
        with blas_threads(compiled.problem.nlp.tape.work < WORK_FOR_THREADS):
            examination = self.examination(solution.x, counting, to_stationarity=True)
            certificate = judge(examination, self.options.p, self._iterates(run.loop.records if run.loop else []))
            self._memory.seconds_to_judge = (self.clock.elapsed - began) * (2 if self._overtime.expired else 1)
            if certificate.feasible.holds is not False:
                certificate = self._assessed(certificate, run, solution, counting)
        own = compiled.user_columns
        own_names = (names[id(compiled.variables[column])] for column in own.tolist())
        variables = dict(zip(own_names, compiled.unscaled(solution.x)[own].tolist(), strict=True))
        variables.update(zip(self._frame.functions.names, (examination.given.x + 0.0).tolist(), strict=True))
        for name in names_of(compiled.view.counted.violations):
            del variables[name]
        return with_certificate(result, certificate, examination.given, variables, solution.found_by, self.clock)

    def result(self, run: Run, counting: Counting) -> Result:
        """Returns the result with the best of the run's solutions that the model itself accepts."""
        compiled, verdict = self.compiled, run.verdict
        if verdict.least_violation is not None and (violated := self._violated_at(verdict.least_violation)):
            verdict = replace(verdict, message=f"{verdict.message} Violated there: {name_list(violated)}.")
        result = without_a_point(compiled, replace(run, verdict=verdict), self.options, self.clock)
        if run.solutions:
            result = self._with_a_point(result, run, counting)
        elif run.bound is not None:
            result.bound = compiled.user_objective(run.bound)
        result.seconds = self.clock.elapsed
        return result

    def _with_a_point(self, result: Result, run: Run, counting: Counting) -> Result:
        with suppress(MemoryError):
            return self._with_an_accepted_point(result, run, counting)
        self._is_judged, self.rejected, best = False, None, run.solutions[0]
        compiled, problem = self.compiled, self.compiled.problem
        values = list(compiled.user_values(best.x))
        variables = {name_of(variable): number for variable, number in values if variable.__class__ is not Violation}
        is_nonzero, on = best.x[: problem.entries] != 0, problem.indicators_at(best.x)
        point = Unjudged(compiled.view.counted, Values(values), is_nonzero, on, variables)
        return with_unjudged_point(result, compiled, run, point)

    def _with_an_accepted_point(self, result: Result, run: Run, counting: Counting) -> Result:
        best, *others = run.solutions
        gain = run.search_gain * self.compiled.scales.objective
        with_best = self._with_point(replace(result, search_gain=gain), run, best, counting)
        if with_best.certificate is None or not with_best.certificate.feasible.holds:
            self.rejected = best.x
        for solution in others if with_best.certificate is None else ():
            if (with_other := self._with_point(result, run, solution, counting)).certificate is not None:
                return with_other
        return with_best

    def load(self, result: Result) -> None:
        compiled = [self.compiled.variables[column] for column in self.compiled.user_columns.tolist()]
        StaleFlagManager.mark_all_as_stale()
        for variable in (*compiled, *self._frame.functions.variables) if self._is_judged else compiled:
            if not variable.fixed and variable.__class__ is not Violation:
                name = self._names[id(variable)] if self._is_judged else name_of(variable)
                variable.set_value(result.variables[name], skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        load_suffixes(self.compiled.view.as_written.model, result)
