"""The gaps on the portfolio instances: by default, and with prove, also under minimum buy-in and beside Gurobi."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.measuring import Table, geometric_mean, on_one_core_each, parser, timed, values
from shared.portfolio_cases import Case, buy_in_cases, cases
from shared.portfolio_peers import gurobi

TIE = 1e-5
REL_GAP = 1e-4


def solved(case: Case, buy_in: bool = False, **options: Any) -> dict[str, Any]:
    """Solves the case and returns its row, with the objective and the gap recomputed from the variables."""
    m = case.model(buy_in)
    result, seconds = timed(l0.solve, m, **options)
    objective, violation = case.recomputed(values(m.x), buy_in)
    bound = -np.inf if result.bound is None else result.bound
    row = {"instance": case.path.stem, "family": case.family, "rho": case.rho, "max_nonzeros": case.max_nonzeros}
    row |= {"gap": 1 - bound / objective, "violation": violation, "seconds": seconds}
    if case.best is not None:
        row |= {"above_best": objective / case.best - 1, "bound_above_best": bound / case.best - 1}
    return row


def by_gurobi(case: Case, limit: float) -> dict[str, Any]:
    """Returns Gurobi's figures for the case, or none if the model is too large for its licence."""
    if (answer := gurobi(case, limit, REL_GAP)) is None:
        return {}
    above_best = case.recomputed(answer[0])[0] / (case.best or np.nan) - 1
    return {"peer_proven": answer[1]["proven"], "peer_seconds": answer[1]["seconds"], "peer_above_best": above_best}


def measured(case: Case, part: str, limit: float) -> dict[str, Any]:
    proving = {} if part == "default" else {"prove": True, "rel_gap": REL_GAP, "time_limit": limit}
    return solved(case, buy_in=part == "buy-in", **proving) | (by_gurobi(case, limit) if part == "gurobi" else {})


def compare_with_gurobi(table: Table) -> None:
    """Prints the proofs and times of both solvers. A run that reaches the time limit counts with that time."""
    for kind, is_limited in (("rho", False), ("max_nonzeros", True)):
        rows = [row for row in table.rows if "peer_seconds" in row and bool(row["max_nonzeros"]) == is_limited]
        if rows:
            ours, theirs = (geometric_mean(row[name] for row in rows) for name in ("seconds", "peer_seconds"))
            print(
                f"== {kind}, {len(rows)} cases: we prove {sum(row['gap'] <= REL_GAP for row in rows)} in {ours:.2f} s, "
                f"Gurobi {sum(row['peer_proven'] for row in rows)} in {theirs:.2f} s; "
                f"it is faster on {sum(row['peer_seconds'] < row['seconds'] and row['peer_proven'] for row in rows)}"
            )


def summarise(table: Table, part: str) -> None:
    for family in dict.fromkeys(table.column("family")):
        gaps, seconds = (table.column(name, family=family) for name in ("gap", "seconds"))
        print(
            f"== {part}, {family}: a bound on {np.isfinite(gaps).sum()}/{len(gaps)}, within {REL_GAP:g} on "
            f"{sum(gaps <= REL_GAP)}; median gap {np.median(gaps):.3%}, worst {gaps.max():.3%}; "
            f"{geometric_mean(seconds):.2f} s, longest {seconds.max():.1f} s"
        )
    compared = [row for row in table.rows if "above_best" in row]
    if compared:
        print(f"== best known value on {sum(row['above_best'] <= TIE for row in compared)}/{len(compared)}")
        print(f"== the highest bound is {max(row['bound_above_best'] for row in compared):+.1e} of that value")
    print(f"== largest violation {table.column('violation').max():.1e}")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("part", choices=["default", "prove", "buy-in", "gurobi"])
    options.add_argument("--reference", type=Path, help="portfolio.csv")
    options.add_argument("--only", default="", help="run the instances whose name contains this")
    options.add_argument("--every", type=int, default=1, help="run every so many of them")
    options.add_argument("--limit", type=float, default=30, help="seconds for a proof")
    options.add_argument("--jobs", type=int, default=1, help="instances to run at once, each on one core")
    flags = options.parse_args()
    every = buy_in_cases(flags.data) if flags.part == "buy-in" else cases(flags.data, flags.reference)
    if flags.part != "default":
        every = [case for case in every if (case.family == "OR-Library") == (flags.part == "gurobi")]
    chosen = [case for case in every if flags.only in case.path.stem][:: flags.every]
    table = Table(flags.out, f"bounds_{flags.part}")
    for row in on_one_core_each(partial(measured, part=flags.part, limit=flags.limit), chosen, flags.jobs):
        table.add(**row)
    summarise(table, flags.part)
    compare_with_gurobi(table)


if __name__ == "__main__":
    main()
