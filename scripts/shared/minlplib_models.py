"""MINLPLib's convex models with switches, their best known values, and SCIP on them."""

from __future__ import annotations

import math
import re
import runpy
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from . import recomputed
from .cute_models import move_to
from .integer_runs import PEER_FEASIBLE, violation

TOLERANCE = 1e-4
# The sample takes this many evenly spaced members of each family, or all of them for None.
SAMPLE = {
    **dict.fromkeys(("portfol", "meanvar", "alan", "unitcommit", "synthes")),
    **{"squfl": 6, "syn": 10, "rsyn": 10, "sssd": 5},
}
WITHOUT_SWITCHES = ("portfol_roundlot",)


def family_of(name: str) -> str:
    return re.split("[^a-z]", name)[0].removesuffix("x")  # meanvarx is one of meanvar


def chosen_files(folder: Path, everything: bool) -> list[Path]:
    """Returns the sample, which depends on the names alone, or every member of its families."""
    files = sorted((file for file in folder.glob("*.py") if file.stem not in WITHOUT_SWITCHES), key=lambda f: f.stem)
    chosen = []
    for name, size in SAMPLE.items():
        members = [file for file in files if family_of(file.stem) == name]
        if size is not None and size < len(members) and not everything:
            members = [members[round(at)] for at in np.linspace(0, len(members) - 1, size)]
        chosen += members
    return chosen


def best_values(solu: Path) -> dict[str, float]:
    lines = (line.split() for line in solu.read_text().splitlines())
    return {words[1]: float(words[2]) for words in lines if words and words[0] in ("=opt=", "=best=")}


def load(file: Path) -> pyo.ConcreteModel:
    """Returns the file's model. Python's compiler recurses for each term of a sum, so it gets a deep stack."""
    limit, stack = sys.getrecursionlimit(), threading.stack_size(2**28)
    sys.setrecursionlimit(1_000_000)
    try:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(runpy.run_path, str(file)).result()["model"]
    finally:
        sys.setrecursionlimit(limit)
        threading.stack_size(stack)


def excess(value: float, best: float) -> float:
    """Returns by how much a minimised value exceeds the best one, relative to that."""
    return (value - best) / max(abs(best), 1e-9)


def _read_into_scip(m: pyo.ConcreteModel) -> tuple[Any, list[Any], list[Any]]:
    """Returns SCIP's model, its variables, and Pyomo's variables in the same order.

    The model goes through an .nl file because Pyomo's `scip_direct` misplaces range constraints.
    """
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as file:
            variables = NLWriter().write(m, file, linear_presolve=False, scale_model=False).variables
        names = [f"column{j}" for j in range(len(variables))]
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
        scip.readProblem(str(path))
    by_name = {column.name: column for column in scip.getVars()}
    return scip, [by_name[name] for name in names], variables


def solve_with_scip(m: pyo.ConcreteModel, best: float, limit: float) -> dict[str, Any]:
    """Returns the row of SCIP with its default settings. Writing and reading the model are part of its time.

    `best`, the value and the bound are negated if the model maximises. Each incumbent is judged afterwards in the
    Pyomo model, and `reached_at` is the time of the first that has the best value, or infinite if none has.
    """
    import pyscipopt

    began = time.perf_counter()
    scip, columns, variables = _read_into_scip(m)
    incumbents: list[tuple[float, np.ndarray]] = []

    def keep_incumbent(*_: Any) -> None:
        seconds, solution = time.perf_counter() - began, scip.getBestSol()
        incumbents.append((seconds, np.array([scip.getSolVal(solution, column) for column in columns])))

    scip.attachEventHandlerCallback(keep_incumbent, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    scip.setParam("limits/time", max(0, limit - (time.perf_counter() - began)))
    scip.optimize()
    seconds, status, bound = time.perf_counter() - began, scip.getStatus(), scip.getDualbound()
    if scip.getNSols():  # A start that is accepted before the search raises no event.
        keep_incumbent()
    bound *= -1 if scip.getObjectiveSense() == "maximize" else 1
    value, violated, reached_at = math.inf, math.nan, math.inf
    for found_at, x in incumbents:
        move_to(variables, x)
        found, off = recomputed.objective(m), violation(m)
        if math.isinf(value):
            violated = off
        if off <= PEER_FEASIBLE and found < value:
            value, violated = found, off
            if excess(found, best) <= TOLERANCE:
                reached_at = min(reached_at, found_at)
    return {
        "status": status,
        "seconds": seconds,
        "value": value,
        "bound": math.copysign(math.inf, bound) if scip.isInfinity(abs(bound)) else bound,
        "violation": violated,
        "reached_at": reached_at,
    }
