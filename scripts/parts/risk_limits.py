"""Portfolios under a risk limit, 130/30 books and books with fees: by default, with prove, and by SCIP on binaries."""

from __future__ import annotations

import math
from argparse import Namespace
from functools import partial

import pyomo_l0 as l0
from shared.integer_runs import FEASIBLE, isolated_solve, violation
from shared.measuring import geometric_mean, timed
from shared.minlplib_models import excess, solve_with_scip
from shared.risk_cases import ROOM, Book, Tracking, book_cases, measured_cases, tracking_cases
from shared.runner import DATA, Argument, part, run
from shared.tables import Row

CLOSED, NEAR = 1e-6, 1e-4


def ours(case: Tracking | Book, limit: float, prove: bool) -> Row:
    """Returns a row whose value and bound are negated if the model maximises."""
    m, sign = case.model(), -1 if isinstance(case, Tracking) else 1
    result, seconds = timed(l0.solve, m, time_limit=limit, prove=prove)
    value = math.inf if result.objective is None or violation(m) > FEASIBLE else sign * result.objective
    return {"seconds": seconds, "value": value, "bound": -math.inf if result.bound is None else sign * result.bound}


def scip(case: Tracking | Book, limit: float) -> Row:
    return solve_with_scip(case.model(has_binaries=True), 0.0, limit)


def compare(case: Tracking | Book, limit: float, has_peer: bool) -> Row:
    default, proven = (isolated_solve(partial(ours, case, limit, prove), limit) for prove in (False, True))
    row = {"kind": case.kind, "seconds": default["seconds"], "prove_seconds": proven["seconds"]}
    best = min(default["value"], proven["value"])
    row |= {"short": excess(default["value"], best), "gap": -excess(default["bound"], default["value"])}
    row["proven"] = -excess(proven["bound"], proven["value"]) <= CLOSED
    if has_peer:
        peer = isolated_solve(partial(scip, case, limit), limit)
        row |= {"scip_seconds": peer["seconds"], "scip_proven": peer["status"] == "optimal"}
        row |= {"scip_short": excess(peer["value"], best), "ratio": proven["seconds"] / peer["seconds"]}
    return row


def summarise(name: str, rows: list[Row]) -> None:
    def count(figure: str, most: float) -> int:
        return sum(row[figure] <= most for row in rows)

    def mean(figure: str) -> float:
        return geometric_mean(row[figure] for row in rows)

    print(
        f"== {name}, {len(rows)} cases. By default: within {NEAR:g} of the best on {count('short', NEAR)}, at worst "
        f"{max(row['short'] for row in rows):.3%}; proven on {count('gap', CLOSED)}, worst gap "
        f"{max(row['gap'] for row in rows):.2%}; {mean('seconds'):.2f} s. With prove: "
        f"{sum(row['proven'] for row in rows)} in {mean('prove_seconds'):.2f} s"
    )
    if "ratio" in rows[0]:
        print(
            f"   SCIP proves {sum(row['scip_proven'] for row in rows)} in {mean('scip_seconds'):.2f} s, is faster on "
            f"{len(rows) - count('ratio', 1)}, and better by {-min(row['scip_short'] for row in rows):.1e} at most"
        )


@part(
    DATA,
    Argument("--limit", "seconds for each solve", type=float, default=30),
    Argument("--seed", "the seed of the first case", type=int, default=0),
    Argument("--no-peer", "leave SCIP out", action="store_true"),
)
def risk(flags: Namespace) -> None:
    """Risk limits, long-short books and fees, beside SCIP."""
    cases: list[Tracking | Book] = [
        *tracking_cases(flags.seed),
        *measured_cases(flags.data, flags.seed),
        *book_cases(flags.seed),
    ]
    table = run(flags, "risk", {case.name: partial(compare, case, flags.limit, not flags.no_peer) for case in cases})
    for kind in table.distinct("kind"):
        summarise(kind, table.where(kind=kind))
    if with_risk_limit := [row for row in table.rows if row["kind"] in ROOM]:
        summarise("all with a risk limit", with_risk_limit)
