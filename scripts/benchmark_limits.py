"""max_nonzeros, minimum buy-in, best subset regression and the cost of a path."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.measuring import Table, geometric_mean, parser, timed, values, warm_up
from shared.portfolio_cases import Case, buy_in_cases, cases

from readers.samples import Samples
from regression import regression

REPEATS = 5


def portfolios(chosen: list[Case], buy_in: bool, tolerance: float, table: Table) -> None:
    for case in chosen:
        model = case.model(buy_in)
        seconds = timed(l0.solve, model)[1]
        objective, violation = case.recomputed(values(model.x), buy_in)
        gap = objective / case.best - 1 if case.best else np.nan
        table.add(
            instance=case.path.stem,
            k=case.max_nonzeros,
            objective=objective,
            gap=gap,
            violation=violation,
            seconds=seconds,
        )
    gaps, seconds = table.column("gap"), geometric_mean(table.column("seconds"))
    print(
        f"== within {tolerance:g} on {sum(gaps <= tolerance)}/{len(gaps)}, worst {gaps.max():.4%}, {seconds:.2f} s,",
        end=" ",
    )
    print(f"violation {table.column('violation').max():.0e}")


def _our_fit(data: Samples, k: int, **options: Any) -> tuple[float, float]:
    """Returns the residual sum of squares of our best subset of k features, and the seconds."""
    model = regression(data, max_nonzeros=k)
    result, seconds = timed(l0.solve, model, **options)
    if result.objective is None:
        return np.nan, seconds
    residuals = data.features @ values(model.w) + model.intercept.value - data.target
    return float(residuals @ residuals), seconds


def _abess_fit(data: Samples, k: int, **options: Any) -> tuple[float, float]:
    import abess

    peer, seconds = timed(abess.LinearRegression(support_size=[k], **options).fit, data.features, data.target)
    residuals = peer.predict(data.features) - data.target
    return float(residuals @ residuals), seconds


def best_subset(data: Samples, table: Table) -> None:
    """Adds median times to the table, and plots us at several time limits beside abess at several efforts."""
    figure, panels = table.figure(1, 3, (11, 3.5))
    for k, panel in zip((3, 5, 10), panels, strict=True):
        ours, theirs = (np.median([fit(data, k) for _ in range(REPEATS)], axis=0) for fit in (_our_fit, _abess_fit))
        row = {"rss": ours[0], "seconds": ours[1], "abess_rss": theirs[0], "abess_seconds": theirs[1]}
        table.add(k=k, **row, ratio=ours[1] / theirs[1])
        limited = [_our_fit(data, k, time_limit=share * ours[1]) for share in (0.25, 0.4, 0.55, 0.7)]
        harder = [_abess_fit(data, k, exchange_num=k, max_iter=200, important_search=size) for size in (512, 4088)]
        for label, points in (("l0", [*limited, ours]), ("abess", [theirs, *harder])):
            reached, seconds = np.array(points).T
            panel.semilogx(seconds, reached, "o", label=label)
        panel.set(title=f"{k} nonzeros", xlabel="seconds", ylabel="residual sum of squares", ylim=(0, None))
        panel.set_xlim(0.005, 2)
    panels[0].legend()
    table.save(figure)


def path_cost(name: str, build: Callable[[], Any], table: Table) -> None:
    """Adds a row that compares the model's path with a single solve at each of its points."""
    frontier, seconds = timed(l0.path, build(), max_nonzeros=20)
    singles = [timed(l0.solve, build(), rho=0, max_nonzeros=point.nonzeros) for point in frontier]
    gaps = np.array(
        [p.objective / (single.objective or np.nan) - 1 for p, (single, _) in zip(frontier, singles, strict=True)]
    )
    cost = seconds / float(np.mean([single_seconds for _, single_seconds in singles]))
    counts = {"worse": int(sum(gaps > 1e-7)), "better": int(sum(gaps < -1e-7)), "worst": float(gaps.max())}
    table.add(instance=name, points=len(frontier), seconds=seconds, single_solves=cost, **counts)


def main() -> None:
    options, parts = parser(__doc__), ["max-nonzeros", "buy-in", "subset", "path"]
    options.add_argument("--reference", type=Path, help="a CSV file of cases and their best values")
    options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    flags = options.parse_args()
    warm_up()
    riboflavin = Samples(*(np.load(flags.data / f"riboflavin/riboflavin_{part}.npy") for part in "Ay"))
    if "max-nonzeros" in flags.parts:
        limited = [case for case in cases(flags.data, flags.reference) if case.max_nonzeros]
        portfolios(limited, False, 1e-5, Table(flags.out, "max_nonzeros"))
    if "buy-in" in flags.parts:
        portfolios(buy_in_cases(flags.data), True, 1e-4, Table(flags.out, "buy_in"))
    if "subset" in flags.parts:
        best_subset(riboflavin, Table(flags.out, "best_subset"))
    if "path" in flags.parts:
        table = Table(flags.out, "path")
        for name in ("port2", "port4", "port5", "pard200_a"):
            path_cost(name, Case(next(flags.data.glob(f"**/{name}.txt")), 0.0).model, table)
        path_cost("riboflavin", partial(regression, riboflavin), table)


if __name__ == "__main__":
    main()
