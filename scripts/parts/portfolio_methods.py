"""Our defaults, the paper's experiment, a hand-written penalty loop, Gurobi and SCIP on the portfolios with rho."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.measuring import geometric_mean, timed, values
from shared.portfolio_cases import Case, cases
from shared.portfolio_peers import gurobi, plain_loop, scip
from shared.runner import DATA, Argument, existing_path, part, positive_integer, run
from shared.tables import Row, Table, new_plot

REFERENCE = Argument("--reference", "portfolio.csv, which lists the cases and their best values", type=existing_path)
COLD = {"warm_start_init_point": "no", "mu_init": 0.1}
OURS: dict[str, dict[str, Any]] = {
    "default": {},
    "beta-1.1": {"search": False, "beta": 1.1},
    "beta-2": {"search": False, "beta": 2},
    "beta-5": {"search": False, "beta": 5},
    "huber": {"search": False, "beta": 1.1, "penalty": "huber"},
    "cold": {"search": False, "beta": 1.1, "solver_options": COLD},
}
PEERS: dict[str, Callable[[Case, float], Any]] = {"plain-loop": plain_loop, "gurobi": gurobi, "scip": scip}
ON_EVERY_CASE = ("default", "beta-1.1")


def rows_of(case: Case, names: list[str], limit: float) -> list[Row]:
    """Returns a row for each of the named methods that can run on the case."""
    model, answers, rows = case.model(), {}, []
    for method in names:
        if method in PEERS:
            answers[method] = PEERS[method](case, limit)
            continue
        for variable in model.x.values():
            variable.value = None
        result, seconds = timed(l0.solve, model, **OURS[method])
        inner = sum(step.inner_iterations for step in result.history)
        answers[method] = values(model.x), {"seconds": seconds, "outer": len(result.history), "inner": inner}
    checked = {method: (*case.recomputed(answer[0]), answer[1]) for method, answer in answers.items() if answer}
    best = case.best or min(objective for objective, violation, _ in checked.values() if violation < 1e-9)
    for method, (objective, violation, figures) in checked.items():
        labels = {"family": case.family, "instance": case.path.stem, "target": case.target, "rho": case.rho}
        figures["to_penalty_only"] = objective / case.penalty_only - 1 if case.penalty_only else np.nan
        judged = {"method": method, "objective": objective, "gap": objective / best - 1, "violation": violation}
        rows.append(labels | judged | figures)
    return rows


def summary(method: str, rows: list[Row], default_seconds: dict[str, float]) -> str:
    """Returns the line on one method in one family. `default_seconds` has our time for each case."""
    gap, seconds, violation = (np.array([row[name] for row in rows]) for name in ("gap", "seconds", "violation"))
    line = f"{method:10} best on {sum(gap <= 1e-5)}/{len(gap)}, mean gap {gap.mean():.3%}, worst {gap.max():.3%}"
    line += f", {geometric_mean(seconds):.2f} s, violation {violation.max():.0e}"
    if alphas := sum(row.get("outer", 0) for row in rows):  # A case that the tree closes first has none.
        line += f", {sum(row['inner'] for row in rows) / alphas:.1f} iterations per alpha"
    if method == "beta-1.1":
        line += f", {np.mean([row['to_penalty_only'] for row in rows]):+.4%} to the reference loop"
    slow = [row for row in rows if (row["instance"] != "port1" if method == "plain-loop" else row["seconds"] > 1)]
    if method in OURS or not slow or not default_seconds:
        return line
    ratio = geometric_mean(row["seconds"] / default_seconds[row["case"]] for row in slow)
    line += f", {ratio:.1f} times ours on {len(slow)}"
    if method != "plain-loop":
        ratios = np.array([max(row["found_at"], 1e-3) / default_seconds[row["case"]] for row in slow])
        line += f" (final point at {geometric_mean(ratios):.1f} times, before ours on {sum(ratios < 1)})"
        line += f", proven on {sum(row['proven'] for row in rows)}"
    return line


def plot(table: Table, names: list[str]) -> None:
    families = table.distinct("family")
    figure, panels = new_plot(1, len(families), (11, 4.5))
    for panel, family in zip(panels, families, strict=True):
        for position, method in enumerate(names):
            seconds, gap = (table.column(name, family=family, method=method) for name in ("seconds", "gap"))
            if len(gap):
                marker = "o" if method in OURS else "x"
                panel.loglog(seconds, np.maximum(gap, 1e-7), marker, ms=4, color=f"C{position}", label=method)
        panel.set(title=family, xlabel="seconds", ylabel="above the best value (at least 1e-7)")
        panel.legend(fontsize=8)
    table.save_plot(figure)


@part(
    DATA,
    REFERENCE,
    Argument("--methods", "the methods to compare", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS]),
    Argument("--limit", "seconds for Gurobi and SCIP", type=float, default=10),
    Argument("--sample", "the slow methods take every n-th Frangioni-Gentile case", type=positive_integer, default=10),
)
def methods(flags: Namespace) -> None:
    """The penalty loop alone with several settings, beside our default, Gurobi and SCIP."""
    tasks = {}
    for position, case in enumerate(case for case in cases(flags.data, flags.reference) if case.max_nonzeros is None):
        is_sampled = case.family == "OR-Library" or position % flags.sample == 0
        if names := [method for method in flags.methods if is_sampled or method in ON_EVERY_CASE]:
            tasks[case.name] = partial(rows_of, case, names, flags.limit)
    table = run(flags, "portfolio", tasks)
    default_seconds = {row["case"]: row["seconds"] for row in table.where(method="default")}
    for family in table.distinct("family"):
        print(f"\n{family}")
        for method in flags.methods:
            if rows := table.where(family=family, method=method):
                print(summary(method, rows, default_seconds))
    plot(table, flags.methods)
