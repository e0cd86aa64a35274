"""The further starts of a solve. Each runs the heuristics from a random point, perhaps in another process."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.parallel import Seed, run_all
from ..numerics.problem import Solution
from ..numerics.statistics import Statistics
from ..numerics.threads import blas_threads
from .diagnosis.feasibility import Feasibility
from .heuristics.scheduler import Scheduler
from .incumbent import Guess, Incumbent
from .penalty.penalised import Penalised
from .state import Context, LoopLog, LoopSettings
from .subproblems.random_starts import random_start
from .subproblems.refit import Diverged, Refitter


@dataclass(frozen=True)
class StartReport:
    best: Solution | None
    loop: LoopLog
    statistics: Statistics
    diverged: Diverged | None
    is_complete: bool


def context_at(refitter: Refitter, settings: LoopSettings, x: Array, rel_gap: float) -> Context:
    """Returns what the heuristics need for one start, with an incumbent that is still empty."""
    loop = LoopLog(Guess.at(refitter.problem, x))
    random = np.random.default_rng(0)
    return Context(refitter, Incumbent(refitter, rel_gap), Feasibility(refitter), x, settings, loop, random)


def _given(penalised: Penalised) -> Penalised:
    return penalised


def _run_start(settings: LoopSettings, clock: Clock, seed: Seed) -> StartReport:
    problem, diverged = settings.penalised().problem, None
    with np.errstate(all="ignore"), blas_threads(single=True):
        x = random_start(problem, np.random.default_rng(seed))
        context = context_at(Refitter.of(problem, clock), settings, x, rel_gap=0.0)
        scheduler, incumbent = Scheduler(context, seed), context.incumbent
        try:
            scheduler.offer_the_starts()
            scheduler.run_the_method()
            scheduler.find_first_solution()
            if settings.is_followed_by_search:
                scheduler.improve()
        except Diverged as error:
            diverged = error
    statistics = context.refitter.statistics
    for method in statistics.methods.values():
        method.improvements = 0  # only those of the solve's own incumbent count
    return StartReport(incumbent.best, context.loop, statistics, diverged, not clock.expired)


def run_further_starts(
    context: Context, seeds: list[Seed], executor: Executor | None, first_start: Callable[[], bool]
) -> list[StartReport]:
    """Runs `first_start` in this process, and a start for each seed after it or, on an executor, beside it.

    `first_start` returns whether it has closed the gap, which makes the others needless.
    """
    clock, settings = context.refitter.clock, replace(context.settings, report=None)
    if seeds:  # another process gets the arrays, and not the model
        settings = replace(settings, penalised=partial(_given, settings.penalised()))

    def show(report: StartReport) -> None:
        if report.best is not None:
            clock.activity.best = min(clock.activity.best, report.best.value)

    return run_all([partial(_run_start, settings, clock, seed) for seed in seeds], executor, clock, show, first_start)
