"""MIPLIB 3 or Netlib against HiGHS through Pyomo: the fewest changes to the optimal plan after three sides move."""

from __future__ import annotations

import math
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from shared.integer_runs import FEASIBLE, completed, median_run, our_answer, outcome, warm_up_integers
from shared.isolation import isolated
from shared.measuring import Table, geometric_mean, parser, use_one_thread
from shared.replanning_cases import (
    Program,
    fewest_changes_by_highs,
    highs_answer,
    moved_row_bounds,
    optimal_plan,
    pyomo_model,
    read_program,
)
from shared.stored_rows import StoredRows, fingerprint

GRACE = 120  # These seconds beyond the limit are for building the model and checking the answer.
GAP, QUICK = 1e-6, 2
WITH_SWITCHES = ("egout", "fixnet6", "pp08a", "set1ch", "khb05250")


def name_of(file: Path) -> str:
    return file.name.split(".")[0]


def disturbed(file: Path, out: Path) -> tuple[Program, np.ndarray]:
    """Returns the moved program without its cost, and the old plan. The plan and the move are kept for a rerun."""
    program, kept = read_program(file), out / "replanning_cases" / f"{name_of(file)}.npz"
    if not kept.exists():
        plan = optimal_plan(program)
        row_bounds = moved_row_bounds(program, plan, zlib.crc32(name_of(file).encode()))
        kept.parent.mkdir(exist_ok=True)
        np.savez(kept, plan=plan, row_bounds=row_bounds)
    with np.load(kept) as arrays:
        return replace(program.without_cost(), row_bounds=arrays["row_bounds"]), arrays["plan"]


def our_fewest_changes(program: Program, plan: np.ndarray, limit: float) -> dict[str, Any]:
    """Returns our row, whose value is the number of variables that differ from the plan at all."""
    m, old = pyomo_model(program), plan.tolist()
    m.changes = pyo.Expression(list(m.x), rule=lambda m, j: m.x[j] - old[j])
    row = our_answer(m, sparse=[m.changes], rho=1, time_limit=limit)
    if math.isfinite(row.get("value", math.inf)):
        row["value"] = float(sum(x.value != old[j] for j, x in m.x.items()))
    return row


def ours(program: Program, plan: np.ndarray | None, limit: float) -> dict[str, Any]:
    warm_up_integers()
    if plan is None:
        return median_run(lambda: our_answer(pyomo_model(program), time_limit=limit))
    return median_run(lambda: our_fewest_changes(program, plan, limit))


def highs(program: Program, plan: np.ndarray | None, limit: float) -> dict[str, Any]:
    highs_answer(pyomo_model(program), 0.01)  # This loads the interface.
    if plan is None:
        return median_run(lambda: highs_answer(pyomo_model(program), limit, rel_gap=GAP))
    return median_run(lambda: fewest_changes_by_highs(program, plan, limit))


def compare(file: Path, is_plain: bool, limit: float, out: Path, stored: StoredRows) -> dict[str, Any]:
    """Returns the file's row. Its values and bounds are negated if the model maximises."""
    name = name_of(file)
    program, plan = (read_program(file), None) if is_plain else disturbed(file, out)
    row = completed(isolated(limit + GRACE, ours, program, plan, limit), limit)
    if is_plain and row["status"] == "refused" and name not in WITH_SWITCHES:
        return {"case": name, "skipped": row["message"]}

    def run_peer() -> dict[str, Any]:
        found = isolated(limit + GRACE, highs, program, plan, limit)
        if "fault" in found:
            raise RuntimeError(f"HiGHS failed on {name}: {found['message']}")
        return found

    numbers = fingerprint(program.rows.data, program.row_bounds, program.cost if plan is None else plan)
    peer = stored.get(f"{name} {limit:g}s {numbers}", run_peer)
    row["proven"] = row["bound"] >= row["value"] - GAP * abs(row["value"])
    verdict = {"outcome": outcome(row["value"], peer["value"], 2 * GAP), "ratio": row["seconds"] / peer["seconds"]}
    return {"case": name} | verdict | row | {f"highs_{figure}": number for figure, number in peer.items()}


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


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limit", type=float, default=30, help="the seconds for each model and solver")
    options.add_argument("--jobs", type=int, default=1, help="models to run at once")
    options.add_argument("--only", nargs="+", default=[""], help="run the models whose name contains one of these")
    options.add_argument("--plain", action="store_true", help="solve the unedited models that have switches instead")
    options.add_argument("--netlib", action="store_true", help="take the linear programs of Netlib")
    flags = options.parse_args()
    folder = flags.data / ("netlib" if flags.netlib else "miplib3")
    files = [f for f in sorted(folder.glob("*.mps*")) if any(text in name_of(f) for text in flags.only)]
    if not files:
        options.error(f"no model of {folder} is chosen")
    use_one_thread()
    name = "miplib_plain" if flags.plain else f"replanning_{folder.name}"
    table, stored = Table(flags.out, name), StoredRows(flags.out / f"{name}_peer.csv")
    run = partial(compare, is_plain=flags.plain, limit=flags.limit, out=flags.out, stored=stored)
    table.add_runs(run, files, flags.jobs)
    if table.rows:
        summarise(table)


if __name__ == "__main__":
    main()
