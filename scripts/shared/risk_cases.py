"""Portfolios under a limit on their risk, and the books that count both names and trades."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

import pyomo_l0 as l0

from readers.portfolio_data import read_market

FACTOR_RISKS = np.array([0.16, 0.05, 0.04, 0.03, 0.03])
INDUSTRIES, BAND = 6, 0.02
OR_LIBRARY = {"port2": (85, 8), "port3": (89, 10), "port4": (98, 10), "port5": (225, 10)}
SIZES = ((20, 5), (40, 8), (60, 9), (100, 12), (300, 20))  # of assets, and of names held
ROOM = {"loose": 2.0, "tight": 1.05, "bands": 1.2, "turnover": 1.2}  # of the limits, beside a tracker's figures


class Market:
    """Five factors and a risk of each asset's own, with an index to track and a forecast of the returns."""

    def __init__(self, assets: int, seed: int, file: Path | None = None) -> None:
        """Takes the covariance and the forecast from a file of the OR-Library, if one is given."""
        random = np.random.default_rng(seed)
        self.loadings = random.normal(size=(assets, len(FACTOR_RISKS))) * FACTOR_RISKS
        self.loadings[:, 0] = FACTOR_RISKS[0] + 0.3 * self.loadings[:, 0]
        self.own_risks, self.index = random.uniform(0.15, 0.45, assets), random.dirichlet(np.full(assets, 2.0))
        self.forecast, self.industry = random.normal(0, 0.02, assets), random.integers(0, INDUSTRIES, assets)
        self.covariance = self.loadings @ self.loadings.T + np.diag(self.own_risks**2)
        if file is not None:
            market = read_market(str(file))
            self.covariance, self.forecast = market.covariance, market.mean

    def tracker(self, names: int, largest: float) -> np.ndarray:
        """Returns the active weights of a portfolio that tracks the index well, with its names chosen greedily."""
        held, towards = list[int](), self.covariance @ self.index

        def active_weights(support: list[int]) -> np.ndarray:
            ones, weights = np.ones(len(support)), np.zeros(len(towards))
            system = np.block([[self.covariance[np.ix_(support, support)], ones[:, None]], [ones, 0]])
            weights[support] = np.maximum(np.linalg.solve(system, np.append(towards[support], 1.0))[:-1], 0.0)
            return weights / weights.sum() - self.index

        for _ in range(names):
            others = sorted(set(range(len(towards))) - set(held))
            held.append(min(others, key=lambda asset: self.variance(active_weights([*held, asset]))))
        weights = active_weights(held) + self.index
        towards_equal = max(0.0, (weights.max() - largest) / (weights.max() - 1 / names))
        weights[held] += towards_equal * (1 / names - weights[held])
        return weights - self.index

    def variance(self, weights: np.ndarray) -> float:
        return float(weights @ self.covariance @ weights)


def _invested(assets: int, lower: float, upper: float) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(assets), bounds=(lower, upper))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    return m


def _dot(numbers: np.ndarray, items: Any) -> Any:
    return sum(number * item for number, item in zip(numbers.tolist(), items, strict=True))


@dataclass(frozen=True)
class Tracking:
    """The best forecast of a few names within a tracking error. The covariance is a matrix, or written by factors."""

    assets: int
    names: int
    kind: str
    is_matrix: bool
    seed: int
    file: Path | None = None

    @property
    def name(self) -> str:
        form = self.file.stem if self.file else "matrix" if self.is_matrix else "factors"
        return f"{self.kind}-{self.assets}-{form}"

    def model(self, has_binaries: bool = False) -> pyo.ConcreteModel:
        """Returns the model with an L0Penalty, or as it is written for a mixed-integer solver."""
        market, largest = Market(self.assets, self.seed, self.file), 2.5 / self.names
        m, index = _invested(self.assets, 0.0, largest), market.index.tolist()
        active = [m.w[asset] - index[asset] for asset in m.w]
        m.forecast = pyo.Objective(expr=_dot(market.forecast, m.w.values()), sense=pyo.maximize)
        # Each limit is set by a portfolio that meets them all.
        room, tracker = ROOM[self.kind], market.tracker(self.names, largest)
        m.tracking = pyo.Constraint(expr=self._variance(m, market, active) / market.variance(tracker) <= room)
        if self.kind in ("bands", "turnover"):
            m.bands = pyo.ConstraintList()
            for members in 1.0 * (market.industry == np.unique(market.industry)[:, None]):
                band = max(BAND, room * abs(members @ tracker))
                m.bands.add((-band, _dot(members, active), band))
        if self.kind == "turnover":
            most = 2 - (2 - abs(tracker).sum()) / room  # no turnover exceeds 2
            m.turnover = pyo.Constraint(expr=sum(_magnitudes(m, active, has_binaries)) <= most)
        return counted(m, m.w, has_binaries, max_nonzeros=self.names)

    def _variance(self, m: pyo.ConcreteModel, market: Market, active: list[Any]) -> Any:
        if self.is_matrix:
            towards = market.covariance @ market.index
            return l0.quadratic_form(market.covariance, m.w) - _dot(2 * towards, m.w.values()) + towards @ market.index
        m.exposure = pyo.Var(range(len(FACTOR_RISKS)))
        m.factors = pyo.Constraint(
            list(m.exposure), rule=lambda m, k: m.exposure[k] == _dot(market.loadings[:, k], active)
        )
        return sum(one**2 for one in m.exposure.values()) + _dot(market.own_risks**2, [one**2 for one in active])


def _magnitudes(m: pyo.ConcreteModel, items: list[Any], is_by_hand: bool) -> list[Any]:
    if not is_by_hand:
        return list(map(abs, items))
    m.size = pyo.Var(range(len(items)), bounds=(0, None))
    m.sizes = pyo.Constraint(range(len(items)), [-1, 1], rule=lambda m, at, sign: m.size[at] >= sign * items[at])
    return list(m.size.values())


def counted(m: pyo.ConcreteModel, entries: Any, has_binaries: bool, **term: Any) -> pyo.ConcreteModel:
    """Adds an L0Penalty on the entries, or binaries with the entries' own bounds as M."""
    name = f"count_of_{entries.local_name}"
    if not has_binaries:
        m.add_component(name, l0.L0Penalty(entries, **term))
        return m
    m.add_component(name, block := pyo.Block())
    block.on, block.links = pyo.Var(list(entries), domain=pyo.Binary), pyo.ConstraintList()
    for asset, entry in entries.items():
        lower, upper = compute_bounds_on_expr(entry)
        block.links.add(entry <= upper * block.on[asset])
        if lower:
            block.links.add(entry >= lower * block.on[asset])
    if "max_nonzeros" in term:
        block.cardinality = pyo.Constraint(expr=sum(block.on.values()) <= term["max_nonzeros"])
    if "rho" in term:
        m.cost.expr += term["rho"] * sum(block.on.values())
    return m


@dataclass(frozen=True)
class Book:
    """A mean-variance portfolio with a cardinality constraint: long and short within 130/30, or with trading fees."""

    assets: int
    names: int
    kind: str
    seed: int

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.assets}"

    def model(self, has_binaries: bool = False) -> pyo.ConcreteModel:
        market = Market(self.assets, self.seed)
        m = _invested(self.assets, -0.15 if self.kind == "130/30" else 0.0, 0.3)
        m.cost = pyo.Objective(
            expr=2 * l0.quadratic_form(market.covariance, m.w) - _dot(3 * market.forecast, m.w.values())
        )
        if self.kind == "130/30":
            m.gross = pyo.Constraint(expr=sum(_magnitudes(m, list(m.w.values()), has_binaries)) <= 1.6)
        else:
            held = np.where(np.argsort(np.argsort(-market.index)) < self.names, market.index, 0.0)
            m.trade = pyo.Expression(list(m.w), rule=lambda m, asset: m.w[asset] - float(held[asset] / held.sum()))
            counted(m, m.trade, has_binaries, rho=0.002)
        return counted(m, m.w, has_binaries, max_nonzeros=self.names)


def tracking_cases(first_seed: int = 0) -> list[Tracking]:
    settings = product(SIZES, ROOM, (False, True))
    return [Tracking(*size, kind, is_matrix, seed) for seed, (size, kind, is_matrix) in enumerate(settings, first_seed)]


def measured_cases(data: Path, first_seed: int = 0) -> list[Tracking]:
    """Returns cases with the covariances of real markets, which have little of a diagonal to split off."""
    settings = enumerate(product(OR_LIBRARY.items(), ("tight", "bands")), first_seed)
    return [
        Tracking(*size, kind, True, seed, data / "orlib_portfolio" / f"{name}.txt")
        for seed, ((name, size), kind) in settings
    ]


def book_cases(first_seed: int = 0) -> list[Book]:
    settings = product(("130/30", "fees"), ((20, 8), (30, 10), (49, 12), (90, 20)))
    return [Book(*size, kind, seed) for seed, (kind, size) in enumerate(settings, first_seed)]
