"""A solve of a Pyomo model: read it once, solve on arrays, and judge the answer on the model itself."""

from __future__ import annotations

from dataclasses import replace

from ..errors import ModelError
from ..frontend.compiler.model import CompiledModel, compile_model, rescaled_for_hidden_entries
from ..modeling.view import ModelView
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..options import Options
from ..postsolve.answers import Answers
from ..postsolve.memory import Memory
from ..postsolve.notices import semicontinuous_notice
from ..results import text
from ..results.endings import has_closed_gap
from ..results.result import Result
from ..results.status import Status
from ..solver.run import Run
from .optimise import optimise
from .progress import Terminal
from .pyomo_solver import find_solver

_LOADING = 0.25  # of the time to read a model: what it takes to hand the result back


def solve_model(view: ModelView, options: Options, terminal: Terminal, clock: Clock, memory: Memory) -> Result:
    """Uses what the last solve has left in the `memory`, and leaves its own."""
    solver, compiled = find_solver(options.nlp_solver), compile_model(view)
    answers = Answers(compiled, options, clock, memory)
    reading = clock.elapsed
    with clock.catching_interrupts(), clock.keeping_back(_LOADING * reading):
        with clock.keeping_back(memory.seconds_to_judge or reading):  # a certificate takes about as long as a reading
            run = optimise(compiled, options, solver, terminal, clock, hints=memory.hints)
        result = answers.result(run, view.counted.counting)
        if run.solutions:
            memory.hints.add_support(run.solutions[0].state != 0)
        has_time = run.verdict.status is not Status.LIMIT and not clock.expired
        if has_time and (rescaled := _rescaled(compiled, run, result, answers.rejected)) is not None:
            second_answers, second_run = (
                Answers(rescaled, options, clock),
                optimise(rescaled, options, solver, terminal, clock),
            )
            second = second_answers.result(second_run, view.counted.counting)
            if _is_better(second, result, view.sign):
                answers, result = second_answers, second
            run.statistics.add(second_run.statistics)
        if options.load_solutions and result.certificate is not None:
            answers.load(result)
    statistics = [method for method in run.statistics.methods.values() if method.calls]
    terminal.print(text.statistics(statistics))
    message = result.message + semicontinuous_notice(compiled)
    return replace(result, message=message, seconds=clock.elapsed, statistics=statistics)


def _rescaled(compiled: CompiledModel, run: Run, result: Result, rejected: Array | None) -> CompiledModel | None:
    """Scales from the start can be far off. Where that may have cost the answer, this takes them where the run ended.

    `rejected` is the run's best point, if the model itself has not accepted it.
    """
    x = next((x for x in (run.far_point, rejected, run.verdict.least_violation) if x is not None), None)
    if x is None or (x is run.verdict.least_violation and result.certificate is not None):
        is_open = bool(run.solutions) and not has_closed_gap(result)
        return rescaled_for_hidden_entries(compiled, run.solutions[0]) if is_open else None
    values = {id(variable): value for variable, value in compiled.user_values(x)}
    try:
        rescaled = compile_model(compiled.view, around=values, offsets=run.far_point is None)
    except (ModelError, MemoryError):  # the model is undefined there, or does not fit twice
        return None
    return replace(rescaled, problem=replace(rescaled.problem, is_far_out=run.far_point is not None))


def _is_better(result: Result, other: Result, sign: float) -> bool:
    if result.certificate is None or result.objective is None:
        return other.status is Status.FAILED and result.status is Status.INFEASIBLE
    if other.certificate is None or other.objective is None:
        return True
    if result.certificate.feasible.holds != other.certificate.feasible.holds:
        return bool(result.certificate.feasible.holds)
    return sign * result.objective <= sign * other.objective
