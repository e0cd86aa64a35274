"""By how much a solve, a path or a proof overruns its time limit, on models that spend it in different phases."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyomo_l0 as l0
from shared.measuring import Table, parser, timed, warm_up
from shared.portfolio_cases import Case
from shared.sized_families import (
    controlled_plant,
    dense_portfolio,
    documents,
    logistic_with_free_features,
    rippled_chain,
)

import dictionary
import flux
import redispatch
from svm import svm

SHARE, SECONDS = 0.2, 1.0  # the overrun that is promised


def cases(data: Path) -> dict[str, tuple[Callable[..., Any], Callable[[], Any], dict[str, Any]]]:
    grid, network = str(data / "pglib/pglib_opf_case300_ieee.m"), str(data / "metabolic/iJO1366.xml.gz")
    portfolio = Case(next(data.glob("**/port4.txt")), 1e-6).model
    return {
        "redispatch": (l0.solve, lambda: redispatch.build_model(grid, increase=0.01), {}),
        "fluxes": (l0.solve, lambda: flux.build_model(network), {}),
        "svm": (l0.solve, lambda: svm(documents(10_000, 0)), {}),
        "dense portfolio": (l0.solve, lambda: dense_portfolio(1000), {}),
        "logistic": (l0.solve, lambda: logistic_with_free_features(900), {}),
        "rippled chain": (l0.solve, lambda: rippled_chain(350), {}),
        "plant": (l0.solve, lambda: controlled_plant(5000), {}),
        "starts": (l0.solve, dictionary.build_model, {"starts": 50}),
        "proof": (l0.solve, portfolio, {"prove": True, "max_nonzeros": 10, "rho": 0}),
        "path": (l0.path, portfolio, {"prove": True}),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limits", type=float, nargs="+", default=[1, 2.5, 6], help="seconds")
    options.add_argument("--only", default="", help="run the cases whose name contains this")
    flags = options.parse_args()
    table = Table(flags.out, "time_limit")
    warm_up()
    for name, (call, build, arguments) in cases(flags.data).items():
        if flags.only not in name:
            continue
        reading = timed(call, build(), time_limit=0, **arguments)[1]  # which no limit cuts short
        for limit in flags.limits:
            answer, seconds = timed(call, build(), time_limit=limit, **arguments)
            holds = seconds <= (1 + SHARE) * max(limit, reading) + SECONDS
            table.add(case=name, reading=reading, limit=limit, seconds=seconds, status=str(answer.status), holds=holds)
    print(f"== within {SHARE:.0%} and {SECONDS:g} s on {table.column('holds').sum()}/{len(table.rows)}")


if __name__ == "__main__":
    main()
