"""Models with integer variables: MINLPLib, MIPLIB 3, awkward numbers, and a minimum buy-in written with binaries."""

from __future__ import annotations

import math
from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

import pyomo_l0 as l0
from parts.replanning import miplib, replanning
from shared.integer_runs import FEASIBLE, GRACE, completed, isolated_solve, median_run, our_answer, outcome, sense
from shared.measuring import geometric_mean, values
from shared.minlplib_models import TOLERANCE, best_values, chosen_files, excess, family_of, load, solve_with_scip
from shared.portfolio_cases import Case, buy_in_cases
from shared.processes import isolated
from shared.runner import DATA, Argument, existing_path, main, part, run
from shared.tables import Row, Table, cached

import awkward_integers

AWKWARD_SECONDS = 60
TIE = 1e-6
TIMED_FAMILIES = ("portfol", "squfl")
BOUND_TOLERANCE = 1e-5  # The published values come from points that are feasible to a tolerance only.


def scip_row(file: Path, best: float, limit: float, out: Path) -> Row:
    """Returns SCIP's row, from the cache if it is there. A crash or a hang counts as a miss."""
    run_scip = partial(isolated, lambda: solve_with_scip(load(file), best, limit), limit + GRACE)
    return completed(cached(out, f"scip/{file.stem}-{limit:g}s-{best:.10g}", run_scip), limit)


def compare_with_scip(file: Path, published: float | None, flags: Namespace) -> Row:
    """Returns the model's row. In the time to the best value, a miss counts as the limit."""
    if published is None:
        return {"skipped": "no best known value"}
    loaded = isolated(lambda: {"sense": sense(load(file))}, GRACE)
    if "failure" in loaded:
        return {"skipped": loaded["message"]}
    sign, limit = loaded["sense"], flags.limit
    best = sign * published

    def judged(found: Row, reached_at: float) -> Row:
        gap = excess(found["value"], best)
        row = {"objective": sign * found["value"], "gap": gap, "reached": gap <= TOLERANCE}
        row |= {"to_best": reached_at if row["reached"] else limit, "bound": sign * found["bound"]}
        row["open_gap"] = -excess(found["bound"], found["value"]) if math.isfinite(found["value"]) else math.inf
        return row | {name: item for name, item in found.items() if name not in ("value", "bound", "reached_at")}

    ours = isolated_solve(lambda: our_answer(load(file), time_limit=limit, prove=flags.prove), limit)
    row = {"family": family_of(file.stem), "best": published} | judged(ours, ours.get("found_at", limit))
    row["wrong_bound"] = excess(ours["bound"], best) > BOUND_TOLERANCE
    if not flags.no_peer:
        peer = scip_row(file, best, limit, flags.out)
        row |= {f"scip_{name}": item for name, item in judged(peer, peer.get("reached_at", math.inf)).items()}
    return row


def summarise_minlplib(table: Table, has_peer: bool, limit: float) -> None:
    for name in (*table.distinct("family"), "all"):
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


@part(
    Argument("folder", "models_SHOT_convex of grossmann-group/pyomo-MINLP-benchmarking", type=existing_path),
    Argument("solu", "MINLPLib's file of best values, minlplib.solu", type=existing_path),
    Argument("--limit", "seconds for each model and solver", type=float, default=30),
    Argument("--all", "take every member of the families; otherwise --only looks in the sample", action="store_true"),
    Argument("--prove", "solve with prove=True", action="store_true"),
    Argument("--no-peer", "leave SCIP out", action="store_true"),
)
def minlplib(flags: Namespace) -> None:
    """MINLPLib's convex models with switches, beside SCIP."""
    published, files = best_values(flags.solu), chosen_files(flags.folder, flags.all)
    tasks = {file.stem: partial(compare_with_scip, file, published.get(file.stem), flags) for file in files}
    summarise_minlplib(run(flags, "minlplib", tasks), not flags.no_peer, flags.limit)


def judged_by_enumeration(family: str, seed: int) -> Row:
    problem = awkward_integers.Awkward(family, seed)
    m = problem.model()
    result = l0.solve(m)
    is_proven = bool(result.is_proven) or (result.gap is not None and result.gap <= TIE)
    fault = ", ".join(problem.faults(m, result))
    return {"status": str(result.status), "proven": is_proven, "fault": fault, "seconds": result.seconds}


@part(
    Argument("--count", "models of each family", type=int, default=300),
    Argument("--first", "the first seed", type=int, default=10_000),
)
def awkward(flags: Namespace) -> None:
    """Small models with decimal constants, huge M, odd units or nested logic, against their enumerated optima."""
    tasks = {
        f"{family}/{seed}": partial(judged_by_enumeration, family, seed)
        for family in awkward_integers.FAMILIES
        for seed in range(flags.first, flags.first + flags.count)
    }
    table = run(flags, "awkward_integers", tasks, AWKWARD_SECONDS)
    for family in awkward_integers.FAMILIES:
        if rows := [row for row in table.rows + table.failures if row["case"].startswith(f"{family}/")]:
            faults = Counter(filter(None, (row.get("failure") or row["fault"] for row in rows)))
            proven = sum(row.get("proven", False) for row in rows)
            print(f"== {family}: {proven} of {len(rows)} proven; faults: {dict(faults)}")


def with_binaries(case: Case) -> pyo.ConcreteModel:
    """Returns the buy-in model with the constraints l z <= x <= u z in place of its L0Penalty."""
    m, market = case.model(buy_in=True), case.market
    assert market.buy_in is not None
    m.del_component(m.sparsity)
    m.held, m.links = pyo.Var(list(m.x), domain=pyo.Binary), pyo.ConstraintList()
    for asset, least, most in zip(m.x, market.buy_in.tolist(), market.upper.tolist(), strict=True):
        m.links.add(least * m.held[asset] <= m.x[asset])
        m.links.add(m.x[asset] <= most * m.held[asset])
    return m


def solved_with_buy_in(case: Case, has_binaries: bool, limit: float) -> Row:
    m = with_binaries(case) if has_binaries else case.model(buy_in=True)
    row = our_answer(m, time_limit=limit)
    if "violation" in row:
        row["violation"] = max(row["violation"], case.recomputed(values(m.x), buy_in=True)[1])
    return row


def compare_forms(case: Case, limit: float) -> Row:
    """Returns the row of the model with binaries, beside the figures of the model with min_size."""
    declared, written = (
        isolated_solve(partial(median_run, partial(solved_with_buy_in, case, has_binaries, limit)), limit)
        for has_binaries in (False, True)
    )
    row: Row = {"outcome": outcome(written["value"], declared["value"], TIE)}
    row |= {"ratio": written["seconds"] / declared["seconds"], "published": case.best} | written
    return row | {f"min_size_{name}": declared[name] for name in ("status", "seconds", "value", "violation")}


@part(DATA, Argument("--limit", "seconds for each solve", type=float, default=30))
def buy_in(flags: Namespace) -> None:
    """The Frangioni-Gentile instances with a minimum buy-in, once with min_size and once written with binaries."""
    tasks = {case.name: partial(compare_forms, case, flags.limit) for case in buy_in_cases(flags.data)}
    table = run(flags, "buy_in_binaries", tasks)
    outcomes, ratios = table.column("outcome"), table.column("ratio")
    print("== with binaries: " + ", ".join(f"{sum(outcomes == word)} {word}" for word in ("equal", "better", "worse")))
    print(f"== {geometric_mean(ratios):.2f} times min_size's time on the geometric mean, {ratios.max():.2f} at most")
    for row in table.rows:
        if row["outcome"] != "equal":
            print(f"== {row['outcome']}, {row['case']}: {row['value']:.8g} against {row['min_size_value']:.8g}")
        if row["violation"] > FEASIBLE or row["min_size_violation"] > FEASIBLE:
            print(f"== infeasible, {row['case']}: {row['violation']:.1e}, min_size {row['min_size_violation']:.1e}")


if __name__ == "__main__":
    main(__doc__, minlplib, replanning, miplib, awkward, buy_in)
