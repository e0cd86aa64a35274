"""Sparse portfolios: our defaults, the paper's experiment, a hand-written loop, Gurobi and SCIP, side by side."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.measuring import Table, geometric_mean, on_one_core_each, parser, timed, values
from shared.portfolio_cases import Case, cases
from shared.portfolio_peers import gurobi, plain_loop, scip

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


def rows_of(task: tuple[Case, list[str]], limit: float) -> list[dict[str, Any]]:
    """Returns a row for each of the methods that can run on the case."""
    case, methods = task
    model, answers, rows = case.model(), {}, []
    for method in methods:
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


def summarise(table: Table, methods: list[str]) -> None:
    def key(row: dict[str, Any]) -> tuple[Any, ...]:
        return row["instance"], row["target"], row["rho"]

    ours = {key(row): row["seconds"] for row in table.rows if row["method"] == "default"}
    for family in dict.fromkeys(table.column("family").tolist()):
        print(f"\n{family}")
        for method in methods:
            rows = [row for row in table.rows if (row["family"], row["method"]) == (family, method)]
            if not rows:
                continue
            gap, seconds, violation = (
                np.array([row[name] for row in rows]) for name in ("gap", "seconds", "violation")
            )
            line = (
                f"{method:10} best on {sum(gap <= 1e-5)}/{len(gap)}, mean gap {gap.mean():.3%}, worst {gap.max():.3%}"
            )
            line += f", {geometric_mean(seconds):.2f} s, violation {violation.max():.0e}"
            if method in OURS:
                line += f", {sum(r['inner'] for r in rows) / sum(r['outer'] for r in rows):.1f} iterations per alpha"
            if method == "beta-1.1":
                line += f", {np.mean([row['to_penalty_only'] for row in rows]):+.4%} to the reference loop"
            slow = [r for r in rows if (r["instance"] != "port1" if method == "plain-loop" else r["seconds"] > 1)]
            if method in PEERS and slow and ours:
                line += f", {geometric_mean(r['seconds'] / ours[key(r)] for r in slow):.1f} times ours on {len(slow)}"
            if method in ("gurobi", "scip") and slow and ours:
                ratios = [max(row["found_at"], 1e-3) / ours[key(row)] for row in slow]
                line += (
                    f" (final point at {geometric_mean(ratios):.1f} times, before ours on {sum(r < 1 for r in ratios)})"
                )
                line += f", proven on {sum(row['proven'] for row in rows)}"
            print(line)


def plot(table: Table, methods: list[str]) -> None:
    families = list(dict.fromkeys(table.column("family").tolist()))
    figure, axes = table.figure(1, len(families), (11, 4.5))
    for panel, family in zip(np.atleast_1d(axes), families, strict=True):
        for at, method in enumerate(methods):
            seconds, gap = (table.column(name, family=family, method=method) for name in ("seconds", "gap"))
            if len(gap):
                panel.loglog(
                    seconds, np.maximum(gap, 1e-7), "o" if method in OURS else "x", ms=4, color=f"C{at}", label=method
                )
        panel.set(title=family, xlabel="seconds", ylabel="above the best value (at least 1e-7)")
        panel.legend(fontsize=8)
    table.save(figure)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--reference", type=Path, help="a CSV file of cases and their best values")
    options.add_argument("--methods", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    options.add_argument("--limit", type=float, default=10, help="seconds for Gurobi and SCIP")
    options.add_argument(
        "--every", type=int, default=10, help="the slow methods take every n-th Frangioni-Gentile case"
    )
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    flags = options.parse_args()
    table, tasks = Table(flags.out, "portfolio"), []
    for at, case in enumerate(case for case in cases(flags.data, flags.reference) if case.max_nonzeros is None):
        sampled = case.family == "OR-Library" or at % flags.every == 0
        tasks.append((case, [m for m in flags.methods if sampled or m in ON_EVERY_CASE]))
    for rows in on_one_core_each(partial(rows_of, limit=flags.limit), tasks, flags.jobs):
        for row in rows:
            table.add(**row)
    summarise(table, flags.methods)
    plot(table, flags.methods)


if __name__ == "__main__":
    main()
