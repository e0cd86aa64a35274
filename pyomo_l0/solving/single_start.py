"""One start: the penalty loop, the refit, and the support search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.nlp import Outcome
from ..numerics.threads import blas_threads
from ..penalty.algorithm import LoopEnd, Parameters, Record, penalty_loop
from ..penalty.engine import Engine
from ..penalty.engine_choice import make_engine
from ..penalty.penalised import Iterate, Penalised
from ..search.feasible_support import feasible_fit, shrink
from ..search.infeasibility import linear_part_is_infeasible, no_support_is_feasible, solve_without_sparsity
from ..search.refit import Fit, Refitter
from ..search.rounding import round_iterate
from ..search.smooth_solver import Unbounded
from ..search.tabu import Search, is_searchable
from .schedules import Schedule, schedules

Seed = list[int]


class Status(str, Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    FAILED = "failed"

    def __str__(self) -> str:
        return self.value


@dataclass
class Job:
    """Everything that a start needs. It holds arrays only, so it can be sent to another process."""

    penalised: Penalised
    engine: str
    alpha0: float | None
    beta: float | None
    delta: float
    coupled_tolerance: bool
    solver_options: dict[str, Any]
    search: bool
    clock: Clock
    single_thread: bool


@dataclass
class Run:
    status: Status = Status.FAILED
    message: str = ""
    fit: Fit | None = None
    records: list[Record] = field(default_factory=list)  # of the loop that led to the fit
    search_gain: float = 0.0
    bound: float | None = None
    nearest: Array | None = None  # where no point is feasible, the one that came closest


class _Finished(Exception):
    """Ends a start early, with its verdict."""

    def __init__(self, status: Status, message: str, nearest: Array | None = None) -> None:
        self.run = Run(status, message, nearest=nearest)


class _Start:
    def __init__(self, job: Job, seed: Seed, engine: Engine | None, report: Callable[[Record], None]) -> None:
        self.job, self.problem, self.clock, self.report = job, job.penalised.problem, job.clock, report
        self.is_external = engine is not None
        self.engine = engine or make_engine(job.engine, job.penalised, job.clock, job.solver_options)
        self.refitter = Refitter(self.problem, job.clock)
        self.random = np.random.default_rng(seed)
        self.run = Run()
        self.last: LoopEnd | None = None

    def keep(self, fit: Fit | None) -> bool:
        better = fit is not None and fit.beats(self.run.fit)
        if better:
            self.run.fit = fit
        return better

    def loop(self, x: Array, schedule: Schedule) -> LoopEnd:
        parameters = Parameters(schedule.alpha0, schedule.beta, self.job.delta, self.job.coupled_tolerance)
        self.engine.restart(x, schedule.first_units)
        end = penalty_loop(self.problem, self.engine, parameters, self.clock, self.report)
        if (end.iterate is None and end.outcome is not Outcome.STOPPED) or end.outcome is Outcome.UNBOUNDED:
            x = self.diagnose(end)
            self.engine.restart(x, schedule.first_units)
            end = penalty_loop(self.problem, self.engine, parameters, self.clock, self.report)
            if end.iterate is None and self.is_external and end.outcome is not Outcome.STOPPED:
                raise _Finished(Status.FAILED, f"The inner solver failed on a model that is feasible ({end.detail}).")
        if end.iterate is None:
            return replace(
                end, iterate=Iterate(x, x[:0], np.zeros(self.problem.nlp.rows)), on=self.problem.magnitudes(x) > 1e-6
            )
        return end

    def loops(self, x: Array) -> None:
        job = self.job
        for schedule in schedules(job.penalised, self.refitter, x, alpha0=job.alpha0, beta=job.beta, search=job.search):
            self.last = end = self.loop(x, schedule)
            assert end.iterate is not None and end.on is not None
            fit = round_iterate(self.refitter, end.iterate.x, end.iterate.multipliers, end.on)
            if fit is None and not self.clock.expired:
                # A first-order engine can end near the constraints without being able to meet them.
                relaxed = replace(end.iterate, x=self.diagnose(end))
                fit = round_iterate(self.refitter, relaxed.x, relaxed.multipliers, end.on)
            if fit is None and self.problem.counting.is_combinatorial and not self.clock.expired:
                fit = feasible_fit(self.refitter, end.iterate.x, end.on, self.random)
            if self.keep(fit) or not self.run.records:
                self.run.records = end.records
                expected = end.outcome is Outcome.STALLED and self.problem.counting.is_combinatorial
                self.run.message = (
                    f" The penalty loop ended early ({end.detail})." if end.detail and not expected else ""
                )
            # The search gains more on a support that it can handle than another schedule would.
            if self.clock.expired or (fit is not None and is_searchable(self.refitter, fit)):
                break

    def improve(self, x: Array) -> None:
        """The start is a candidate too, so that solving again never loses what the model holds."""
        refitter, counting, before = self.refitter, self.problem.counting, self.run.fit
        given = refitter.accept(x, np.zeros(self.problem.nlp.rows))
        fit = given if given is not None and given.beats(before) else before
        if fit is None:
            return
        if fit is given:
            fit = refitter.thorough(fit.state, fit.x, fit.multipliers) or fit
        search = Search(refitter, self.random)
        try:
            if not self.problem.nlp.is_flat or np.ptp(counting.cost):
                fit = search.run(fit)
            smaller = shrink(refitter, fit, self.random)
            if smaller is not fit:
                fit = smaller if self.problem.nlp.is_flat else search.run(smaller)
        except KeyboardInterrupt:
            self.clock.interrupted = True
        if fit is not before:
            self.keep(refitter.finished(fit))
        if before is not None and self.run.fit is not None:
            self.run.search_gain = before.value - self.run.fit.value

    def diagnose(self, end: LoopEnd) -> Array:
        """Raises if the model itself is to blame for the loop's failure. Otherwise gives a point to try again from."""
        nlp = self.problem.nlp
        if end.outcome is not Outcome.UNBOUNDED and linear_part_is_infeasible(nlp, self.clock):
            raise _Finished(Status.INFEASIBLE, "No point satisfies the linear constraints and the bounds.")
        relaxed = solve_without_sparsity(self.problem, self.clock)
        if relaxed.outcome is Outcome.INFEASIBLE:
            message = (
                "The solver ended at a point of least violation from every start tried. For convex constraints that "
                "means that no point is feasible; for others it is no proof."
            )
            raise _Finished(Status.INFEASIBLE, message, relaxed.x)
        runs_off = relaxed.outcome is Outcome.UNBOUNDED and nlp.runs_off(relaxed.x)
        if runs_off and not self.problem.counting.is_combinatorial and nlp.is_feasible(relaxed.x):
            raise Unbounded
        return relaxed.x if relaxed.outcome.usable else self.problem.start

    def salvage(self, x: Array) -> None:
        """After the clock ran out without a fit: the best that a short extension gives."""
        refitter = Refitter(self.problem, self.clock.grace())
        points = [x]
        if self.last is not None and self.last.iterate is not None and self.last.on is not None:
            self.keep(round_iterate(refitter, self.last.iterate.x, self.last.iterate.multipliers, self.last.on))
            points.append(self.last.iterate.x)
        for point in points:
            self.keep(refitter.accept(point, np.zeros(self.problem.nlp.rows)))

    def finish(self, x: Array) -> Run:
        run = self.run
        if self.clock.expired:
            if run.fit is None:
                self.salvage(x)
            found = "This is the best feasible point so far." if run.fit else "No feasible point was found by then."
            run.status, run.message = Status.LIMIT, f"Stopped by {self.clock.cause}. {found}"
        elif (
            run.fit is None
            and self.problem.counting.is_combinatorial
            and no_support_is_feasible(self.problem, self.clock)
        ):
            run.status = Status.INFEASIBLE
            run.message = "No support within max_nonzeros and min_size satisfies the linear constraints and the bounds."
        elif run.fit is None:
            run.message = "No support with a feasible point was found, though one may exist." + run.message
        else:
            run.status, run.message = Status.SOLVED, "Found a feasible point with exact zeros." + run.message
        return run


def run_start(
    job: Job, x: Array, seed: Seed, engine: Engine | None = None, report: Callable[[Record], None] = lambda _: None
) -> Run:
    """`engine` replaces the job's own, for a solver outside the process."""
    start = _Start(job, seed, engine, report)
    with np.errstate(all="ignore"), blas_threads(job.single_thread):
        try:
            try:
                start.loops(x)
                if job.search and not job.clock.expired:
                    start.improve(x)
            except KeyboardInterrupt:
                job.clock.interrupted = True
            return start.finish(x)
        except _Finished as finished:
            return finished.run
        except Unbounded:
            return Run(Status.UNBOUNDED, "The objective improves without end as variables grow; add bounds.")
