"""One start: the penalty loop, the refit, and the support search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import NUMERICAL_FAILURES, ModelError
from ..numerics.arrays import Array
from ..numerics.nlp import Outcome
from ..numerics.parallel import Seed
from ..numerics.threads import blas_threads
from ..penalty.algorithm import LoopEnd, Parameters, Record, penalty_loop
from ..penalty.engine import Engine
from ..penalty.engine_choice import make_engine
from ..results.status import Status
from ..search.feasible_support import feasible_solution
from ..search.improvement import Improvement
from ..search.linear_search import sparsest_solution
from ..search.refit import Refitter, Solution, best_of
from ..search.rounding import LOOKS_NONZERO, round_iterate
from ..search.smooth_solver import RanOff
from ..search.tabu import is_searchable
from .default_bound import SHARE_OF_SEARCH, DefaultBound
from .diagnosis import Diagnosis, Finished
from .run import Job, Run
from .schedules import Schedule, schedules

_FLOOR_FIRST, _FLOOR_FIRST_IF_HARD = 150, 2000  # variables; under nonconvex rows the loop costs many smooth solves


@dataclass(frozen=True)
class _Guess:
    """Where a run of the loop ended."""

    x: Array
    multipliers: Array
    on: Array


class _Start:
    def __init__(self, job: Job, seed: Seed, engine: Engine | None, report: Callable[[Record], None]) -> None:
        self.job, self.problem, self.clock, self.report = job, job.penalised.problem, job.clock, report
        self.is_external = engine is not None
        self.engine = engine or make_engine(job.engine, job.penalised, job.clock, job.solver_options)
        self.refitter = Refitter(self.problem, job.clock).watched()
        self.random = np.random.default_rng(seed)
        self.no_multipliers = np.zeros(self.problem.nlp.rows)
        self.best: Solution | None = None
        self.records: list[Record] = []
        self.remark, self.search_gain = "", 0.0
        self._last_guess: _Guess | None = None
        self._diagnosis = Diagnosis(self.refitter)
        self._bound = DefaultBound(self.refitter, job.rel_gap)
        self._floor: list[Solution] | None = None

    def keep(self, solution: Solution | None) -> bool:
        if solution is None or not solution.beats(self.best):
            return False
        self.best = solution
        self.refitter.announce(solution)
        return True

    def run(self, x: Array) -> None:
        """Whatever ends it early, the best solution so far is kept."""
        try:
            self._diagnosis.check_for_a_ray(None)
            self._run_loops_or_floor(x)
            if not self.clock.expired:
                self._improve(x)
        except KeyboardInterrupt:
            self.clock.interrupt()
        except ModelError:
            raise
        except NUMERICAL_FAILURES as error:
            self.remark = f" A computation failed on the way ({type(error).__name__}: {error})."

    def _run_loops_or_floor(self, x: Array) -> None:
        """Where the floor is cheap it comes first, so that a slow loop and a time limit cannot cost it."""
        nlp = self.problem.nlp
        is_hard = nlp.nonlinear_rows.any() and not self.refitter.is_convex
        if self.job.search and nlp.tape.size <= (_FLOOR_FIRST_IF_HARD if is_hard else _FLOOR_FIRST):
            self._floor = Improvement(self.refitter, self.random, None).floor(x)
        try:
            self._run_loops(x)
        except Finished as finished:
            # Our scales can be what has kept the solver from a feasible point.
            if finished.run.nearest is not None and self._floor is None:
                self._floor = Improvement(self.refitter, self.random, None).floor(x)
            if finished.run.nearest is None or not (self._floor or self.best):
                raise

    def _run_loops(self, x: Array) -> None:
        job = self.job
        for schedule in schedules(job.penalised, self.refitter, x, alpha0=job.alpha0, beta=job.beta, search=job.search):
            end, guess = self._loop_with_retry(x, schedule)
            self._last_guess = guess
            solution = self._solution_near(guess)
            if self.keep(solution) or not self.records:
                self.records = end.records
                expected = end.outcome is Outcome.STALLED and self.problem.counting.is_combinatorial
                self.remark = f" The penalty loop ended early ({end.detail})." if end.detail and not expected else ""
            # The search gains more on a support that it can handle than another schedule would.
            if self.clock.expired or (solution is not None and is_searchable(self.refitter, solution)):
                break

    def _loop(self, x: Array, schedule: Schedule) -> LoopEnd:
        parameters = Parameters(
            alpha0=schedule.alpha0,
            beta=schedule.beta,
            delta=self.job.delta,
            coupled_tolerance=self.job.coupled_tolerance,
        )
        self.clock.activity.phase = "penalty loop"
        self.engine.restart(x, schedule.first_indicators)
        return penalty_loop(self.problem, self.engine, parameters, self.clock, self.report)

    def _loop_with_retry(self, x: Array, schedule: Schedule) -> tuple[LoopEnd, _Guess]:
        end = self._loop(x, schedule)
        if (end.iterate is None and end.outcome is not Outcome.STOPPED) or end.outcome is Outcome.UNBOUNDED:
            x = self._diagnosis.point_to_try_again_from()
            end = self._loop(x, schedule)
            if end.iterate is None and self.is_external and end.outcome is not Outcome.STOPPED:
                raise Finished(Status.FAILED, f"The inner solver failed on a model that is feasible ({end.detail}).")
        if end.iterate is None or end.on is None:
            return end, _Guess(x, self.no_multipliers, self.problem.magnitudes(x) > LOOKS_NONZERO)
        return end, _Guess(end.iterate.x, end.iterate.multipliers, end.on)

    def _solution_near(self, guess: _Guess) -> Solution | None:
        self.clock.activity.phase = "refit"
        solution = round_iterate(self.refitter, guess.x, guess.multipliers, guess.on)
        if solution is None and self.problem.counting.is_combinatorial and not self.clock.expired:
            solution = self._any_support(guess)
        if solution is None and not self.clock.expired:
            # A first-order engine can end near the constraints without being able to meet them.
            solution = round_iterate(
                self.refitter, self._diagnosis.point_to_try_again_from(), guess.multipliers, guess.on
            )
        return solution

    def _any_support(self, guess: _Guess) -> Solution | None:
        """On a linear model HiGHS is the quicker way; on others, the search on the violation."""
        refitter, by_violation = (
            self.refitter,
            partial(feasible_solution, self.refitter, guess.x, guess.on, self.random),
        )
        if not self.problem.nlp.is_linear:
            return by_violation() or self._suggested_solution()
        solution = sparsest_solution(refitter, guess.x, self.random) or self._suggested_solution()
        return solution if solution is not None or self._diagnosis.support_answer.none_exists else by_violation()

    def _suggested_solution(self) -> Solution | None:
        _, x, on = self._diagnosis.support_answer
        return None if x is None else round_iterate(self.refitter, x, self.no_multipliers, on)

    def _improve(self, x: Array) -> None:
        """Without the search, the floor only stands in for a missing solution."""
        before = self.best
        start = best_of([before, *(self._floor or [])])
        if start is not None and self.job.search and self.job.bound_work is not None:
            start = self._bound.run(start, self.job.bound_work)
        improvement = Improvement(self.refitter, self.random, start, self._bound.goal)
        try:
            if self.job.search:
                improvement.run(x, self._floor)
            elif before is None:
                improvement.floor(x)
        finally:
            self._floor = self._floor or improvement.floor_solutions
            if improvement.best is not None and improvement.best is not before:
                self.keep(self.refitter.finished(improvement.best))
            if before is not None and self.best is not None:
                self.search_gain = before.value - self.best.value

    def _salvage(self, x: Array) -> None:
        """After the clock ran out without a solution: the best that a short extension gives."""
        refitter, guess = Refitter(self.problem, self.clock.grace()), self._last_guess
        if guess is not None:
            self.keep(round_iterate(refitter, guess.x, guess.multipliers, guess.on))
        for point in [x] if guess is None else [x, guess.x]:
            self.keep(refitter.accept(point, self.no_multipliers))

    def _verdict(self) -> tuple[Status, str]:
        if self.clock.expired:
            found = "This is the best feasible point so far." if self.best else "No feasible point was found by then."
            return Status.LIMIT, f"Stopped by {self.clock.cause}. {found}"
        if self.best is not None:
            return Status.SOLVED, "Found a feasible point with exact zeros." + self.remark
        if self.problem.counting.is_combinatorial and self._diagnosis.support_answer.none_exists:
            message = "HiGHS proved that no support within the counts and min_size meets the linear constraints."
            return Status.INFEASIBLE, message
        return Status.FAILED, "No support with a feasible point was found, though one may exist." + self.remark

    def _raise_the_bound(self) -> None:
        """Without the search, the answer stays the penalty loop's."""
        if self.best is None or self.job.bound_work is None:
            return
        before = self.best
        found = self._bound.run(before, self.job.bound_work + SHARE_OF_SEARCH * self.refitter.work.spent)
        if self.job.search and self.keep(found):
            self.search_gain += before.value - found.value

    def finish(self, x: Array) -> Run:
        if self.clock.expired and self.best is None:
            self._salvage(x)
        self.keep(self.refitter.accept(x, self.no_multipliers))
        if (lowest := best_of(self._floor or [])) is not None and lowest.beats(self.best):
            self.keep(self.refitter.finished(lowest))
        if self.best is not None:
            self._diagnosis.check_for_drift(self.best.x)
            self._diagnosis.check_for_a_ray(self.best.x)
        status, message = self._verdict()
        self._raise_the_bound()
        return Run(
            status,
            message,
            solution=self.best,
            records=self.records,
            search_gain=self.search_gain,
            nearest=self._diagnosis.nearest if status is Status.FAILED else None,
            floor=self._floor or [],
            bound=self._bound.bound,
            about_bound=self._bound.remark,
        )

    def after_running_off(self, x: Array) -> Run:
        far = self._diagnosis.where_it_stops_falling(x)
        self.keep(self.refitter.solution_at(far, self.no_multipliers, float(self.problem.nlp.tape.at(far).values[0])))
        return replace(self.finish(x), far_point=far)


def run_start(
    job: Job, x: Array, *, seed: Seed, engine: Engine | None = None, report: Callable[[Record], None] = lambda _: None
) -> Run:
    """`engine` replaces the job's own, for a solver outside the process."""
    start = _Start(job, seed, engine, report)
    with np.errstate(all="ignore"), blas_threads(job.single_thread):
        try:
            try:
                start.run(x)
                return start.finish(x)
            except RanOff as far:
                return start.after_running_off(far.x)
        except Finished as finished:
            return finished.run
