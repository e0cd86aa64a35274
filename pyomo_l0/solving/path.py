"""Runs the sweep for `path`, and certifies each point for its own limit on the nonzeros."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..modeling.view import ModelView
from ..numerics.clock import Clock
from ..numerics.problem import Counting, Limit
from ..results.frontier import Frontier, PathPoint, winning_ranges
from ..search.path_sweep import Sweep, grid
from .options import Options
from .session import Session
from .single_start import Run, Status


def _recounted(view: ModelView, counting: Counting) -> ModelView:
    return replace(view, counted=replace(view.counted, counting=counting))


def trace(view: ModelView, options: Options, clock: Clock) -> Frontier:
    """The view's costs are the weights."""
    if options.prove:
        raise ModelError("path proves no bounds; solve one point with max_nonzeros and prove")
    weighted = view.counted.counting
    unpriced = replace(weighted, cost=np.zeros(weighted.units))
    most = min((limit.most for limit in weighted.limits if limit.units.all()), default=None)
    session = Session(_recounted(view, unpriced), options, clock)
    if most is None:
        # Any sparse fit will do as the first. The objective's unit is a small share of one variable's effect.
        compiled, ones = session.compiled, np.ones(weighted.units)
        compiled.view = _recounted(view, replace(weighted, cost=compiled.scales.objective * ones))
        compiled.problem = replace(compiled.problem, counting=replace(compiled.problem.counting, cost=ones))
    run = session.run()
    if run.fit is None:
        return Frontier(run.status, run.message, [], clock.elapsed)
    fits = Sweep(
        session.compiled.problem, grid(most, weighted.units), seed=options.seed, executor=options.executor, clock=clock
    ).run(run.fit, options.search)

    status = Status.LIMIT if clock.expired else Status.SOLVED
    message = f"Stopped by {clock.cause}. " * clock.expired + "These are the best points found; none is proven optimal."
    if np.ptp(weighted.cost):
        message += " The weights enter the ranges of rho only, which compare these points alone."
    results, counts, problem = [], [], session.compiled.problem
    for fit in fits:
        limit = Limit(np.ones(weighted.units, dtype=bool), problem.nonzeros(fit.x))
        session.view = _recounted(view, replace(unpriced, limits=[*unpriced.limits, limit]))
        result = session.result(Run(status, "A point of the path.", fit))
        if result.certificate is not None:
            results.append(result)
            counts.append(float(weighted.cost @ (problem.magnitudes(fit.x) > 0)))
    ranges = winning_ranges([view.sign * (result.objective or 0.0) for result in results], counts)
    points = [PathPoint(r.nonzeros or 0, r.objective or 0.0, *ends, r) for r, ends in zip(results, ranges, strict=True)]
    if options.tee:
        print()
    return Frontier(status if points else Status.FAILED, message, points, clock.elapsed, view.model)
