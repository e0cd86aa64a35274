"""The exact penalty algorithm of Kanzow and Weiss (section 6)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.nlp import Outcome
from ..numerics.problem import Problem
from ..solving.schedules import Schedule
from .engine import Engine, WorkingSetEngine
from .penalised import Iterate

FIRST_TOLERANCE = 1e-4
TIGHTEST_TOLERANCE = 1e-10
# Products that survive this growth of alpha are forced by the constraints.
_GROWTH_LIMIT = 1e9


@dataclass
class Record:
    """One outer iteration, in scaled units."""

    alpha: float
    tolerance: float
    smooth: float
    value: float
    nonzeros: int
    complementarity: float
    inner_iterations: int
    x: Array


@dataclass
class LoopEnd:
    outcome: Outcome
    detail: str = ""
    iterate: Iterate | None = None  # the last usable one
    on: Array | None = None
    records: list[Record] = field(default_factory=list)


def _read(problem: Problem, iterate: Iterate, tolerance: float) -> tuple[Array, float]:
    """Which units are nonzero, and the sum of their products. A factor below the solver's accuracy is zero."""
    magnitudes, partners = problem.magnitudes(iterate.x), iterate.partners
    noise = np.minimum(magnitudes, partners) <= 10 * tolerance
    on = (magnitudes > partners) | ~noise | problem.always_on
    return on, float((magnitudes * partners)[~noise].sum())


def penalty_loop(
    problem: Problem,
    engine: Engine,
    x: Array,
    schedule: Schedule,
    delta: float,
    coupled: bool,
    clock: Clock,
    report: Callable[[Record], None],
) -> LoopEnd:
    engine.restart(x)
    if schedule.working is not None and isinstance(engine, WorkingSetEngine):
        engine.confine(schedule.working)
    end = LoopEnd(Outcome.STALLED, "the products x * y did not vanish")
    alpha, tolerance, delta = schedule.alpha0, FIRST_TOLERANCE, max(delta, TIGHTEST_TOLERANCE)
    stuck_since = (alpha, np.inf)
    while alpha <= _GROWTH_LIMIT * schedule.alpha0:
        if clock.expired:
            end.outcome = Outcome.STOPPED
            break
        step = engine.solve(alpha, tolerance)
        if not step.outcome.usable:
            end.outcome, end.detail = step.outcome, step.detail
            if step.outcome is Outcome.STOPPED and end.iterate is None:
                end.iterate, end.on = step.iterate, _read(problem, step.iterate, tolerance)[0]
            break
        end.iterate = step.iterate
        end.on, products = _read(problem, step.iterate, tolerance)
        smooth = float(problem.nlp.tape.at(step.iterate.x).values[0])
        value, count = smooth + problem.counting.cost @ end.on, int(end.on.sum())
        end.records.append(Record(alpha, tolerance, smooth, value, count, products, step.iterations, step.iterate.x))
        report(end.records[-1])
        if products <= delta and tolerance <= delta:
            end.outcome, end.detail = Outcome.CONVERGED, ""
            break
        if products < 0.99 * stuck_since[1]:
            stuck_since = (alpha, products)
        elif problem.counting.is_combinatorial and alpha > 100 * stuck_since[0]:
            break
        alpha *= schedule.beta
        tolerance /= schedule.beta ** (2.0 if coupled else 0.5)
        # Once the products vanish, only the test on the tolerance is left to pass.
        tolerance = max(min(tolerance, delta) if products <= delta else tolerance, TIGHTEST_TOLERANCE)
    return end
