"""One model, read once: runs the algorithm on it, and turns the answers into results."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyomo.core import Suffix

from ..certificates.derivatives import ModelFunctions
from ..certificates.judge import ValueOf, judge
from ..compiler.model import compile_model, contradiction
from ..compiler.penalised import compile_penalised
from ..modeling.counted import label
from ..modeling.view import ModelView
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.parallel import run_all
from ..numerics.threads import blas_threads
from ..penalty.algorithm import Record
from ..penalty.engine_choice import choose_engine
from ..results import text
from ..results.certificate import Certificate, finite_or_none, listed
from ..results.result import Iteration, Result
from ..search.random_starts import random_start
from .mixed_integer_proof import Prover
from .options import Options
from .pyomo_engine import PyomoEngine, find_solver
from .single_start import Job, Run, Status, run_start

_WORK_FOR_THREADS = 5e6


@contextmanager
def working() -> Iterator[None]:
    """Undefined values are NaN, not warnings. The collector skips the model, as each pass would walk all of it."""
    ours = not gc.get_freeze_count()
    if ours:
        gc.freeze()
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        if ours:
            gc.unfreeze()


class Session:
    def __init__(self, view: ModelView, options: Options, clock: Clock) -> None:
        self.view, self.options, self.clock = view, options, clock
        self.solver = None if options.nlp_solver is None else find_solver(options.nlp_solver)
        self.compiled = compile_model(view)
        self._printed = 0

    @cached_property
    def job(self) -> Job:
        options = self.options
        engine = choose_engine(self.compiled.problem, "ipopt" if self.solver else options.engine)
        penalised = compile_penalised(self.compiled, options.penalty, lift=engine == "ipopt" and not self.solver)
        inner = {} if self.solver else options.solver_options
        settings = (options.alpha0, options.beta, options.delta, options.coupled_tolerance, inner, options.search)
        single_thread = options.starts > 1 or self.compiled.problem.nlp.tape.work < _WORK_FOR_THREADS
        return Job(penalised, engine, *settings, self.clock, single_thread)

    @cached_property
    def functions(self) -> ModelFunctions:
        return ModelFunctions(self.view)

    def run(self) -> Run:
        if (reason := contradiction(self.compiled)) is not None:
            return Run(Status.INFEASIBLE, f"No point is feasible: {reason}.")
        prover = Prover(self.compiled, self.options.prove, self.clock) if self.options.prove else None
        with blas_threads(self.job.single_thread):
            run = self._best_start()
            if prover is not None and run.status is not Status.UNBOUNDED:
                prover.improve(run)
        return run

    def _best_start(self) -> Run:
        options, problem, engine = self.options, self.compiled.problem, None
        if self.solver:
            engine = PyomoEngine(self.compiled, options.penalty, self.solver, self.clock, options.solver_options)
        seeds = [[options.seed, number] for number in range(options.starts)]
        tasks = [(self.job, random_start(problem, np.random.default_rng(seed)), seed, engine) for seed in seeds[1:]]
        first = (self.job, problem.start, seeds[0], engine)
        if options.executor is None or not tasks:
            runs = [
                run_start(*first, self._report),
                *run_all([partial(run_start, *t) for t in tasks], None, self.clock),
            ]
        else:
            runs = run_all([partial(run_start, *t) for t in (first, *tasks)], options.executor, self.clock) or [
                run_start(*first)
            ]
        best = runs[0]
        for run in runs[1:]:
            if best.status is not Status.UNBOUNDED and (
                run.status is Status.UNBOUNDED or (run.fit and run.fit.beats(best.fit))
            ):
                best = run
        if best.status is Status.SOLVED and sum(run.status is not Status.LIMIT for run in runs) < options.starts:
            best.status, best.message = Status.LIMIT, f"Stopped by {self.clock.cause} before all starts had ended."
        return best

    def _iteration(self, number: int, record: Record) -> Iteration:
        objective, smooth = (finite_or_none(self.compiled.user_objective(v)) for v in (record.value, record.smooth))
        return Iteration(
            number,
            record.alpha,
            record.tolerance,
            objective,
            smooth,
            record.nonzeros,
            record.complementarity,
            record.inner_iterations,
        )

    def _report(self, record: Record) -> None:
        if self.options.tee:
            self._printed += 1
            print(text.progress(self._iteration(self._printed, record)), flush=True)

    def _value_of(self, x: Array) -> ValueOf:
        values = {id(variable): number for variable, number in self.compiled.user_values(x)}
        # A variable that the compiler never saw has only zero coefficients, so any value serves.
        return lambda variable: values.get(id(variable), variable.value or 0.0)

    def certify(self, x: Array, records: list[Record]) -> Certificate:
        count = 6 if self.compiled.problem.nlp.tape.work < 1e6 and self.compiled.problem.nlp.rows < 500 else 0
        chosen = sorted({round(at) for at in np.linspace(0, len(records) - 1, count if records else 0)})
        iterates = [self._value_of(records[at].x) for at in chosen]
        with blas_threads(self.compiled.problem.nlp.tape.work < _WORK_FOR_THREADS):
            return judge(
                self.view, self.functions, self._value_of(x), self.options.penalty, exact=True, iterates=iterates
            )

    def result(self, run: Run) -> Result:
        """The objective, the count and feasibility come from the user's own model, by way of the certificate."""
        result = Result(run.status, run.message, options=self.options.described())
        result.history = [self._iteration(number, record) for number, record in enumerate(run.records, start=1)]
        if "job" in self.__dict__:
            result.engine = str(self.solver.name) if self.solver else self.job.engine
        if run.nearest is not None and (violated := self.certify(run.nearest, []).feasible.witness):
            result.message += f" Violated there: {listed(list(violated))}."
        certificate = None if run.fit is None else self.certify(run.fit.x, run.records)
        if certificate is not None and not certificate.feasible.holds:
            result.status = Status.FAILED
            result.message = f"The solver's point is not feasible for the model itself ({certificate.feasible.reason})."
        elif certificate is not None and run.fit is not None:
            result.certificate, result.nonzeros = certificate, certificate.nonzeros
            result.objective, result.smooth_objective = certificate.objective, certificate.smooth_objective
            entries, candidates = self.view.counted.entries, np.flatnonzero(run.fit.x[: self.compiled.problem.entries])
            result.support = [entries[at] for at in candidates if label(entries[at]) in certificate.support]
            result.variables = {variable.name: number for variable, number in self.compiled.user_values(run.fit.x)}
            result.search_gain = run.search_gain * self.compiled.scales.objective
        if run.bound is not None:
            result.bound = self.compiled.user_objective(run.bound)
        if result.bound is not None and result.objective is not None:
            distance = max(0.0, self.view.sign * (result.objective - result.bound))
            result.bound = result.objective - self.view.sign * distance
            result.gap = distance / (abs(result.objective) or self.compiled.scales.objective)
        result.seconds = self.clock.elapsed
        return result

    def load(self, x: Array, certificate: Certificate) -> None:
        for variable, number in self.compiled.user_values(x):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        dual: Any = self.view.model.component("dual")
        if isinstance(dual, Suffix) and dual.active and dual.import_enabled():
            dual.clear()
            if certificate.s_stationary.holds:
                dual.update((row.constraint, certificate.multipliers[row.constraint.name]) for row in self.view.rows)
