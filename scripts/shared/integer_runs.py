"""What the benchmarks with integer variables share: our solve, and the check of an answer from its values."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import pyomo.environ as pyo

import pyomo_l0 as l0
from pyomo_l0.solver.incumbent import Incumbent

from . import recomputed
from .measuring import timed
from .processes import Task, isolated
from .tables import Row

GRACE = 120  # These seconds beyond the limit are for building the model and checking the answer.
SAME = 1e-6  # A point this close to the last one counts as the answer, for the time at which that was found.
FEASIBLE = 1e-6
PEER_FEASIBLE = 1e-5  # A peer works to 1e-6 on its own scaled constraints, so it gets more room than we do.


def violation(m: pyo.ConcreteModel) -> float:
    """Returns the largest violation of a constraint, a bound or integrality."""
    whole = [v.value for v in m.component_data_objects(pyo.Var) if v.is_integer() and v.value is not None]
    return max([recomputed.violation(m), *(abs(value - round(value)) for value in whole)])


def sense(m: pyo.ConcreteModel) -> int:
    """Returns -1 if the model maximises, and 1 otherwise."""
    return next((int(item.sense) for item in m.component_data_objects(pyo.Objective, active=True)), 1)


@contextmanager
def _watching_the_incumbents() -> Iterator[list[tuple[float, float]]]:
    """Yields a list that gets the seconds and the scaled objective of each better point, once that is checked."""
    gains, offer, began = list[tuple[float, float]](), Incumbent.offer, time.perf_counter()

    def noting(incumbent: Incumbent, solution: Any, method: str) -> bool:
        if is_better := offer(incumbent, solution, method):
            gains.append((time.perf_counter() - began, incumbent.value + incumbent._problem.constant))
        return is_better

    with patch.object(Incumbent, "offer", noting):
        yield gains


def our_answer(m: pyo.ConcreteModel, **options: Any) -> Row:
    """Solves the model and returns its row.

    The `value` is the recomputed objective without an l0 term. It and the `bound` are negated if the model maximises.
    The value is infinite without a feasible point.
    """
    try:
        with _watching_the_incumbents() as gains:
            result, seconds = timed(l0.solve, m, **options)
    except l0.ModelError as error:
        return {"status": "refused", "message": str(error)}
    row: Row = {"status": str(result.status), "seconds": seconds, "value": math.inf}
    row["bound"] = -math.inf if result.bound is None else sense(m) * result.bound
    row["found_at"] = min(
        (at for at, value in gains if math.isclose(value, gains[-1][1], rel_tol=SAME)), default=seconds
    )
    row["switches"] = result.switches
    row["improved_by"] = "+".join(method.name for method in result.statistics or [] if method.improvements)
    if result.objective is not None:
        row["violation"] = violation(m)
        row["value"] = recomputed.objective(m) if row["violation"] <= FEASIBLE else math.inf
    return row


def completed(row: Row, limit: float) -> Row:
    """Returns the row, in which a crash, a hang or a refusal has the figures of a run that found nothing."""
    nothing = {"status": row.get("failure"), "seconds": limit, "value": math.inf, "bound": -math.inf}
    return nothing | {"violation": math.nan} | {name: item for name, item in row.items() if name != "failure"}


def isolated_solve(task: Task, limit: float) -> Row:
    """Returns the completed row of a solve with this time limit, from a process of its own."""
    return completed(isolated(task, limit + GRACE, with_integers=True), limit)


def median_run(run: Callable[[], Row]) -> Row:
    """Returns the row of one run, or the row with the median time of three if the first takes under a second."""
    first = run()
    if first.get("seconds", math.inf) >= 1:
        return first
    return sorted([first, run(), run()], key=lambda row: row["seconds"])[1]


def outcome(value: float, other: float, tolerance: float) -> str:
    """Returns whether a minimised value is "equal" to the other, "better" or "worse"."""
    if math.isclose(value, other, rel_tol=tolerance):
        return "equal"
    return "better" if value < other else "worse"
