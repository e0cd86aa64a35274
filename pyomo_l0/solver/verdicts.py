"""The status of a solve, and whether the model itself is to blame when it has no solution or diverges."""

from __future__ import annotations

import math

from ..numerics.arrays import max_abs
from ..numerics.clock import Clock
from ..numerics.statistics import HEURISTIC
from ..numerics.tolerances import ROUNDING, TOLERANCE
from ..results.status import Status
from .diagnosis.divergence import Ending, FarPoint
from .diagnosis.rays import has_ray_from
from .run import Verdict
from .state import Context

_CONTRADICTION = Verdict(
    Status.INFEASIBLE, "It is proven that no point satisfies the linear constraints and the bounds.", is_proven=True
)
RAY = Verdict(
    Status.UNBOUNDED, "It is proven that the objective improves without end along a ray; add bounds.", is_proven=True
)


def verdict_on_a_ray(context: Context) -> Verdict:
    """Variables can grow to values whose rounding swallows a contradiction, so the rows are checked first."""
    return _CONTRADICTION if context.feasibility.linear_rows_contradict else RAY


def verdict_on_divergence(context: Context, far: FarPoint) -> Verdict | None:
    """Returns None if the objective has stopped falling at the far point, or there was no time to tell."""
    if context.feasibility.linear_rows_contradict or far.ending is Ending.RAY:
        return verdict_on_a_ray(context)
    if far.ending is Ending.FINITE or context.refitter.clock.expired:
        return None
    message = (
        f"The objective was still improving when variables had grown to {max_abs(far.x):.0e} times their scale. "
        "That is no proof that it is unbounded; add bounds."
    )
    return Verdict(Status.UNBOUNDED, message, is_proven=False)


def verdict_after_the_search(context: Context) -> Verdict:
    clock, best = context.refitter.clock, context.incumbent.best
    if best is not None and _may_hide_a_contradiction(context) and context.feasibility.linear_rows_contradict:
        return _CONTRADICTION
    if best is not None and not clock.expired and has_ray_from(context.refitter, best.x):
        return verdict_on_a_ray(context)
    if best is not None and not clock.expired:
        return Verdict(Status.SOLVED, "Found a feasible point with exact zeros." + _remarks(context))
    without_solution = None if clock.expired else _verdict_without_a_solution(context)
    if without_solution is not None and (without_solution.is_proven or not clock.expired):
        return without_solution
    return verdict_when_stopped(clock, has_a_point=best is not None)


def verdict_when_stopped(clock: Clock, has_a_point: bool) -> Verdict:
    found = "This is the best feasible point so far." if has_a_point else "No feasible point was found by then."
    return Verdict(Status.LIMIT, f"Stopped by {clock.cause}. {found}")


def _verdict_without_a_solution(context: Context) -> Verdict:
    feasibility = context.feasibility
    if feasibility.linear_rows_contradict:
        return _CONTRADICTION
    if context.incumbent.dual_bound == math.inf:
        within = " within the counts and min_size" if context.problem.counting.is_combinatorial else ""
        message = f"A search of all supports proved that no point meets the constraints{within}."
        return Verdict(Status.INFEASIBLE, message, is_proven=True)
    least_violation = None if feasibility.relaxation.is_feasible else feasibility.relaxation.x
    if feasibility.seems_infeasible:
        message = (
            "No feasible point was found: from every start tried, the solver ended at a point of least violation. "
            "That is no proof of infeasibility."
        )
        return Verdict(Status.INFEASIBLE, message, is_proven=False, least_violation=least_violation)
    message = "No support with a feasible point was found, though one may exist." + _remarks(context)
    return Verdict(Status.FAILED, message, least_violation=least_violation)


def _may_hide_a_contradiction(context: Context) -> bool:
    """Returns whether the best solution is so large that its rounding exceeds the tolerance of a row."""
    nlp, x = context.problem.nlp, context.best.x
    return bool((ROUNDING * nlp.row_sizes(x, nlp.tape.at(x)) > TOLERANCE * nlp.units.rows).any())


def _remarks(context: Context) -> str:
    """Returns sentences, each after a space, on the heuristics that did not end as planned."""
    remarks = f" The penalty loop ended early ({context.loop.early_end})." if context.loop.early_end else ""
    if not context.settings.is_followed_by_search and context.loop.solution is None:
        remarks += " The penalty loop gave no feasible point."
    for method in context.refitter.statistics.methods.values():
        if method.kind == HEURISTIC and method.failures:
            remarks += f" A computation failed on the way, in the {method.name} ({method.last_failure})."
    return remarks
