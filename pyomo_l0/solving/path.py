"""Runs the sweep for `path`, and certifies each point for its own limit on the nonzeros."""

from __future__ import annotations

import numpy as np

from ..compiler.model import compile_model
from ..errors import ModelError
from ..modeling.view import ModelView
from ..numerics.clock import Clock
from ..results.frontier import Frontier, PathPoint, winning_ranges
from ..results.status import Status
from ..search.path_sweep import Sweep, grid
from ..search.smooth_solver import RanOff
from .answers import Answers
from .notices import semicontinuous_notice
from .options import Options
from .pyomo_engine import find_solver
from .run import Run
from .solve import best_run


def solve_path(view: ModelView, options: Options, clock: Clock) -> Frontier:
    """The view's costs are the weights."""
    if options.prove:
        raise ModelError("path proves no bounds; solve one point with max_nonzeros and prove")
    solver = find_solver(options.nlp_solver)
    weighted = view.counted.counting
    unpriced = weighted.priced(0.0)
    most = min((limit.most for limit in weighted.limits if limit.units.all()), default=None)
    compiled = compile_model(view.recounted(unpriced))
    # Any sparse fit will do as the first. The objective's unit is a small share of one variable's effect.
    first = best_run(compiled.at_unit_price() if most is None else compiled, options, solver, clock)
    if first.fit is None:
        return Frontier(first.status, first.message + semicontinuous_notice(compiled), [], clock.elapsed)
    problem = compiled.problem
    sweep = Sweep(problem, grid(most, weighted.units), seed=options.seed, executor=options.executor, clock=clock)
    try:
        fits = sweep.run(first.fit, options.search)
    except RanOff:
        message = "On a larger support the objective was still improving at huge values, which is no proof; add bounds."
        return Frontier(Status.UNBOUNDED, message, [], clock.elapsed)

    status = Status.LIMIT if clock.expired else Status.SOLVED
    message = f"Stopped by {clock.cause}. " * clock.expired + "These are the best points found; none is proven optimal."
    message += semicontinuous_notice(compiled)
    if np.ptp(weighted.cost):
        message += " The weights enter the ranges of rho only, which compare these points alone."
    answers, results, counts = Answers(compiled, options, clock), [], []
    for fit in fits:
        run = Run(status, "A point of the path.", fit=fit, engine=first.engine)
        result = answers.result(run, unpriced.with_at_most(problem.nonzeros(fit.x)))
        if result.certificate is not None:
            results.append(result)
            counts.append(float(weighted.cost @ (problem.magnitudes(fit.x) > 0)))
    ranges = winning_ranges([view.sign * (result.objective or 0.0) for result in results], counts)
    points = [
        PathPoint(result.nonzeros or 0, result.objective or 0.0, rho_min=least, rho_max=greatest, result=result)
        for result, (least, greatest) in zip(results, ranges, strict=True)
    ]
    if options.tee:
        print()
    return Frontier(status if points else Status.FAILED, message, points, clock.elapsed, view.model)
