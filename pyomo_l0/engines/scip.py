"""A mixed-integer program by SCIP. It is built from arrays, since Pyomo's interface misplaces the sides of ranges."""

from __future__ import annotations

import math
import os
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from typing import Any

import numpy as np

from ..numerics.nlp import Outcome
from .expressions import SolverRefusal, expressions, products
from .highs import LinearSolution
from .mixed_integer import MixedIntegerProgram, Settings

_POLL_SECONDS = 0.05
_FEASIBILITY = 1e-7  # SCIP tightens it a thousandfold on a hard LP, and below 1e-10 its LP solver prints a warning
_OUTCOMES = {
    "optimal": Outcome.CONVERGED,
    "gaplimit": Outcome.CONVERGED,
    "infeasible": Outcome.INFEASIBLE,
    "unbounded": Outcome.UNBOUNDED,
    "timelimit": Outcome.STOPPED,
    "userinterrupt": Outcome.STOPPED,
}


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _add_rows(model: Any, bodies: list[Any], lower: Any, upper: Any) -> None:
    from pyscipopt import Expr, ExprCons

    for body, low, high in zip(bodies, lower.tolist(), upper.tolist(), strict=True):
        if math.isfinite(low) or math.isfinite(high):
            model.addCons(ExprCons(Expr() + body, lhs=_finite(low), rhs=_finite(high)))


def _build(model: Any, program: MixedIntegerProgram) -> list[Any]:
    """Writes the program into the model, and returns the variables. With a tape, the last bounds its first output."""
    import pyscipopt

    linear = program.linear
    integer = np.zeros(len(linear.cost), dtype=bool) if linear.integer is None else linear.integer
    columns = zip(linear.cost.tolist(), linear.lower.tolist(), linear.upper.tolist(), integer.tolist(), strict=True)
    variables = [
        model.addVar(obj=cost, lb=_finite(lower), ub=_finite(upper), vtype="I" if is_integer else "C")
        for cost, lower, upper, is_integer in columns
    ]
    _add_rows(model, products(linear.matrix, variables, pyscipopt.quicksum), linear.row_lower, linear.row_upper)
    if program.tape is not None:
        objective, *rows = expressions(program.tape, variables, pyscipopt, pyscipopt.quicksum)
        variables.append(model.addVar(obj=1.0, lb=None))
        model.addCons(objective - variables[-1] <= 0)
        _add_rows(model, rows, program.row_lower, program.row_upper)
    return variables


def _suggest(model: Any, variables: list[Any], program: MixedIntegerProgram, start: Any) -> None:
    if program.tape is not None:
        start = np.append(start, program.tape.at(start[: program.tape.size]).values[0])
    solution = model.createSol()
    for variable, number in zip(variables, start.tolist(), strict=True):
        model.setSolVal(solution, variable, number)
    model.addSol(solution)


def _solve(model: Any, program: MixedIntegerProgram, settings: Settings) -> LinearSolution:
    model.hideOutput(not settings.shows_log)
    variables = _build(model, program)
    if settings.start is not None:
        _suggest(model, variables, program, settings.start)
    model.setParam("numerics/feastol", _FEASIBILITY)
    model.setParam("limits/absgap", settings.gap)
    model.setParam("limits/time", min(settings.clock.remaining, model.infinity()))
    model.setParam("misc/catchctrlc", False)
    try:
        model.optimizeNogil()
    except Exception as error:  # PySCIPOpt has no narrower class
        raise SolverRefusal(str(error)) from None
    best = model.getBestSol() if model.getNSols() else None
    x = None if best is None else np.array([best[variable] for variable in variables[: len(program.linear.cost)]])
    bound = model.getDualbound()
    bound = bound if abs(bound) < model.infinity() else -np.inf
    return LinearSolution(_OUTCOMES.get(model.getStatus(), Outcome.FAILED), x, np.zeros(0), model.getNNodes(), bound)


@cache
def _scip_thread(_process: int) -> ThreadPoolExecutor:
    """Returns the one thread that calls SCIP, whose derivatives crash once 64 different threads have called them."""
    return ThreadPoolExecutor(1, "scip", initializer=partial(np.seterr, all="ignore"))


def solve_by_scip(program: MixedIntegerProgram, settings: Settings) -> LinearSolution:
    import pyscipopt

    model = pyscipopt.Model()
    solving = _scip_thread(os.getpid()).submit(_solve, model, program, settings)
    try:
        while not wait([solving], _POLL_SECONDS).done:
            if settings.clock.expired:
                _interrupt(model)
    except KeyboardInterrupt:
        settings.clock.interrupt()
        _interrupt(model)
        raise
    return solving.result()


def _interrupt(model: Any) -> None:
    if model.getStageName() in ("PRESOLVING", "SOLVING"):
        model.interruptSolve()
