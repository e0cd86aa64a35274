"""Runs the sweep for `path`, and certifies each point for its own limit on the nonzeros."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..compiler.model import CompiledModel, compile_model
from ..modeling.view import ModelView
from ..numerics.clock import Clock
from ..numerics.threads import blas_threads
from ..results.frontier import Frontier, PathPoint, winning_ranges
from ..results.status import Status
from ..search.path_sweep import Sweep, grid
from ..search.smooth_solver import RanOff
from .answers import Answers
from .notices import semicontinuous_notice
from .options import Options
from .progress import Terminal
from .proof import proof_for, with_proof
from .pyomo_solver import find_solver
from .run import Run
from .solve import best_run

_QUICK_BETA = 10.0
_UNPROVEN = "a path computes bounds only with prove=True"


def _proven(compiled: CompiledModel, runs: list[Run], options: Options, terminal: Terminal, clock: Clock) -> list[Run]:
    """Each point gets an equal share of the time that is left. One that a proof has overtaken is left out."""
    problem, proven = compiled.problem, list[Run]()
    for number, run in enumerate(runs):
        assert run.solution is not None
        limited, own_clock = compiled.with_at_most(problem.nonzeros(run.solution.x)), clock.share(len(runs) - number)
        clock.activity.best = run.solution.value
        with blas_threads(True):
            run = with_proof(run, proof_for(limited, options, terminal, own_clock), limited, options, own_clock)
        assert run.solution is not None
        if not proven or run.solution.beats(proven[-1].solution):
            count = problem.nonzeros(run.solution.x)
            proven = [
                other for other in proven if other.solution is not None and problem.nonzeros(other.solution.x) < count
            ]
            proven.append(run)
    return proven


def solve_path(view: ModelView, options: Options, terminal: Terminal, clock: Clock) -> Frontier:
    """The view's costs are the weights."""
    solver = find_solver(options.nlp_solver)
    weighted = view.counted.counting
    unpriced = weighted.priced(0.0)
    most = min((limit.most for limit in weighted.limits if limit.members.all()), default=None)
    compiled = compile_model(view.recounted(unpriced))
    if options.prove:
        proof_for(compiled, options, terminal, clock)  # refuses now what it would refuse after the sweep
    # Any sparse solution will do as the first. The objective's unit is a small share of one variable's effect.
    priced = compiled.at_unit_price() if most is None else compiled
    answers, results, counts = Answers(compiled, options, clock), [], []
    problem = compiled.problem
    sweep = Sweep(problem, grid(most, weighted.indicators), seed=options.seed, executor=options.executor, clock=clock)
    for_first = replace(options, prove=False, tee=False)
    if options.search and sweep.has_beam:  # which searches every count
        for_first = replace(for_first, search=False, beta=options.beta or _QUICK_BETA)
    first = best_run(priced, for_first, solver, terminal, clock, with_bound=False)
    if first.solution is None:
        return Frontier(first.status, first.message + semicontinuous_notice(compiled), [], clock.elapsed)
    try:
        solutions = sweep.run(first.solution, options.search)
    except RanOff:
        message = "On a larger support the objective was still improving at huge values, which is no proof; add bounds."
        return Frontier(Status.UNBOUNDED, message, [], clock.elapsed)

    status = Status.LIMIT if clock.expired else Status.SOLVED
    message = f"Stopped by {clock.cause}. " * clock.expired + "These are the best points found"
    runs = [
        Run(status, "A point of the path.", solution=solution, engine=first.engine, about_bound=_UNPROVEN)
        for solution in solutions
    ]
    if options.prove:
        runs = _proven(compiled, runs, options, terminal, clock)
    message += "; each gap is for that many nonzeros at most." if options.prove else "; none is proven optimal."
    message += semicontinuous_notice(compiled)
    if np.ptp(weighted.cost):
        message += " The weights enter the ranges of rho only, which compare these points alone."
    clock.activity.best = np.inf
    for run in runs:
        solution = run.solution
        assert solution is not None
        result = answers.result(run, unpriced.with_at_most(problem.nonzeros(solution.x)))
        if result.certificate is not None:
            results.append(result)
            counts.append(float(weighted.cost @ (problem.magnitudes(solution.x) > 0)))
    ranges = winning_ranges([view.sign * (result.objective or 0.0) for result in results], counts)
    points = [
        PathPoint(result.nonzeros or 0, result.objective or 0.0, rho_min=least, rho_max=greatest, result=result)
        for result, (least, greatest) in zip(results, ranges, strict=True)
    ]
    return Frontier(status if points else Status.FAILED, message, points, clock.elapsed, view.model)
