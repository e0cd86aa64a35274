"""Linear models against HiGHS on the big-M form: once for a proof, and where that fails, once more with our time."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.linear_cases import Case, cases
from shared.linear_peer import linear_model, solve_with_highs
from shared.measuring import Table, geometric_mean, in_own_process, parser, timed
from shared.stored_rows import StoredRows, fingerprint

TIE, QUICK = 1e-6, 2
FEASIBLE = 1e-6
LAST_DECIMAL = 5e-7  # of a reference value


def ours(case: Case, limit: float | None) -> dict[str, Any]:
    """Solves the case and returns its row. The value is recomputed, and is infinite without a feasible point."""
    m = case.build()
    model = linear_model(m)
    result, seconds = timed(l0.solve, m, time_limit=limit)
    row = {"status": str(result.status), "seconds": seconds, "value": np.inf}
    if result.objective is None:
        return row
    x = model.point()
    value, violation = model.objective(x), model.violation(x)
    agrees = result.nonzeros == model.support(x).sum() and np.isclose(model.sense * result.objective, value, 1e-9, 0)
    value = value if violation <= FEASIBLE else np.inf
    row["closed"] = result.gap is not None and result.gap <= TIE
    return row | {"value": value, "nonzeros": result.nonzeros, "violation": violation, "misreported": not agrees}


def gap(value: float, other: float) -> float:
    if np.isinf(other):
        return 0.0 if np.isinf(value) else -np.inf
    return (value - other) / (abs(other) or 1)


def compare(case: Case, limit: float | None, peer_limit: float, stored: StoredRows) -> dict[str, Any]:
    model, row = linear_model(case.build()), in_own_process(ours, case, limit)
    numbers = fingerprint(
        *(model.cost, model.rows.data, model.rows.indices, model.row_bounds, model.bounds),
        *(model.origin, model.penalties, model.max_nonzeros, model.min_size),
    )
    peer = stored.get(f"{case.name} {peer_limit:g}s {numbers}", lambda: solve_with_highs(model, peer_limit))
    value = row.pop("value")
    row = {"case": case.name, "family": case.family, "objective": model.sense * value} | row
    row |= {"peer": model.sense * peer["value"], "peer_seconds": peer["seconds"], "proven": bool(peer["proven"])}
    row["gap"] = gap(value, peer["value"])
    if not peer["proven"]:
        in_our_time = solve_with_highs(model, row["seconds"])["value"]
        row |= {"peer_in_our_time": model.sense * in_our_time, "gap_in_our_time": gap(value, in_our_time)}
    if case.reference is not None:
        row |= {"reference": case.reference, "reached": value <= model.sense * case.reference + LAST_DECIMAL}
    return row


def summarise(table: Table) -> None:
    for family in ("all", *dict.fromkeys(table.column("family"))):
        gaps = table.column("gap", proven=True, **({} if family == "all" else {"family": family}))
        if len(gaps):
            optimal = f"{sum(gaps <= TIE)}/{len(gaps)} ({np.mean(gaps <= TIE):.0%})"
            print(f"== proven, {family}: optimal on {optimal}, worst gap {gaps.max():.2%}")
    quick = [row for row in table.rows if row["proven"] and row["peer_seconds"] <= QUICK]
    if quick:
        closed = sum(row.get("closed", False) for row in quick)
        ratio = geometric_mean(row["seconds"] / row["peer_seconds"] for row in quick)
        print(
            f"== HiGHS proves {len(quick)} within {QUICK} s; we prove {closed} of those, in {ratio:.2f} times its time"
        )
    for column, peer in (("gap_in_our_time", "with our time"), ("gap", "with its full time")):
        gaps = table.column(column, proven=False)
        outcomes = f"{sum(gaps < -TIE)} wins, {sum(abs(gaps) <= TIE)} ties, {sum(gaps > TIE)} losses"
        print(f"== not proven, against HiGHS {peer}: {outcomes}")
    reached, missed = (table.column("case", reached=wanted).tolist() for wanted in (True, False))
    print(f"== reference values: {len(reached)} reached, missed: {', '.join(missed) or 'none'}")
    for row in table.rows:
        if "iJO1366" in row["case"]:
            print(f"== {row['case']}: {row['objective']:.6g} in {row['seconds']:.1f} s and {row['peak_gb']:.2f} GB")
        if row.get("misreported") or np.isinf(row["objective"]):
            print(f"== {row['case']}: {'misreported' if row.get('misreported') else 'no feasible point'}")
        if row["proven"] and row["gap"] < -TIE:
            print(f"== {row['case']}: better than HiGHS's proof, with a violation of {row['violation']:.1e}")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", default="", help="run the cases whose name contains this")
    options.add_argument("--limit", type=float, help="our seconds for each case; by default there is no limit")
    options.add_argument("--peer-limit", type=float, default=60, help="HiGHS's seconds for a proof")
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    flags = options.parse_args()
    chosen = [case for case in cases(flags.data) if flags.only in case.name]
    if not chosen:
        options.error(f"no case has {flags.only!r} in its name")
    table, stored = Table(flags.out, "linear"), StoredRows(flags.out / "linear_peer.csv")
    with ProcessPoolExecutor(flags.jobs) as pool:
        for row in pool.map(partial(compare, limit=flags.limit, peer_limit=flags.peer_limit, stored=stored), chosen):
            table.add(**row)
    summarise(table)


if __name__ == "__main__":
    main()
