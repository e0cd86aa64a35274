"""`solve`: read the model, solve its forms on arrays, and judge the answer on the model itself."""

from __future__ import annotations

from dataclasses import replace

from pyomo.core.base.block import BlockData

from ..errors import ModelError
from ..frontend.compiler.matrix_model import matrix_model_of
from ..frontend.compiler.model import CompiledModel, compile_model, rescaled_for_hidden_entries
from ..frontend.forms import ContinuousForm
from ..frontend.reading import Reading, read
from ..modeling.term import Term
from ..postsolve.judging import JudgedPoint, PointJudge
from ..postsolve.result_builder import build_result, load_point
from ..postsolve.solved import Solved
from ..postsolve.summary import Summary, summary_of
from ..results import text
from ..results.result import Result
from ..results.status import Status
from .cache import ResolveCache
from .large_matrix import solve_on_the_matrix, suit_a_large_matrix
from .sequence import FormSequence, first_form
from .tasks import Call

_LOADING_SHARE = 0.25  # of the time to read a model: what it takes to hand the result back

Answer = tuple[Summary, JudgedPoint | None]


def solve_model(model: BlockData, term: Term, call: Call, cache: ResolveCache) -> Result:
    """Solves the model, with the hints that the last solve has left in `cache`, and updates them."""
    options, clock = call.options, call.clock
    point: JudgedPoint | None
    if suit_a_large_matrix(options) and (matrix_model := matrix_model_of(model, term)) is not None:
        summary, point = solve_on_the_matrix(matrix_model, call)
    else:
        summary, point = _solve_the_forms(read(model, term), call, cache)
    with clock.catching_interrupts():
        result = build_result(summary, point, options, clock)
        if options.load_solutions and point is not None and result.certificate is not None:
            load_point(model, point, result)
    call.terminal.print(text.statistics(result.statistics or []))
    result.seconds = clock.elapsed
    return result


def _solve_the_forms(reading: Reading, call: Call, cache: ResolveCache) -> Answer:
    clock, sequence = call.clock, FormSequence(reading, call, cache.hints)
    judge = PointJudge(call.options.p, clock, is_time_kept_back=cache.seconds_to_judge is not None)
    judge.prepare(reading, first_form(reading, call.options.concern_the_loop))
    seconds_to_read = clock.elapsed
    with clock.catching_interrupts(), clock.keeping_back(_LOADING_SHARE * seconds_to_read):
        with clock.keeping_back(cache.seconds_to_judge or seconds_to_read):  # a certificate takes about as long
            done = sequence.run()
        answer = summary_of(done, judge), judge.best_point(done[-1])
        cache.seconds_to_judge = judge.seconds or cache.seconds_to_judge
        for solved in done:
            if solved.run.solutions and solved.form.compiled.problem.integers is None:
                cache.hints.add_support(solved.run.solutions[0].state != 0)
        if reading.discrete is None and answer[0].status is not Status.LIMIT and not clock.expired:
            return _after_rescaling(done[-1], answer, call)
    return answer


def _after_rescaling(solved: Solved, first: Answer, call: Call) -> Answer:
    """Solves again with new scales if the start's scales may have cost the answer. Returns the better answer."""
    if (compiled := _rescaled(solved, first[1], call.options.rel_gap)) is None:
        return first
    done = FormSequence(solved.reading.with_continuous_form(ContinuousForm(compiled)), call).run()
    judge = PointJudge(call.options.p, call.clock)
    second = summary_of(done, judge), judge.best_point(done[-1])
    summary, point = second if _is_better(second, first, compiled.view.sign) else first
    solved.run.statistics.add(done[-1].run.statistics)
    return replace(summary, statistics=solved.run.statistics), point


def _rescaled(solved: Solved, point: JudgedPoint | None, rel_gap: float) -> CompiledModel | None:
    """Returns the model with the scales of the point where the run has ended, or None if the old scales sufficed."""
    compiled, run = solved.form.compiled, solved.run
    if run.far_point is not None:
        x = run.far_point
    elif point is not None and point.is_the_best_in_doubt:
        x = run.solutions[0].x
    elif point is None and run.verdict.least_violation is not None:
        x = run.verdict.least_violation
    else:
        gap = None if point is None else point.certificate.gap
        is_open = bool(run.solutions) and (gap is None or gap > rel_gap)
        return rescaled_for_hidden_entries(compiled, run.solutions[0]) if is_open else None
    try:
        rescaled = compile_model(compiled.view, around=solved.form.to_user(x).by_id, offsets=run.far_point is None)
    except (ModelError, MemoryError):  # the model is undefined there, or does not fit twice
        return None
    return replace(rescaled, problem=replace(rescaled.problem, is_far_out=run.far_point is not None))


def _is_better(answer: Answer, other: Answer, sign: float) -> bool:
    (summary, point), (other_summary, other_point) = answer, other
    if point is None or point.is_refuted or point.certificate.objective is None:
        has_failed = other_summary.status is Status.FAILED or (other_point is not None and other_point.is_refuted)
        return has_failed and summary.status is Status.INFEASIBLE
    if other_point is None or other_point.is_refuted or other_point.certificate.objective is None:
        return True
    if point.certificate.feasible.holds != other_point.certificate.feasible.holds:
        return bool(point.certificate.feasible.holds)
    return sign * point.certificate.objective <= sign * other_point.certificate.objective
