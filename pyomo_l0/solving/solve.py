"""A solve: all its starts, then the proof."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from ..compiler.model import CompiledModel, compile_model, contradiction
from ..compiler.penalised import compile_penalised
from ..errors import ModelError
from ..modeling.view import ModelView
from ..numerics.clock import Clock
from ..numerics.parallel import run_all
from ..numerics.threads import WORK_FOR_THREADS, blas_threads
from ..penalty.algorithm import Record
from ..penalty.engine import Engine
from ..penalty.engine_choice import choose_engine
from ..results import text
from ..results.result import Result
from ..results.status import Status
from ..search.random_starts import random_start
from .answers import Answers, iteration_of
from .default_bound import BEFORE_SEARCH, BEFORE_SEARCH_IF_PROVING
from .notices import semicontinuous_notice
from .options import Options
from .progress import Terminal
from .proof import proof_for, with_proof
from .pyomo_engine import PyomoEngine
from .pyomo_solver import PyomoSolver, find_solver
from .run import Job, Run
from .single_start import run_start


def solve_model(view: ModelView, options: Options, terminal: Terminal, clock: Clock) -> Result:
    solver = find_solver(options.nlp_solver)
    compiled = compile_model(view)
    answers = Answers(compiled, options, clock)
    with clock.catching_interrupts():
        run = best_run(compiled, options, solver, terminal, clock)
        result = answers.result(run, view.counted.counting)
        is_rejected, first_answers = run.solution is not None and result.certificate is None, answers
        if not clock.expired and (again := _recompiled(compiled, run, result)) is not None:
            other_answers = Answers(again, options, clock)
            other = other_answers.result(best_run(again, options, solver, terminal, clock), view.counted.counting)
            if _is_better(other, result, view.sign):
                answers, result = other_answers, other
        if (
            is_rejected
            and (lowest := _from_the_floor(first_answers, run))
            and not _is_better(result, lowest, view.sign)
        ):
            answers, result = first_answers, lowest
        if options.load_solutions and result.certificate is not None:
            answers.load(result)
    return replace(result, message=result.message + semicontinuous_notice(compiled), seconds=clock.elapsed)


def _from_the_floor(answers: Answers, run: Run) -> Result | None:
    """The best of its points that the model itself accepts."""
    for solution in sorted(
        (solution for solution in run.floor if solution is not run.solution), key=lambda solution: solution.value
    ):
        lower = replace(run, solution=solution, search_gain=0.0)
        if (result := answers.result(lower, answers.compiled.view.counted.counting)).certificate is not None:
            return result
    return None


def _recompiled(compiled: CompiledModel, run: Run, result: Result) -> CompiledModel | None:
    """Scales from the start can be far off. Where that may have cost the answer, they are taken where it ended."""
    has_point = result.certificate is not None and result.certificate.feasible.holds
    rejected = None if run.solution is None else run.solution.x
    candidates = [run.far_point] if has_point else [run.far_point, rejected, run.nearest]
    x = next((x for x in candidates if x is not None), None)
    if x is None:
        return None
    values = {id(variable): value for variable, value in compiled.user_values(x)}
    try:
        again = compile_model(compiled.view, around=values, offsets=run.far_point is None)
    except ModelError:  # the model is undefined there
        return None
    return replace(again, problem=replace(again.problem, is_far_out=run.far_point is not None))


def _is_better(result: Result, other: Result, sign: float) -> bool:
    if result.certificate is None or result.objective is None:
        return other.status is Status.FAILED and result.status is Status.INFEASIBLE
    if other.certificate is None or other.objective is None:
        return True
    if result.certificate.feasible.holds != other.certificate.feasible.holds:
        return bool(result.certificate.feasible.holds)
    return sign * result.objective <= sign * other.objective


def best_run(
    compiled: CompiledModel,
    options: Options,
    solver: PyomoSolver | None,
    terminal: Terminal,
    clock: Clock,
    with_bound: bool = True,
) -> Run:
    """`solver` is the Pyomo solver for the loop, or None."""
    if (reason := contradiction(compiled)) is not None:
        return Run(Status.INFEASIBLE, f"No point is feasible: {reason}.")
    terminal.watch(compiled)
    proof = proof_for(compiled, options, terminal, clock) if options.prove else None
    job = _job(compiled, options, clock)
    job = job if with_bound and not compiled.problem.is_far_out else replace(job, bound_work=None)
    with blas_threads(job.single_thread):
        engine = PyomoEngine(compiled, options.p, solver, clock, options.inner_options) if solver else None
        run = _best_of(
            _run_starts(job, options, engine, _progress(compiled, terminal if options.tee else None)),
            options.starts,
            clock,
        )
        if proof is not None and run.status is not Status.UNBOUNDED and run.far_point is None:
            run = with_proof(run, proof, compiled, options, clock)
    return replace(run, engine=solver.name if solver else job.engine)


def _job(compiled: CompiledModel, options: Options, clock: Clock) -> Job:
    in_process = options.nlp_solver is None
    wanted = options.engine if in_process else "ipopt"
    if wanted == "spg" and compiled.view.first_piece_row < len(compiled.view.rows):
        wanted = "alm"  # spg with an augmented Lagrangian, for rows that the user did not write
    engine = choose_engine(compiled.problem, wanted, options.inner_options)
    return Job(
        penalised=compile_penalised(compiled, options.p, lift=engine == "ipopt" and in_process),
        engine=engine,
        alpha0=options.alpha0,
        beta=options.beta,
        delta=options.delta,
        coupled_tolerance=options.coupled_tolerance,
        solver_options=options.inner_options if in_process else {},
        search=options.search,
        clock=clock,
        single_thread=options.starts > 1 or compiled.problem.nlp.tape.work < WORK_FOR_THREADS,
        rel_gap=options.rel_gap,
        bound_work=BEFORE_SEARCH_IF_PROVING if options.prove is True else BEFORE_SEARCH,
    )


def _progress(compiled: CompiledModel, terminal: Terminal | None) -> Callable[[Record], None]:
    numbers = count(1)

    def report(record: Record) -> None:
        if terminal is not None:
            terminal.print(text.progress(iteration_of(compiled, next(numbers), record)))

    return report


def _run_starts(job: Job, options: Options, engine: Engine | None, report: Callable[[Record], None]) -> list[Run]:
    """The first start is the model's own, and runs even when no time is left."""
    problem = job.penalised.problem
    first = partial(run_start, job, problem.start, seed=[options.seed, 0], engine=engine)
    others, job = [], replace(job, bound_work=None)
    for number in range(1, options.starts):
        seed = [options.seed, number]
        others.append(
            partial(run_start, job, random_start(problem, np.random.default_rng(seed)), seed=seed, engine=engine)
        )
    if options.executor is None or not others:
        return [first(report=report), *run_all(others, None, job.clock)]
    activity = job.clock.activity

    def note(run: Run) -> None:
        activity.best = min(activity.best, math.inf if run.solution is None else run.solution.value)

    activity.phase = f"{options.starts} starts in parallel"
    if math.isinf(job.clock.limit):
        return run_all([first, *others], options.executor, job.clock, note) or [first()]
    # An executor keeps no order, and its workers may take seconds to wake up.
    own: list[Run] = []
    runs = run_all(others, options.executor, job.clock, note, meanwhile=lambda: own.append(first()))
    return own + runs


def _best_of(runs: list[Run], starts: int, clock: Clock) -> Run:
    best = runs[0]
    for run in runs:
        if run.status is Status.UNBOUNDED:
            return run
        if run.solution is not None and run.solution.beats(best.solution):
            best = run
    best = replace(best, bound=runs[0].bound, about_bound=runs[0].about_bound)
    if best.status is Status.SOLVED and sum(run.status is not Status.LIMIT for run in runs) < starts:
        return replace(best, status=Status.LIMIT, message=f"Stopped by {clock.cause} before all starts had ended.")
    return best
