"""The portfolio instances of the benchmarks, and the check of an answer from its values alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import portfolio
from .tables import read_csv
from readers.portfolio_data import Market, read_market


@dataclass
class Case:
    path: Path
    rho: float
    given_target: float | None = None
    max_nonzeros: int | None = None
    best: float | None = None
    penalty_only: float | None = None

    @property
    def name(self) -> str:
        parts = [self.path.stem]
        for label, setting in (("rho", self.rho), ("k", self.max_nonzeros), ("target", self.given_target)):
            if setting:
                parts.append(f"{label}{setting:g}")
        return "-".join(parts)

    @property
    def family(self) -> str:
        return "OR-Library" if self.path.stem.startswith("port") else "Frangioni-Gentile"

    @cached_property
    def market(self) -> Market:
        return read_market(str(self.path))

    @property
    def target(self) -> float:
        return self.given_target or self.market.target or float(self.market.mean.mean())

    def model(self, buy_in: bool = False) -> Any:
        return portfolio.build_model(str(self.path), self.rho, self.target, self.max_nonzeros, buy_in)

    def recomputed(self, x: np.ndarray, buy_in: bool = False) -> tuple[float, float]:
        """Returns the objective at the weights x, and their largest relative violation."""
        market, count = self.market, np.count_nonzero(x)
        violations = [
            abs(x.sum() - 1),
            (self.target - market.mean @ x) / abs(self.target),
            -x.min(),
            (x - market.upper).max(),
            0.0,
        ]
        violations.append(count - (self.max_nonzeros or count))
        if buy_in and market.buy_in is not None:
            violations.append((market.buy_in - x)[x != 0].max())
        return float(x @ market.covariance @ x + self.rho * count), float(max(violations))


def buy_in_cases(data: Path) -> list[Case]:
    folder = data / "frangioni_gentile_mv"
    published = [line.split() for line in (folder / "BestUBLB.txt").read_text().splitlines()[1:] if line.strip()]
    return [Case(next(folder.glob(f"size*/{name}.txt")), 0.0, best=float(upper)) for name, upper, _ in published]


def cases(data: Path, reference: Path | None) -> list[Case]:
    """Returns the cases of the reference file, or else each instance at its default target, with no best value."""
    files = [*sorted(data.glob("orlib_portfolio/port?.txt")), *sorted(data.glob("frangioni_gentile_mv/size*/*.txt"))]
    if not files:
        raise SystemExit(f"{data} holds neither orlib_portfolio nor frangioni_gentile_mv")
    if reference is None:
        indices = [path for path in files if path.stem.startswith("port")]
        limited = [Case(path, 0.0, max_nonzeros=5) for path in indices]
        return [Case(path, 1e-5 if path in indices else 1.0) for path in files] + limited

    def number(text: str) -> float | None:
        return float(text) if text else None

    by_name = {path.stem: path for path in files}
    return [
        Case(
            by_name[row["instance"]],
            float(row["rho"]),
            number(row["target_return"]),
            int(row["max_nonzeros"]) if row["max_nonzeros"] else None,
            number(row["best_objective"]),
            number(row["penalty_only_objective"]),
        )
        for row in read_csv(reference)
    ]
