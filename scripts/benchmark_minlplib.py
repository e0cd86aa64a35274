"""MINLPLib's convex models with switches, unedited, against SCIP: who reaches the best known value, and how soon."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any

from shared.integer_runs import FEASIBLE, completed, our_answer, sense, warm_up_integers
from shared.isolation import isolated
from shared.measuring import Table, geometric_mean, parser, use_one_thread
from shared.minlplib_models import (
    SCIP_STATUSES,
    TOLERANCE,
    best_values,
    chosen_files,
    excess,
    family,
    load,
    solve_with_scip,
)
from shared.stored_rows import StoredRows

GRACE = 120  # These seconds beyond the limit are for loading the model and checking the answer.
TIMED_FAMILIES = ("portfol", "squfl")
BOUND_TOLERANCE = 1e-5  # The published values come from points that are feasible to a tolerance only.


def model_sense(file: Path) -> dict[str, Any]:
    return {"sense": sense(load(file))}


def ours(file: Path, limit: float, prove: bool) -> dict[str, Any]:
    warm_up_integers()
    return our_answer(load(file), time_limit=limit, prove=prove)


def scip(file: Path, best: float, limit: float) -> dict[str, Any]:
    return solve_with_scip(load(file), best, limit)


def peer_row(file: Path, best: float, limit: float, stored: StoredRows) -> dict[str, Any]:
    """Returns SCIP's row. A crash or a hang counts as a miss, and is not stored."""
    key = f"{file.stem} {limit:g}s {best:.10g}"
    found = {} if key in stored.rows else isolated(limit + GRACE, scip, file, best, limit)
    if "fault" in found:
        return completed(found, limit) | {"reached_at": math.inf}
    row = stored.get(key, lambda: found)
    return {**row, "status": SCIP_STATUSES[int(row["status"])]}


def compare(
    file: Path, published: dict[str, float], limit: float, prove: bool, stored: StoredRows | None
) -> dict[str, Any]:
    """Returns the model's row. In the time to the best value, a miss counts as the limit."""
    loaded: dict[str, Any] = {"message": "no best known value"}
    if file.stem in published:
        loaded = isolated(GRACE, model_sense, file)
    if "sense" not in loaded:
        return {"case": file.stem, "skipped": loaded["message"]}
    sign = loaded["sense"]
    best = sign * published[file.stem]

    def judged(found: dict[str, Any], reached_at: float) -> dict[str, Any]:
        gap = excess(found["value"], best)
        row = {"objective": sign * found["value"], "gap": gap, "reached": gap <= TOLERANCE}
        row |= {"to_best": reached_at if row["reached"] else limit, "bound": sign * found["bound"]}
        row["open_gap"] = -excess(found["bound"], found["value"]) if math.isfinite(found["value"]) else math.inf
        return row | {name: item for name, item in found.items() if name not in ("value", "bound", "reached_at")}

    found = completed(isolated(limit + GRACE, ours, file, limit, prove), limit)
    row = {"case": file.stem, "family": family(file.stem), "best": sign * best} | judged(
        found, found.get("found_at", limit)
    )
    row["wrong_bound"] = excess(found["bound"], best) > BOUND_TOLERANCE
    if stored is not None:
        peer = peer_row(file, best, limit, stored)
        row |= {f"scip_{name}": item for name, item in judged(peer, peer["reached_at"]).items()}
    return row


def summarise(table: Table, has_peer: bool, limit: float) -> None:
    for name in (*dict.fromkeys(table.column("family")), "all"):
        wanted = {} if name == "all" else {"family": name}
        reached = table.column("reached", **wanted)
        by_scip = f", SCIP on {table.column('scip_reached', **wanted).sum()}" if has_peer else ""
        print(f"== {name}: we reach the best known value on {reached.sum()}/{len(reached)}{by_scip}")
        gaps = table.column("open_gap", **wanted)
        by_scip = f", SCIP on {sum(table.column('scip_open_gap', **wanted) <= TOLERANCE)}" if has_peer else ""
        print(f"   our gap is at most {gaps.max():.2%}, and within {TOLERANCE:g} on {sum(gaps <= TOLERANCE)}{by_scip}")
    for names in (*((name,) for name in TIMED_FAMILIES), TIMED_FAMILIES):
        ratios = [row["scip_to_best"] / row["to_best"] for row in table.rows if has_peer and row["family"] in names]
        if ratios:
            whole = geometric_mean(
                [row["scip_to_best"] / row["seconds"] for row in table.rows if row["family"] in names]
            )
            times = f"{geometric_mean(ratios):.2f} times ours, and {whole:.2f} times our whole call"
            print(f"== {' and '.join(names)}: SCIP's time to that value is {times}")
    for row in table.rows:
        if not row["reached"]:
            by_scip = f", SCIP's is {row['scip_gap']:.3%}" if has_peer else ""
            print(f"== missed, {row['case']}: {row['status']} with a gap of {row['gap']:.3%}{by_scip}")
        elif has_peer and row["to_best"] > 2 * row["scip_to_best"]:
            times = f"{row['to_best']:.2f} s against SCIP's {row['scip_to_best']:.2f} s"
            print(f"== slower, {row['case']}: {times} ({row['scip_seconds']:.2f} s until it stopped)")
    for row in table.rows:
        if row["seconds"] > 1.05 * limit:
            print(f"== over the limit, {row['case']}: {row['seconds']:.1f} s")
        if row["wrong_bound"]:
            print(f"== wrong bound, {row['case']}: {row['bound']:.10g}, where {row['best']:.10g} is known")
        if row["violation"] > FEASIBLE:
            print(f"== infeasible, {row['case']}: a violation of {row['violation']:.1e}")


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("folder", type=Path, help="models_SHOT_convex of grossmann-group/pyomo-MINLP-benchmarking")
    options.add_argument("solu", type=Path, help="MINLPLib's file of best values, minlplib.solu")
    options.add_argument("--limit", type=float, default=30, help="the seconds for each model and solver")
    options.add_argument("--jobs", type=int, default=1, help="models to run at once")
    options.add_argument("--only", nargs="+", default=[""], help="run the models whose name contains one of these")
    options.add_argument("--all", action="store_true", help="take every member of the families, not the sample")
    options.add_argument("--prove", action="store_true", help="solve with prove=True")
    options.add_argument("--no-peer", action="store_true", help="leave SCIP out")
    flags = options.parse_args()
    files = [file for file in chosen_files(flags.folder, flags.all) if any(text in file.stem for text in flags.only)]
    if not files:
        options.error(f"no model of {flags.folder} is chosen; without --all, --only looks within the sample")
    use_one_thread()
    table = Table(flags.out, "minlplib")
    stored = None if flags.no_peer else StoredRows(flags.out / "minlplib_peer.csv")
    run = partial(compare, published=best_values(flags.solu), limit=flags.limit, prove=flags.prove, stored=stored)
    table.add_runs(run, files, flags.jobs)
    summarise(table, not flags.no_peer, flags.limit)


if __name__ == "__main__":
    main()
