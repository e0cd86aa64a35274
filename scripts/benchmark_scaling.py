"""Time and memory on large generated models: factor portfolios, certificates, and a Hessian that cannot be stored."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

import pyomo_l0 as l0
from shared.measuring import Table, in_own_process, parser, timed
from shared.sized_families import factor_portfolio_model

import portfolio


def _solved(model: Any, **counted: Any) -> dict[str, Any]:
    result, seconds = timed(l0.solve, model, **counted)
    conclusion = result.certificate.conclusion if result.certificate else str(result.status)
    return {"seconds": seconds, "engine": result.engine, "nonzeros": result.nonzeros, "conclusion": conclusion}


def factor_portfolio(assets: int) -> dict[str, Any]:
    return _solved(factor_portfolio_model(assets))


def dense_hessian(size: int) -> dict[str, Any]:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    m.f = pyo.Objective(expr=sum((m.x[i] - 3 * (i < 10)) ** 2 for i in m.x) + (sum(m.x.values()) - 30) ** 2)
    return _solved(m, sparse=m.x, rho=1)


def certified_chain(constraints: int) -> dict[str, Any]:
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(range(constraints + 1), initialize=1), pyo.Var(range(constraints), initialize=0)
    m.step = pyo.Constraint(range(constraints), rule=lambda m, i: m.x[i + 1] == pyo.sqrt(m.x[i]) + m.u[i])
    m.f = pyo.Objective(expr=sum((x - 1) ** 2 for x in m.x.values()))
    certificate, seconds = timed(l0.certify, m, sparse=m.u, rho=1)
    return {"seconds": seconds, "conclusion": certificate.conclusion}


def certified_portfolio(assets: int) -> dict[str, Any]:
    model = portfolio.build_model(assets=assets)
    return _solved(model) | {"certify_seconds": timed(l0.certify, model)[1]}


def main() -> None:
    table = Table(parser(__doc__, data=False).parse_args().out, "scaling")
    runs = [(factor_portfolio, 500), (factor_portfolio, 5000), (dense_hessian, 100_000)]
    for function, size in [*runs, (certified_chain, 20_000), (certified_portfolio, 400)]:
        table.add(model=function.__name__, size=size, **in_own_process(function, size))


if __name__ == "__main__":
    main()
