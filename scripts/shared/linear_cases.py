"""The linear benchmark cases. Each builds a model whose L0Penalty is `m.sparsity`, with bounds on what it counts."""

from __future__ import annotations

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_l0 as l0

import flux

TAIL = 0.05  # the share of the worst periods that CVaR averages


@dataclass
class Case:
    name: str
    build: Callable[[], pyo.ConcreteModel]
    reference: float | None = None  # known beforehand, to six decimals: proven by HiGHS, or 436 from l1 solves

    @property
    def family(self) -> str:
        return self.name.partition("-")[0]


def _dot(coefficients: np.ndarray, variable: Any) -> Any:
    return sum(factor * item for factor, item in zip(coefficients.tolist(), variable.values(), strict=True) if factor)


def _daily_returns(*files: Path) -> np.ndarray:
    """Returns the daily returns from files of prices, on the days for which every column has a price."""
    prices = pd.concat([pd.read_csv(file, index_col=0) for file in files], axis=1, join="inner").dropna().to_numpy()
    return prices[1:] / prices[:-1] - 1


def stock_returns(data: Path, periods: int) -> np.ndarray:
    return _daily_returns(data / "stocks/stock_prices.csv")[-periods:]


def industry_returns(data: Path, periods: int) -> np.ndarray:
    """Returns the last periods of the monthly value-weighted returns, which are the file's first table."""
    text = (data / "stocks/49_Industry_Portfolios.CSV").read_text()
    table = text.partition("Monthly\n")[2].partition("\n\n")[0]
    percent = pd.read_csv(io.StringIO(table), index_col=0).to_numpy(dtype=float)[-periods:]
    if percent.min() <= -99.99:
        raise ValueError(f"some of the last {periods} months have missing returns")
    return percent / 100


def _long_only(name: str, assets: int, term: dict[str, Any]) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name)
    m.x = pyo.Var(range(assets), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.sparsity = l0.L0Penalty(m.x, **term)
    return m


def cvar(read: Callable[[], np.ndarray], limit: float | None = None, **term: Any) -> pyo.ConcreteModel:
    """Returns a model that minimises CVaR, or that maximises the mean return within a limit on CVaR."""
    returns = read()
    m, periods = _long_only("cvar", returns.shape[1], term), range(len(returns))
    m.value_at_risk, m.excess = pyo.Var(), pyo.Var(periods, bounds=(0, None))
    m.beyond = pyo.Constraint(periods, rule=lambda m, t: m.excess[t] >= -_dot(returns[t], m.x) - m.value_at_risk)
    risk = m.value_at_risk + sum(m.excess.values()) / (TAIL * len(returns))
    if limit is None:
        m.risk = pyo.Objective(expr=risk)
    else:
        m.risk = pyo.Constraint(expr=risk <= limit)
        m.mean_return = pyo.Objective(expr=_dot(returns.mean(axis=0), m.x), sense=pyo.maximize)
    return m


def _tracking(returns: np.ndarray, index: np.ndarray, term: dict[str, Any]) -> pyo.ConcreteModel:
    m, periods = _long_only("tracking", returns.shape[1], term), range(len(returns))
    m.above, m.below = pyo.Var(periods, bounds=(0, None)), pyo.Var(periods, bounds=(0, None))
    m.tracking_error = pyo.Constraint(
        periods, rule=lambda m, t: _dot(returns[t], m.x) - index[t] == m.above[t] - m.below[t]
    )
    m.mean_error = pyo.Objective(expr=sum(m.above[t] + m.below[t] for t in periods) / len(returns))
    return m


def tracking_spy(data: Path, days: int, **term: Any) -> pyo.ConcreteModel:
    returns = _daily_returns(data / "stocks/stock_prices.csv", data / "stocks/spy_prices.csv")[-days:]
    return _tracking(returns[:, :-1], returns[:, -1], term)


def tracking_industries(data: Path, months: int, **term: Any) -> pyo.ConcreteModel:
    """Returns a model that tracks the equally weighted index of the industries, in the l1 norm."""
    returns = industry_returns(data, months)
    return _tracking(returns, returns.mean(axis=1), term)


def transport(sources: int, sinks: int, seed: int) -> pyo.ConcreteModel:
    """Returns a random fixed-charge transport model, whose unit costs grow with the distance."""
    random = np.random.default_rng(seed)
    demand = random.integers(10, 50, sinks)
    supply = np.ceil(1.15 * demand.sum() * random.dirichlet(np.full(sources, 8)))
    distance = np.linalg.norm(random.random((sources, 1, 2)) - random.random((1, sinks, 2)), axis=2)
    charges = {route: float(random.integers(50, 200)) for route in np.ndindex(sources, sinks)}
    m = pyo.ConcreteModel("transport")
    m.x = pyo.Var(range(sources), range(sinks), bounds=lambda _, i, j: (0, float(min(supply[i], demand[j]))))
    m.supply = pyo.Constraint(range(sources), rule=lambda m, i: sum(m.x[i, :]) <= supply[i])
    m.demand = pyo.Constraint(range(sinks), rule=lambda m, j: sum(m.x[:, j]) == demand[j])
    m.cost = pyo.Objective(expr=_dot(1 + 9 * distance.ravel(), m.x))
    m.sparsity = l0.L0Penalty(m.x, rho=1, weights=charges)
    return m


def repair(rows: int, columns: int, seed: int) -> pyo.ConcreteModel:
    """Returns a model for the fewest constraints to relax in A x <= b, where a quarter of b was set too low."""
    random, reach = np.random.default_rng(seed), 5
    a = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.6)
    b = a @ random.uniform(-1, 1, columns) + random.uniform(0, 1, rows)
    b[: rows // 4] -= random.uniform(1, 5, rows // 4)
    largest_violation = (reach * np.abs(a).sum(axis=1) - b).clip(0)
    m = pyo.ConcreteModel("repair")
    m.x = pyo.Var(range(columns), bounds=(-reach, reach))
    m.slack = pyo.Var(range(rows), bounds=lambda _, i: (0, float(largest_violation[i])))
    m.constraints = pyo.Constraint(range(rows), rule=lambda m, i: _dot(a[i], m.x) - m.slack[i] <= b[i])
    m.sparsity = l0.L0Penalty(m.slack, rho=1)
    return m


def _metabolic(data: Path) -> list[Case]:
    core, genome = (
        partial(flux.build_model, str(data / f"metabolic/{name}.xml.gz")) for name in ("e_coli_core", "iJO1366")
    )
    return [
        Case("fluxes-core-90", partial(core, share=0.9), 45),
        Case("fluxes-core-50", partial(core, share=0.5), 42),
        Case("fluxes-core-99", partial(core, share=0.99)),
        Case("fluxes-core-10", partial(core, share=0.1)),
        Case("fluxes-core-no-oxygen", partial(core, knock_out="EX_o2_e")),
        Case("fluxes-core-limit44", partial(core, share=0, max_nonzeros=44)),
        *(Case(f"fluxes-generated{n}", partial(flux.build_model, share=0.5, species=n, seed=n)) for n in (60, 150)),
        Case("fluxes-iJO1366-90", partial(genome, share=0.9), 436),
        Case("fluxes-iJO1366-50", partial(genome, share=0.5)),
        Case("media-core", partial(core, count="uptakes", growth=0.1), 3),
        Case("media-core-90", partial(core, count="uptakes", share=0.9)),
        Case("media-core-limit3", partial(core, count="uptakes", growth=0.1, max_nonzeros=3)),
        Case("media-iJO1366", partial(genome, count="uptakes", growth=0.1), 15),
        Case("media-iJO1366-90", partial(genome, count="uptakes", share=0.9)),
        Case("media-iJO1366-limit15", partial(genome, count="uptakes", growth=0.1, max_nonzeros=15)),
        *(
            Case(f"changes-core-{name}", partial(core, count="changes", knock_out=name))
            for name in ("PGI", "PFK", "GND", "CYTBD", "AKGDH")
        ),
        Case("changes-iJO1366-PGI", partial(genome, count="changes", knock_out="PGI")),
    ]


def _markets(data: Path) -> list[Case]:
    def on_industries(months: int, **arguments: Any) -> Callable[[], pyo.ConcreteModel]:
        return partial(cvar, partial(industry_returns, data, months), **arguments)

    def on_stocks(days: int, **arguments: Any) -> Callable[[], pyo.ConcreteModel]:
        return partial(cvar, partial(stock_returns, data, days), **arguments)

    return [
        Case("cvar-industries240-return-k4", on_industries(240, limit=0.08, max_nonzeros=4, min_size=0.05), 0.011918),
        Case("cvar-industries120-return-k3", on_industries(120, limit=0.07, max_nonzeros=3, min_size=0.1)),
        Case("cvar-industries360-k3", on_industries(360, max_nonzeros=3)),
        Case("cvar-industries240-priced", on_industries(240, rho=1e-3)),
        Case("cvar-stocks500-k3", on_stocks(500, max_nonzeros=3), 0.017073),
        Case("cvar-stocks250-k5", on_stocks(250, max_nonzeros=5)),
        Case("cvar-stocks750-priced", on_stocks(750, rho=3e-4)),
        Case("tracking-spy120-k3", partial(tracking_spy, data, 120, max_nonzeros=3)),
        Case("tracking-spy250-k5", partial(tracking_spy, data, 250, max_nonzeros=5)),
        Case("tracking-spy120-k8", partial(tracking_spy, data, 120, max_nonzeros=8, min_size=0.05)),
        Case("tracking-spy250-priced", partial(tracking_spy, data, 250, rho=1e-4)),
        Case("tracking-industries60-k3", partial(tracking_industries, data, 60, max_nonzeros=3)),
        Case("tracking-industries120-k8", partial(tracking_industries, data, 120, max_nonzeros=8)),
    ]


def cases(data: Path) -> list[Case]:
    """Returns all linear cases. No file is read until a case is built."""
    routes = [(5, 8), (6, 12), (8, 12), (10, 15), (15, 20), (20, 40)]
    systems = [(30, 5), (40, 8), (60, 6), (60, 12), (80, 10), (200, 25)]
    return [
        *_metabolic(data),
        *_markets(data),
        *(Case(f"transport-{a}x{b}", partial(transport, a, b, seed)) for seed, (a, b) in enumerate(routes)),
        *(Case(f"repair-{a}x{b}", partial(repair, a, b, seed)) for seed, (a, b) in enumerate(systems)),
    ]
