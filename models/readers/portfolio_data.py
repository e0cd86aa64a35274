"""Market data for the portfolio models: generated, or read from the user's files."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_l0 import ModelError

from .arguments import TableArguments
from .files import is_workbook, read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?0?\d{1,2})?")


@dataclass
class Market:
    assets: list[Any]
    mean: np.ndarray
    covariance: np.ndarray
    upper: np.ndarray
    buy_in: np.ndarray | None = None
    target: float | None = None
    rho: float | None = None


def factor_model(assets: int, factors: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns random mean returns, factor loadings (factors by assets) and idiosyncratic variances."""
    random = np.random.default_rng(seed)
    loadings = random.normal(0, 0.02 / np.sqrt(factors), (factors, assets))
    loadings[0] = random.uniform(0.005, 0.03, assets)
    return 0.15 * loadings[0] + random.normal(0.001, 0.001, assets), loadings, random.uniform(0.015, 0.04, assets) ** 2


def generated(assets: int, seed: int) -> Market:
    mean, loadings, own = factor_model(assets, 4, seed)
    return Market(list(range(1, assets + 1)), mean, loadings.T @ loadings + np.diag(own), np.ones(assets))


def _numbers(path: Path) -> np.ndarray:
    numbers = []
    for row, line in enumerate(read_text(path).split("\n"), start=1):
        for column, word in enumerate(line.partition("//")[0].split(), start=1):
            if not _NUMBER.fullmatch(word):
                raise ModelError(f"{path}, row {row}, column {column}: {word!r} is not a number")
            numbers.append(float(word))
    return np.array(numbers)


def _or_library(path: Path) -> Market:
    numbers = _numbers(path)
    n = int(numbers[0]) if len(numbers) else 0
    if n < 1 or len(numbers) != 1 + 2 * n + 3 * n * (n + 1) // 2:
        raise ModelError(
            f"{path} is no complete OR-Library portfolio file: it has {len(numbers)} numbers for {n} assets"
        )
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    first, second, entries = numbers[1 + 2 * n :].reshape(-1, 3).T
    if not np.isin([first, second], np.arange(1, n + 1)).all():
        raise ModelError(f"{path} has a correlation for an asset outside 1 to {n}")
    correlation = np.zeros((n, n))
    rows, columns = first.astype(int) - 1, second.astype(int) - 1
    correlation[rows, columns] = correlation[columns, rows] = entries
    return Market(list(range(1, n + 1)), mean, correlation * np.outer(deviation, deviation), np.ones(n))


def _frangioni_gentile(path: Path) -> Market:
    bounds, returns, matrix, target = (_numbers(path.with_suffix(end)) for end in (".bds", ".txt", ".mat", ".rho"))
    n = len(bounds) // 2
    # The official files begin with n; some copies do not.
    if len(bounds) % 2 or len(returns) - 2 * n not in (0, 1) or len(matrix) - n * n not in (0, 1) or not len(target):
        raise ModelError(f"the four files of {path.with_suffix('')} do not agree on {n} assets")
    covariance = matrix[-n * n :].reshape(n, n)
    return Market(list(range(1, n + 1)), returns[-2 * n :: 2], covariance, bounds[1::2], bounds[::2], target[0], 1.0)


def _instance(path: Path) -> Market | None:
    if is_workbook(path):
        return None
    has_bounds = path.name and path.suffix.lower() != ".csv" and path.with_suffix(".bds").exists()
    if has_bounds or path.suffix in (".mat", ".rho"):
        return _frangioni_gentile(path)
    begins_with_count = re.match(r"\s*\d+[ \t]*\n\s*[-+.\deE]+ +[-+.\deE]+\s", read_text(path))
    return _or_library(path) if begins_with_count else None


def read_market(data: str, prices: bool | None = None, **table_arguments: Any) -> Market:
    """Returns the market in a table of returns or prices, an OR-Library file or a Frangioni-Gentile instance."""
    path, arguments = Path(data), TableArguments(**table_arguments)
    if (instance := _instance(path)) is not None:
        if prices is not None or arguments != TableArguments():
            raise ModelError(f"prices, missing, columns, table and header are for tables, not the instance {path}")
        return instance
    from .returns import read_returns  # these two load pandas, which only tables need
    from .tables import read_table

    assets, returns = read_returns(read_table(path, arguments), prices)
    return Market(assets, returns.mean(axis=0), np.atleast_2d(np.cov(returns, rowvar=False)), np.ones(len(assets)))
