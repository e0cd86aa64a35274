"""Runs the sweep for `path`, and certifies each point for its own limit on the nonzeros."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..frontend.compiler.model import CompiledModel, compile_model, rescaled_for_hidden_entries
from ..modeling.view import ModelView
from ..numerics.clock import Clock
from ..numerics.threads import blas_threads
from ..options import Options
from ..postsolve.answers import Answers, without_a_point
from ..postsolve.notices import semicontinuous_notice
from ..results.frontier import Frontier, PathPoint, winning_ranges
from ..results.status import Status
from ..solver.heuristics.path_sweep import Sweep, grid
from ..solver.heuristics.penalty_method import FAST_BETA
from ..solver.incumbent import Incumbent
from ..solver.run import Run, Verdict
from ..solver.subproblems.refit import Diverged, Refitter
from .dual_bound import DualBound
from .optimise import optimise
from .progress import Terminal
from .proof import Proof
from .pyomo_solver import find_solver

_UNPROVEN = "a path computes bounds only with prove=True"


def _proof_of(compiled: CompiledModel, options: Options, terminal: Terminal, clock: Clock) -> tuple[Proof, Incumbent]:
    refitter = Refitter.of(compiled.problem, clock)
    incumbent = Incumbent(refitter, options.rel_gap)
    return Proof(
        options.prove, compiled, refitter, incumbent, DualBound(compiled, refitter, incumbent), terminal
    ), incumbent


def _proven(compiled: CompiledModel, runs: list[Run], options: Options, terminal: Terminal, clock: Clock) -> list[Run]:
    """Gives each point an equal share of the time that is left. One that a proof has overtaken is left out."""
    problem, proven = compiled.problem, list[Run]()
    for number, run in enumerate(runs):
        solution = run.solutions[0]
        clock.activity.best = solution.value
        with blas_threads(True):
            limited = compiled.with_at_most(problem.nonzeros(solution.x))
            proof, incumbent = _proof_of(limited, options, terminal, clock.share(len(runs) - number))
            incumbent.offer(solution, "path")
            verdict = replace(run.verdict, message=" ".join([run.verdict.message, *proof.run()]))
        solution = incumbent.best or solution
        bound = incumbent.dual_bound if math.isfinite(incumbent.dual_bound) else None
        if not proven or solution.beats(proven[-1].solutions[0]):
            proven = [
                other for other in proven if problem.nonzeros(other.solutions[0].x) < problem.nonzeros(solution.x)
            ]
            proven.append(replace(run, verdict=verdict, solutions=[solution], bound=bound, about_bound=proof.remark))
    return proven


def solve_path(view: ModelView, options: Options, terminal: Terminal, clock: Clock) -> Frontier:
    """Returns the frontier of a view whose costs are the weights."""
    solver, weighted = find_solver(options.nlp_solver), view.counted.counting
    unpriced = weighted.priced(0.0)
    compiled = compile_model(view.recounted(unpriced))
    if options.prove:
        _proof_of(compiled, options, terminal, clock)  # refuses now what it would refuse after the sweep
    answers, problem = Answers(compiled, options, clock), compiled.problem
    counts = grid(view.counted.most_nonzeros, weighted.indicators)
    sweep = Sweep(problem, counts, seed=options.seed, executor=options.executor, clock=clock)
    for_first = replace(options, prove=False, tee=False)
    if options.search and sweep.has_beam:  # which searches every count
        for_first = replace(for_first, search=False, beta=options.beta or FAST_BETA)
    # Any sparse solution will do as the first. One of the scaled objective is a small share of a variable's effect.
    priced = compiled if any(limit.members.all() for limit in weighted.limits) else compiled.with_equal_prices()
    first = optimise(priced, for_first, solver, terminal, clock, with_bound=False)
    if not first.solutions:
        message = without_a_point(compiled, first, options, clock).message + semicontinuous_notice(compiled)
        return Frontier(first.verdict.status, message, [], clock.elapsed)
    try:
        solutions = sweep.run(first.solutions[0], options.search)
        if not clock.expired and (rescaled := rescaled_for_hidden_entries(compiled, solutions[-1])) is not None:
            sweep = Sweep(rescaled.problem, counts, seed=options.seed, executor=options.executor, clock=clock)
            if start := rescaled.problem.checked(rescaled.problem.start, np.zeros(problem.nlp.rows)):
                compiled, answers = rescaled, Answers(rescaled, options, clock)
                solutions = sweep.run(start, options.search)
    except Diverged:
        message = "On a larger support the objective was still improving at huge values, which is no proof; add bounds."
        return Frontier(Status.UNBOUNDED, message, [], clock.elapsed)

    status = Status.LIMIT if clock.expired else Status.SOLVED
    message = f"Stopped by {clock.cause}. " * clock.expired + "These are the best points found"
    verdict = Verdict(status, "A point of the path.")
    runs = [Run(verdict, [replace(solution, found_by="path")], about_bound=_UNPROVEN) for solution in solutions]
    if options.prove:
        runs = _proven(compiled, runs, options, terminal, clock)
    message += "; each gap is for that many nonzeros at most." if options.prove else "; none is proven optimal."
    message += semicontinuous_notice(compiled)
    if np.ptp(weighted.cost):
        message += " The weights enter the ranges of rho only, which compare these points alone."
    points = _points(answers, runs, view)
    return Frontier(status if points else Status.FAILED, message, points, clock.elapsed, view.model)


def _points(answers: Answers, runs: list[Run], view: ModelView) -> list[PathPoint]:
    """Certifies each run for its own count, and finds the range of rho in which it beats the others."""
    problem, weighted, results, counts = answers.compiled.problem, view.counted.counting, [], []
    answers.clock.activity.best = np.inf
    for run in runs:
        x = run.solutions[0].x
        result = answers.result(run, weighted.priced(0.0).with_at_most(problem.nonzeros(x)))
        if result.certificate is not None:
            results.append(result)
            counts.append(float(weighted.cost @ (problem.magnitudes(x) > 0)))
    ranges = winning_ranges([view.sign * (result.objective or 0.0) for result in results], counts)
    return [
        PathPoint(result.nonzeros or 0, result.objective or 0.0, rho_min=least, rho_max=greatest, result=result)
        for result, (least, greatest) in zip(results, ranges, strict=True)
    ]
