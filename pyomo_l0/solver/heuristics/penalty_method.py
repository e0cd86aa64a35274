"""The paper's method as a heuristic: a run of the penalty loop, and a refit on the support where it ends."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array
from ...numerics.nlp import Outcome
from ...numerics.problem import Solution
from ..incumbent import Guess
from ..penalty.algorithm import LoopEnd, Parameters, Record, penalty_loop
from ..penalty.engine_choice import make_engine
from ..penalty.first_alpha import first_alpha
from ..state import SolveState
from ..subproblems.refit import Diverged
from ..subproblems.rounding import round_iterate
from .beam import searches_every_count

_PAPER_BETA = 1.1
_BETA_BEFORE_SEARCH = 2.0  # the search repairs more errors than a slower growth would avoid
_BETA_IF_COSTLY = 5.0  # each outer iteration then solves a large system of equations
_BETA_FOR_SLACKS = 1.5  # the search repairs little where most constraints have a counted slack
FAST_BETA = 10.0  # before a beam search, which needs no good start, and after a root node, which is one
_HEAD_START = 50  # entries; more than most supports have, and few enough for a cheap factorisation


class InnerSolverFailed(Exception):
    """The user's nlp_solver has failed on a model that is feasible. The text is that solver's report."""


def penalty_method(solve: SolveState) -> Iterator[Solution | None]:
    """Yields the solution of the penalty loop, with alpha0 and beta chosen by what runs before and after it."""
    settings, structure = solve.loop_settings, solve.refitter.structure
    is_alone = not solve.settings.search
    alpha0 = settings.alpha0 or first_alpha(settings.penalised(), solve.start, paper=is_alone)
    if settings.alpha0 or settings.beta or is_alone:
        beta = settings.beta or (_PAPER_BETA if is_alone else _BETA_BEFORE_SEARCH)
        yield _solution_of_a_run(solve, alpha0, beta)
    elif searches_every_count(solve.refitter):
        yield _solution_of_a_run(solve, alpha0, FAST_BETA)
    elif (relaxed := solve.incumbent.relaxed) is not None and structure.dense_qp is not None:
        # The root's relaxation is the penalised problem at an alpha that keeps it convex.
        sizes = solve.problem.magnitudes(relaxed.x)
        largest = np.argsort(-sizes, kind="stable")[: min(_HEAD_START, np.count_nonzero(sizes))]
        yield _solution_of_a_run(solve, FAST_BETA * alpha0, FAST_BETA, largest)
    elif (first_indicators := _head_start(solve)) is not None:
        # The dense minimum stands in for the first outer iteration.
        yield _solution_of_a_run(solve, _BETA_BEFORE_SEARCH * alpha0, _BETA_BEFORE_SEARCH, first_indicators)
    else:
        beta = _BETA_IF_COSTLY if structure.has_costly_refits else _BETA_BEFORE_SEARCH
        yield _solution_of_a_run(solve, alpha0, beta if structure.slacks is None else _BETA_FOR_SLACKS)


def _head_start(solve: SolveState) -> Array | None:
    """Returns the largest entries of a dense QP's smooth minimum, as a first working set. None for other problems.

    IPOPT would otherwise spend most of the solve on dense factorisations while it moves the other entries to zero.
    """
    problem, sparsity, x = solve.problem, solve.problem.sparsity, solve.start
    if (
        solve.loop_settings.penalised().lifted is None
        or sparsity.indicators < 3 * _HEAD_START
        or sparsity.min_size.any()
    ):
        return None
    if (qp := solve.refitter.structure.dense_qp) is None or not qp.is_strictly_convex:
        return None
    relaxed = solve.refitter.quick(problem.state_of(sparsity.matters, x), x, np.zeros(problem.nlp.rows))
    return None if relaxed is None else np.argsort(-problem.magnitudes(relaxed.x), kind="stable")[:_HEAD_START]


def _solution_of_a_run(
    solve: SolveState, alpha0: float, beta: float, first_indicators: Array | None = None
) -> Solution | None:
    settings, problem, clock, log = solve.loop_settings, solve.problem, solve.refitter.clock, solve.loop
    engine = settings.external_engine or make_engine(
        settings.engine, settings.penalised(), clock, settings.solver_options
    )
    log.parameters = parameters = Parameters(
        alpha0=alpha0, beta=beta, delta=settings.delta, coupled_tolerance=settings.coupled_tolerance
    )

    def report(record: Record) -> None:
        solve.settings.listener.show_iteration(record)
        solve.settings.listener.call_back(record)

    def run_from(x: Array) -> LoopEnd:
        engine.restart(x, first_indicators)
        end = penalty_loop(problem, engine, parameters, clock, report)
        if end.iterate is None or end.on is None:
            log.last = Guess.at(problem, x)
        else:
            log.last = Guess(end.iterate.x, end.iterate.multipliers, end.on)
        return end

    end = run_from(solve.start)
    if end.has_failed or end.outcome is Outcome.UNBOUNDED:
        if solve.feasibility.linear_rows_contradict:
            solve.incumbent.offer_bound(np.inf)
        if solve.feasibility.seems_infeasible:
            return None
        end = run_from(_second_start(solve))
        if end.has_failed and settings.external_engine is not None:
            raise InnerSolverFailed(end.detail)
    solution = round_iterate(solve.refitter, *log.last)
    log.is_rounded = solution is not None or not clock.expired
    is_expected = end.outcome is Outcome.STALLED and problem.sparsity.is_combinatorial
    log.solution, log.records, log.early_end = solution, end.records, "" if is_expected else end.detail
    return solution


def _second_start(solve: SolveState) -> Array:
    """Returns the start for a second run after a failed one: the solution of the smooth relaxation, if usable."""
    problem, relaxed = solve.problem, solve.feasibility.relaxation
    has_diverged = relaxed.outcome is Outcome.UNBOUNDED and problem.nlp.is_diverging(relaxed.x)
    if has_diverged and not problem.is_far_out and problem.checked(relaxed.x, relaxed.multipliers) is not None:
        raise Diverged(relaxed.x, problem.widest_state_at(relaxed.x))
    return relaxed.x if relaxed.outcome.usable else problem.start
