"""The Frangioni-Gentile instances with a minimum buy-in, once with min_size and once written with binaries."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pyomo.environ as pyo

from shared.integer_runs import FEASIBLE, completed, median_run, our_answer, outcome, warm_up_integers
from shared.isolation import isolated
from shared.measuring import Table, geometric_mean, parser, use_one_thread, values
from shared.portfolio_cases import Case, buy_in_cases

GRACE = 120  # These seconds beyond the limit are for building the model and checking the answer.
TIE = 1e-6


def with_binaries(case: Case) -> pyo.ConcreteModel:
    """Returns the buy-in model with the rows l z <= x <= u z in place of its L0Penalty."""
    m, market = case.model(buy_in=True), case.market
    assert market.buy_in is not None
    m.del_component(m.sparsity)
    m.held, m.links = pyo.Var(list(m.x), domain=pyo.Binary), pyo.ConstraintList()
    for asset, least, most in zip(m.x, market.buy_in.tolist(), market.upper.tolist(), strict=True):
        m.links.add(least * m.held[asset] <= m.x[asset])
        m.links.add(m.x[asset] <= most * m.held[asset])
    return m


def ours(case: Case, has_binaries: bool, limit: float) -> dict[str, Any]:
    def run() -> dict[str, Any]:
        m = with_binaries(case) if has_binaries else case.model(buy_in=True)
        row = our_answer(m, time_limit=limit)
        if "violation" in row:
            row["violation"] = max(row["violation"], case.recomputed(values(m.x), buy_in=True)[1])
        return row

    warm_up_integers()
    return median_run(run)


def compare(case: Case, limit: float) -> dict[str, Any]:
    declared, written = (completed(isolated(limit + GRACE, ours, case, form, limit), limit) for form in (False, True))
    row = {"case": case.path.stem, "outcome": outcome(written["value"], declared["value"], TIE)}
    row |= {"ratio": written["seconds"] / declared["seconds"], "published": case.best} | written
    return row | {f"min_size_{name}": declared[name] for name in ("status", "seconds", "value", "violation")}


def summarise(table: Table) -> None:
    outcomes, ratios = table.column("outcome"), table.column("ratio")
    print("== with binaries: " + ", ".join(f"{sum(outcomes == word)} {word}" for word in ("equal", "better", "worse")))
    print(f"== {geometric_mean(ratios):.2f} times min_size's time on the geometric mean, {ratios.max():.2f} at most")
    for row in table.rows:
        if row["outcome"] != "equal":
            print(f"== {row['outcome']}, {row['case']}: {row['value']:.8g} against {row['min_size_value']:.8g}")
        if row["violation"] > FEASIBLE or row["min_size_violation"] > FEASIBLE:
            print(f"== infeasible, {row['case']}: {row['violation']:.1e}, min_size {row['min_size_violation']:.1e}")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--every", type=int, default=1, help="run one instance in this many")
    options.add_argument("--limit", type=float, default=30, help="the seconds for each solve")
    options.add_argument("--jobs", type=int, default=1, help="instances to run at once")
    flags = options.parse_args()
    use_one_thread()
    table = Table(flags.out, "buy_in_binaries")
    with ThreadPoolExecutor(flags.jobs) as pool:
        for row in pool.map(partial(compare, limit=flags.limit), buy_in_cases(flags.data)[:: flags.every]):
            table.add(**row)
    summarise(table)


if __name__ == "__main__":
    main()
