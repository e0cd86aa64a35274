"""The fewest changes to the optimal plan after three right-hand sides have moved, beside HiGHS through Pyomo."""

from __future__ import annotations

import math
import zlib
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from shared.integer_runs import FEASIBLE, GRACE, isolated_solve, median_run, our_answer, outcome
from shared.measuring import geometric_mean
from shared.processes import isolated
from shared.replanning_cases import (
    Program,
    fewest_changes_by_highs,
    highs_answer,
    moved_sides,
    optimal_plan,
    program_files,
    pyomo_model,
    read_program,
)
from shared.runner import DATA, Argument, part, run
from shared.tables import Row, Table, cached, fingerprint

GAP, QUICK = 1e-6, 2
WITH_SWITCHES = ("egout", "fixnet6", "pp08a", "set1ch", "khb05250")
LIMIT = Argument("--limit", "seconds for each model and solver", type=float, default=30)


def disturbed(name: str, file: Path, out: Path) -> tuple[Program, np.ndarray]:
    """Returns the moved program without its cost, and the old plan. The plan and the move are cached."""
    program = read_program(file)

    def plan_and_move() -> Row:
        plan = optimal_plan(program)
        return {"plan": plan, "moved": moved_sides(program, plan, zlib.crc32(name.encode()))}

    found = cached(out, f"plans/{name}", plan_and_move)
    return replace(program.without_cost(), sides=np.array(found["moved"])), np.array(found["plan"])


def our_fewest_changes(program: Program, plan: np.ndarray, limit: float) -> Row:
    """Returns our row, whose value is the number of variables that differ from the plan at all."""
    m, old = pyomo_model(program), plan.tolist()
    m.changes = pyo.Expression(list(m.x), rule=lambda m, j: m.x[j] - old[j])
    row = our_answer(m, sparse=[m.changes], rho=1, time_limit=limit)
    if math.isfinite(row.get("value", math.inf)):
        row["value"] = float(sum(x.value != old[j] for j, x in m.x.items()))
    return row


def ours(program: Program, plan: np.ndarray | None, limit: float) -> Row:
    if plan is None:
        return median_run(lambda: our_answer(pyomo_model(program), time_limit=limit))
    return median_run(lambda: our_fewest_changes(program, plan, limit))


def highs(program: Program, plan: np.ndarray | None, limit: float) -> Row:
    highs_answer(pyomo_model(program), 0.01)  # This loads the interface.
    if plan is None:
        return median_run(lambda: highs_answer(pyomo_model(program), limit, rel_gap=GAP))
    return median_run(lambda: fewest_changes_by_highs(program, plan, limit))


def compare(name: str, file: Path, is_unedited: bool, limit: float, out: Path) -> Row:
    """Returns the program's row. Its values and bounds are negated if the model maximises."""
    program, plan = (read_program(file), None) if is_unedited else disturbed(name, file, out)
    row = isolated_solve(partial(ours, program, plan, limit), limit)
    if is_unedited and row["status"] == "refused" and name not in WITH_SWITCHES:
        return {"skipped": row["message"]}
    numbers = fingerprint(program.matrix.data, program.sides, program.cost if plan is None else plan)
    run_peer = partial(isolated, partial(highs, program, plan, limit), limit + GRACE)
    peer = cached(out, f"highs/{name}-{limit:g}s-{numbers}", run_peer)
    if "failure" in peer:
        return peer | {"message": f"HiGHS failed: {peer['message']}"}
    row["proven"] = row["bound"] >= row["value"] - GAP * abs(row["value"])
    verdict = {"outcome": outcome(row["value"], peer["value"], 2 * GAP), "ratio": row["seconds"] / peer["seconds"]}
    return verdict | row | {f"highs_{figure}": number for figure, number in peer.items()}


def summarise(table: Table) -> None:
    for row in table.rows:
        answers = f"{row['outcome']}, {row['value']:.8g} against {row['highs_value']:.8g}"
        print(f"== {row['case']}: {answers}, in {row['ratio']:.2f} times its {row['highs_seconds']:.3f} s")
        if row["violation"] > FEASIBLE:
            print(f"== infeasible, {row['case']}: a violation of {row['violation']:.1e}")
        if outcome(row["bound"], row["highs_value"], 2 * GAP) == "worse":
            print(f"== wrong bound, {row['case']}: {row['bound']:.10g}")
    outcomes, ratios = table.column("outcome"), table.column("ratio")
    print("== " + ", ".join(f"{sum(outcomes == word)} {word}" for word in ("equal", "better", "worse")))
    slow = ", ".join(table.column("case")[ratios > 2]) or "none"
    print(f"== {geometric_mean(ratios):.2f} times HiGHS's time on the geometric mean; over twice its time: {slow}")
    quick = [row for row in table.rows if row["highs_seconds"] <= QUICK and math.isfinite(row["highs_value"])]
    if quick:
        ratio, proven = geometric_mean(row["ratio"] for row in quick), sum(row["proven"] for row in quick)
        print(f"== HiGHS ends {len(quick)} within {QUICK} s; we prove {proven} of those, in {ratio:.2f} times its time")


def compare_all(flags: Namespace, title: str, folder: str, is_unedited: bool = False) -> None:
    files = program_files(flags.data / folder)
    tasks = {name: partial(compare, name, file, is_unedited, flags.limit, flags.out) for name, file in files.items()}
    summarise(run(flags, title, tasks))


@part(DATA, LIMIT)
def netlib(flags: Namespace) -> None:
    """The fewest changes to the optimal plans of Netlib's linear programs, beside HiGHS."""
    compare_all(flags, "replanning_netlib", "netlib")


@part(DATA, LIMIT)
def replanning(flags: Namespace) -> None:
    """The fewest changes to the optimal plans of MIPLIB 3, beside HiGHS."""
    compare_all(flags, "replanning_miplib3", "miplib3")


@part(DATA, LIMIT)
def miplib(flags: Namespace) -> None:
    """The unedited models of MIPLIB 3 that have switches, beside HiGHS."""
    compare_all(flags, "miplib_plain", "miplib3", is_unedited=True)
