"""Rebalancing with few trades: the assets that are not traded keep exactly their current weight.

python -m pyomo_l0 solve models/rebalancing.py [--arg data=PATH] [--arg trades=K] [--arg min_trade=SIZE]
"""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from readers.arguments import takes_table_arguments
from readers.portfolio_data import generated, read_market

import pyomo_l0 as l0


@takes_table_arguments
def build_model(
    data: str | None = None,
    trades: int = 6,
    min_trade: float = 0.01,
    seed: int = 0,
    prices: bool | None = None,
    **table_arguments: Any,
) -> pyo.ConcreteModel:
    """Returns a model that starts from equal weights, and lowers the variance but not the expected return."""
    market = generated(20, seed) if data is None else read_market(data, prices, **table_arguments)
    current, mean = dict.fromkeys(market.assets, 1 / len(market.assets)), market.mean.tolist()
    m = pyo.ConcreteModel("rebalancing")
    m.x = pyo.Var(market.assets, bounds=(0, 1), initialize=current)
    m.trade = pyo.Expression(market.assets, rule=lambda m, asset: m.x[asset] - current[asset])
    m.variance = pyo.Objective(expr=l0.quadratic_form(market.covariance, m.x))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.expected_return = pyo.Constraint(expr=sum(mu * t for mu, t in zip(mean, m.trade.values(), strict=True)) >= 0)
    m.few_trades = l0.L0Penalty(m.trade, max_nonzeros=trades, min_size=min_trade)
    return m
