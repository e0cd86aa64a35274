"""Proofs for |Ax - y|^2 + ridge * |x|^2 on one core: with rho beside El0ps, and with max_nonzeros beside OKRidge.

The columns and y are centred and have length 1. rho is a share of what the best single column gains.
"""

from __future__ import annotations

import json
import subprocess
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.measuring import Table, geometric_mean, on_one_core_each, parser, timed, use_one_thread, values
from shared.ridge_cases import RIDGES, Case, cases

REL_GAP = 1e-4


def ours(case: Case, limit: float) -> dict[str, Any]:
    m = case.model()
    result, seconds = timed(l0.solve, m, prove=True, rel_gap=REL_GAP, time_limit=limit)
    objective = case.objective(values(m.x))
    gap = np.inf if result.bound is None else 1 - result.bound / objective
    return {"objective": objective, "nonzeros": result.nonzeros, "gap": gap, "seconds": seconds}


def peer(case: Case, limit: float, python: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "case.npz")
        np.savez(
            file,
            a=case.a,
            y=case.y,
            ridge=case.ridge,
            rho=case.rho,
            max_nonzeros=case.max_nonzeros,
            rel_gap=REL_GAP,
            limit=limit,
        )
        command = [python, Path(__file__).parent / "shared/ridge_peers.py", file]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if printed.returncode:  # OKRidge 0.1.1 raises an error on riboflavin
        return {"peer": "failed"}
    found = json.loads(printed.stdout.splitlines()[-1])
    figures = {"peer_objective": case.objective(np.array(found["x"])), "peer_gap": found["gap"]}
    return {"peer": found["peer"], **figures, "peer_seconds": found["seconds"]}


def compare(case: Case, flags: Namespace) -> dict[str, Any]:
    limit = flags.limit_with_count if case.max_nonzeros else flags.limit
    named = {"data": case.name, "ridge": case.ridge, "share": case.share, "max_nonzeros": case.max_nonzeros}
    return named | ours(case, limit) | peer(case, limit, flags.peers)


def summarise(table: Table) -> None:
    for name in dict.fromkeys(table.column("data")):
        rows = [row for row in table.rows if row["data"] == name and row["peer"] == "el0ps"]
        ours, theirs = (sum(row[gap] <= REL_GAP for row in rows) for gap in ("gap", "peer_gap"))
        ratios = [row["seconds"] / row["peer_seconds"] for row in rows if row["peer_gap"] <= REL_GAP]
        print(f"== {name}: we prove {ours} of {len(rows)}, and El0ps {theirs}")
        if ratios:
            print(f"== where it does, we take {geometric_mean(ratios):.2f} times as long, at most {max(ratios):.2f}")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("peers", type=Path, help="a Python executable that has el0ps and okridge")
    options.add_argument("--limit", type=float, default=15, help="seconds for a proof with rho")
    options.add_argument("--limit-with-count", type=float, default=40, help="seconds for one with max_nonzeros")
    options.add_argument("--only", default="", help="run the data whose name contains this")
    options.add_argument("--ridges", type=float, nargs="+", default=RIDGES, help="of the cases with rho")
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    flags = options.parse_args()
    use_one_thread()
    table = Table(flags.out, "ridge")
    named = [case for case in cases(flags.data) if flags.only in case.name]
    chosen = [case for case in named if case.max_nonzeros or case.ridge in flags.ridges]
    for row in on_one_core_each(partial(compare, flags=flags), chosen, flags.jobs):
        table.add(**row)
    summarise(table)


if __name__ == "__main__":
    main()
