"""The path of a model with integer variables: a solve for each limit on the nonzeros, from the one before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..frontend.discrete.model import DiscreteModel
from ..frontend.discrete.values import Values
from ..modeling.variables import variables_by_name
from ..numerics.clock import Clock
from ..numerics.problem import Counting
from ..options import Options
from ..postsolve.discrete_answers import DiscreteAnswers
from ..results.frontier import Frontier, PathPoint, winning_ranges
from ..results.result import Result
from ..results.status import Status
from ..solver.heuristics.path_sweep import grid
from .discrete import DiscreteSolve, current_values
from .progress import Terminal

_TIE = 1e-9  # of the objective


def solve_discrete_path(model: DiscreteModel, options: Options, terminal: Terminal, clock: Clock) -> Frontier:
    """Returns the frontier of a model whose costs are the weights."""
    weighted, variables, start = model.view.counted.counting, variables_by_name(model.view.model), current_values(model)
    counts, results = grid(model.view.counted.most_nonzeros, int(weighted.reported.sum())), list[tuple[Result, float]]()
    is_cut_short = False

    def solved(counting: Counting, share: Clock) -> Result:
        nonlocal is_cut_short
        limited = replace(model, view=model.view.recounted(counting))
        answers = DiscreteAnswers(limited, options, share)
        result = answers.result(*DiscreteSolve(limited, replace(options, tee=False), terminal, share, start).run())
        result.seconds, is_cut_short = share.elapsed, is_cut_short or result.status is Status.LIMIT
        if result.certificate is not None:
            results.append((result, float(weighted.cost @ answers.indicators_on)))
        return result

    widest = solved(weighted.priced(0.0), clock.share(2))
    if widest.nonzeros is None:
        return Frontier(widest.status, widest.message, [], clock.elapsed)
    counts = [count for count in counts if count < widest.nonzeros]
    for number, count in enumerate(counts):
        if clock.expired:
            break
        result = solved(weighted.priced(0.0).with_at_most(count), clock.share(len(counts) - number))
        if result.certificate is not None:
            start = Values((variables[name], value) for name, value in result.variables.items() if name in variables)
            if not _is_better(widest, result, model.view.sign):
                break
    is_cut_short = is_cut_short or clock.expired
    message = f"Stopped by {clock.cause}. " * is_cut_short
    message += "These are the best points found; each gap is for that many nonzeros at most."
    if len(np.unique(weighted.cost[weighted.reported])) > 1:
        message += " The weights enter the ranges of rho only, which compare these points alone."
    points = _points(results, model.view.sign)
    return Frontier(Status.LIMIT if is_cut_short else Status.SOLVED, message, points, clock.elapsed, model.view.model)


def _is_better(result: Result, other: Result, sign: float) -> bool:
    value, other_value = sign * (result.objective or 0.0), sign * (other.objective or 0.0)
    return value < other_value - _TIE * abs(other_value)


def _points(results: list[tuple[Result, float]], sign: float) -> list[PathPoint]:
    """Returns the points that beat every sparser one. Each result comes with the sum of its weights."""
    kept: list[tuple[Result, float]] = []
    for result, weight in sorted(results, key=lambda pair: (pair[0].nonzeros, sign * (pair[0].objective or 0.0))):
        if not kept or _is_better(result, kept[-1][0], sign):
            kept.append((result, weight))
    ranges = winning_ranges([sign * (result.objective or 0.0) for result, _ in kept], [weight for _, weight in kept])
    return [
        PathPoint(result.nonzeros or 0, result.objective or 0.0, rho_min=least, rho_max=greatest, result=result)
        for (result, _), (least, greatest) in zip(kept, ranges, strict=True)
    ]
