"""Portfolios under a risk limit, 130/30 books and books with fees: by default, with prove, and by SCIP on binaries."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pyomo_l0 as l0
from shared.integer_runs import FEASIBLE, completed, violation, warm_up_integers
from shared.isolation import isolated
from shared.measuring import Table, geometric_mean, parser, timed, use_one_thread
from shared.minlplib_models import SCIP_STATUSES, excess, solve_with_scip
from shared.risk_cases import Book, Tracking, book_cases, measured_cases, tracking_cases

GRACE = 120  # These seconds beyond the limit are for building the model and checking the answer.
CLOSED, NEAR = 1e-6, 1e-4


def ours(case: Tracking | Book, options: dict[str, Any]) -> dict[str, Any]:
    """Returns a row whose value and bound are negated if the model maximises."""
    warm_up_integers()
    m, sign = case.model(), -1 if isinstance(case, Tracking) else 1
    result, seconds = timed(l0.solve, m, **options)
    value = math.inf if result.objective is None or violation(m) > FEASIBLE else sign * result.objective
    return {"seconds": seconds, "value": value, "bound": -math.inf if result.bound is None else sign * result.bound}


def scip(case: Tracking | Book, limit: float) -> dict[str, Any]:
    return solve_with_scip(case.model(has_binaries=True), 0.0, limit)


def compare(case: Tracking | Book, limit: float, has_peer: bool) -> dict[str, Any]:
    default, proven = (
        completed(isolated(limit + GRACE, ours, case, {"time_limit": limit, "prove": prove}), limit)
        for prove in (False, True)
    )
    row = {"case": case.name, "kind": case.kind, "seconds": default["seconds"], "prove_seconds": proven["seconds"]}
    best = min(default["value"], proven["value"])
    row |= {"short": excess(default["value"], best), "gap": -excess(default["bound"], default["value"])}
    row["proven"] = -excess(proven["bound"], proven["value"]) <= CLOSED
    if has_peer:
        peer = completed(isolated(limit + GRACE, scip, case, limit), limit)
        row |= {"scip_seconds": peer["seconds"], "scip_proven": peer["status"] == SCIP_STATUSES.index("optimal")}
        row |= {"scip_short": excess(peer["value"], best), "ratio": proven["seconds"] / peer["seconds"]}
    return row


def summarise(name: str, rows: list[dict[str, Any]]) -> None:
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


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", default=[""], help="run the cases whose name contains one of these")
    options.add_argument("--limit", type=float, default=30, help="the seconds for each solve")
    options.add_argument("--seed", type=int, default=0, help="the seed of the first case")
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    options.add_argument("--no-peer", action="store_true", help="leave SCIP out")
    flags = options.parse_args()
    every: list[Tracking | Book] = [
        *tracking_cases(flags.seed),
        *measured_cases(flags.data, flags.seed),
        *book_cases(flags.seed),
    ]
    chosen = [case for case in every if any(text in case.name for text in flags.only)]
    use_one_thread()
    table = Table(flags.out, "risk")
    with ThreadPoolExecutor(flags.jobs) as pool:
        for row in pool.map(partial(compare, limit=flags.limit, has_peer=not flags.no_peer), chosen):
            table.add(**row)
    for kind in dict.fromkeys(table.column("kind")):
        summarise(kind, [row for row in table.rows if row["kind"] == kind])
    if limited := [row for row, case in zip(table.rows, chosen, strict=True) if isinstance(case, Tracking)]:
        summarise("all with a risk limit", limited)


if __name__ == "__main__":
    main()
