"""Least variance with few assets: min x'Qx + rho * ||x||_0 with sum(x) = 1, mu'x >= target, 0 <= x <= u.

python -m pyomo_l0 solve models/portfolio.py [--arg data=PATH] [--arg rho=R] [--arg target_return=S]
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from readers.arguments import takes_table_arguments
from readers.portfolio_data import generated, read_market

import pyomo_l0 as l0


@takes_table_arguments
def build_model(
    data: str | None = None,
    rho: float | None = None,
    target_return: float | None = None,
    max_nonzeros: int | None = None,
    buy_in: bool = False,
    assets: int = 40,
    seed: int = 0,
    prices: bool | None = None,
    **table_arguments: Any,
) -> pyo.ConcreteModel:
    """Returns the model for the market in the file `data`, or for a generated one.

    `buy_in` applies the minimum holdings of a Frangioni-Gentile instance. With it or `max_nonzeros`, rho defaults to 0.
    """
    market = generated(assets, seed) if data is None else read_market(data, prices, **table_arguments)
    if target_return is None:
        target_return = float(np.mean(market.mean)) if market.target is None else market.target
    if rho is None:
        rho = (
            0.0
            if buy_in or max_nonzeros is not None
            else market.rho or 0.003 * float(np.median(market.covariance.diagonal()))
        )
    if buy_in and market.buy_in is None:
        raise l0.ModelError("only Frangioni-Gentile instances have buy-in bounds; use --min-size for other data")

    m = pyo.ConcreteModel("portfolio")
    m.x = pyo.Var(market.assets, bounds=dict(zip(market.assets, ((0, u) for u in market.upper.tolist()), strict=True)))
    x, q, n = list(m.x.values()), market.covariance.tolist(), len(market.assets)
    m.variance = pyo.Objective(expr=sum(q[i][j] * x[i] * x[j] for i in range(n) for j in range(n)))
    m.budget = pyo.Constraint(expr=sum(x) == 1)
    m.expected_return = pyo.Constraint(
        expr=sum(mu * xi for mu, xi in zip(market.mean.tolist(), x, strict=True)) >= target_return
    )
    m.rho = pyo.Param(initialize=rho, mutable=True)
    m.sparsity = l0.L0Penalty(m.x, rho=m.rho, max_nonzeros=max_nonzeros, min_size=market.buy_in if buy_in else None)
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Returns the default model, for `pyomo solve --solver=l0`."""
    return build_model()
