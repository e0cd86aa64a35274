"""One start: the penalty loop, then the refit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from ..engines.base import Engine
from ..engines.choice import make_engine
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.nlp import Outcome
from ..numerics.penalised import Iterate, Penalised
from .feasibility import linear_part_is_infeasible, relax
from .loop import LoopEnd, Record, penalty_loop
from .refit import Fit, Refitter, Unbounded
from .rounding import round_iterate
from .schedule import schedules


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


@dataclass
class Run:
    status: Status = Status.FAILED
    message: str = ""
    fit: Fit | None = None
    records: list[Record] = field(default_factory=list)  # of the loop that led to the fit
    search_gain: float = 0.0
    nearest: Array | None = None  # where no point is feasible, the one that came closest


class _Finished(Exception):
    """Ends a start early, with its verdict."""

    def __init__(self, status: Status, message: str, nearest: Array | None = None) -> None:
        self.run = Run(status, message, nearest=nearest)


class _Start:
    def __init__(self, job: Job, engine: Engine | None, report: Callable[[Record], None]) -> None:
        self.job, self.problem, self.clock, self.report = job, job.penalised.problem, job.clock, report
        self.is_external = engine is not None
        own_engine, large_solver = make_engine(job.engine, job.penalised, job.clock, job.solver_options)
        self.engine = engine or own_engine
        self.refitter = Refitter(self.problem, job.clock, large_solver)
        self.run = Run()
        self.last: LoopEnd | None = None

    def keep(self, fit: Fit | None) -> bool:
        better = fit is not None and fit.beats(self.run.fit)
        if better:
            self.run.fit = fit
        return better

    def loops(self, x: Array) -> None:
        job = self.job
        for schedule in schedules(job.penalised, x, job.alpha0, job.beta, job.search):
            arguments = (schedule, job.delta, job.coupled_tolerance, self.clock, self.report)
            end = penalty_loop(self.problem, self.engine, x, *arguments)
            if (end.iterate is None and end.outcome is not Outcome.STOPPED) or end.outcome is Outcome.UNBOUNDED:
                x = self.diagnose(end)
                end = penalty_loop(self.problem, self.engine, x, *arguments)
                if end.iterate is None and self.is_external and end.outcome is not Outcome.STOPPED:
                    raise _Finished(
                        Status.FAILED, f"The inner solver failed on a model that is feasible ({end.detail})."
                    )
            if end.iterate is None or end.on is None:
                end.iterate, end.on = (
                    Iterate(x, x[:0], np.zeros(self.problem.nlp.rows)),
                    self.problem.magnitudes(x) > 1e-6,
                )
            self.last = end
            if self.keep(round_iterate(self.refitter, end.iterate, end.on)) or not self.run.records:
                self.run.records = end.records
                self.run.message = f" The penalty loop ended early ({end.detail})." if end.detail else ""
            if self.clock.expired:
                break

    def diagnose(self, end: LoopEnd) -> Array:
        """Raises if the model itself is to blame for the loop's failure. Otherwise gives a point to try again from."""
        nlp = self.problem.nlp
        if end.outcome is not Outcome.UNBOUNDED and linear_part_is_infeasible(nlp, self.clock):
            raise _Finished(Status.INFEASIBLE, "No point satisfies the linear constraints and the bounds.")
        relaxed = relax(self.problem, self.clock)
        if relaxed.outcome is Outcome.INFEASIBLE:
            message = (
                "IPOPT ended at a point of least violation from every start tried. For convex constraints that "
                "means that no point is feasible; for others it is no proof."
            )
            raise _Finished(Status.INFEASIBLE, message, relaxed.x)
        if relaxed.outcome is Outcome.UNBOUNDED and not self.problem.counting.limits and nlp.is_feasible(relaxed.x):
            raise Unbounded
        return relaxed.x if relaxed.outcome.usable else self.problem.start

    def salvage(self, x: Array) -> None:
        """After the clock ran out without a fit: the best that a short extension gives."""
        refitter = self.refitter
        refitter.clock = self.clock.grace()
        points = [x]
        if self.last is not None and self.last.iterate is not None and self.last.on is not None:
            self.keep(round_iterate(refitter, self.last.iterate, self.last.on))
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
        elif run.fit is None:
            run.message = "No support with a feasible point was found, though one may exist." + run.message
        else:
            run.status, run.message = Status.SOLVED, "Found a feasible point with exact zeros." + run.message
        return run


def run_start(
    job: Job, x: Array, seed: int, engine: Engine | None = None, report: Callable[[Record], None] = lambda _: None
) -> Run:
    """`engine` replaces the job's own, for a solver outside the process."""
    start = _Start(job, engine, report)
    with np.errstate(all="ignore"):
        try:
            try:
                start.loops(x)
            except KeyboardInterrupt:
                job.clock.interrupted = True
            return start.finish(x)
        except _Finished as finished:
            return finished.run
        except Unbounded:
            return Run(Status.UNBOUNDED, "The objective improves without end as variables grow; add bounds.")
