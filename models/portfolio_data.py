"""Market data for the portfolio models: generated, or read from the user's files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_l0 import ModelError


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
    """Mean returns, factor loadings (factors by assets) and the assets' own variances."""
    random = np.random.default_rng(seed)
    loadings = random.normal(0, 0.02 / np.sqrt(factors), (factors, assets))
    loadings[0] = random.uniform(0.005, 0.03, assets)
    return 0.15 * loadings[0] + random.normal(0.001, 0.001, assets), loadings, random.uniform(0.015, 0.04, assets) ** 2


def generated(assets: int, seed: int) -> Market:
    mean, loadings, own = factor_model(assets, 4, seed)
    return Market(list(range(1, assets + 1)), mean, loadings.T @ loadings + np.diag(own), np.ones(assets))


def _numbers(path: Path) -> np.ndarray:
    try:
        lines = [line.partition("//")[0] for line in path.read_text(encoding="utf-8-sig").splitlines()]
        return np.array(" ".join(lines).split(), dtype=float)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ModelError(f"{path} must hold numbers only: {error}") from None


def _or_library(path: Path) -> Market:
    numbers = _numbers(path)
    n = int(numbers[0]) if len(numbers) else 0
    if n < 1 or len(numbers) != 1 + 2 * n + 3 * n * (n + 1) // 2:
        raise ModelError(
            f"{path} is no complete OR-Library portfolio file: it has {len(numbers)} numbers for {n} assets"
        )
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    first, second, entries = numbers[1 + 2 * n :].reshape(-1, 3).T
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


def read_market(data: str) -> Market:
    """An OR-Library file, or a Frangioni-Gentile instance by its stem or any of its files."""
    path = Path(data)
    if path.name and (path.with_suffix(".bds").exists() or path.suffix in (".mat", ".rho")):
        return _frangioni_gentile(path)
    return _or_library(path)
