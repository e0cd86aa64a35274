"""What a user would run in our place. Each returns the weights and its own figures, or None if it cannot run."""

from __future__ import annotations

import shutil
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .measuring import values
from .portfolio_cases import Case

Answer = tuple[np.ndarray, dict[str, Any]] | None
GAP = 1e-5
_SHARE_OF_VARIANCE = 1e-3  # the objective's unit without a rho, since Gurobi's tolerances are absolute


def plain_loop(case: Case, _limit: float) -> Answer:
    """Runs the paper's method by hand, with beta = 1.1 and an executable for each alpha. Building f is not timed."""
    executable = shutil.which("ipopt") or shutil.which("pounce")
    if executable is None:
        return None
    m, solver = case.model(), pyo.SolverFactory("ipopt", executable=executable)
    began, s = time.perf_counter(), np.sqrt(2 * case.rho)
    m.sparsity.deactivate()
    m.y = pyo.Var(m.x.index_set(), within=pyo.NonNegativeReals, initialize=s)
    m.alpha = pyo.Param(mutable=True, initialize=0.95 * np.sqrt(2 * np.linalg.eigvalsh(case.market.covariance)[0]))
    penalty = sum((m.y[i] - s) ** 2 / 2 + m.alpha * m.x[i] * m.y[i] for i in m.x)
    m.variance.expr = (m.variance.expr + penalty) / case.rho
    for _ in range(200):
        solver.solve(m)
        x, y = values(m.x), values(m.y) / s
        if x @ y <= 1e-6:
            break
        m.alpha = 1.1 * m.alpha.value
    return np.where(x > y, x, 0.0), {"seconds": time.perf_counter() - began}


def gurobi(case: Case, limit: float, gap: float = GAP) -> Answer:
    """Returns Gurobi's weights and figures on the big-M form, with one thread."""
    try:
        import gurobipy as gp
    except ImportError:
        return None
    market, found_at = case.market, [0.0]

    def watch(model: Any, where: int) -> None:
        if where == gp.GRB.Callback.MIPSOL:
            new, best = (model.cbGet(what) for what in (gp.GRB.Callback.MIPSOL_OBJ, gp.GRB.Callback.MIPSOL_OBJBST))
            if new < best * (1 - 1e-7):
                found_at.append(model.cbGet(gp.GRB.Callback.RUNTIME))

    settings = {"OutputFlag": 0, "TimeLimit": limit, "MIPGap": gap, "Threads": 1}
    with gp.Env(params=settings) as env, gp.Model(env=env) as m:
        x, z = m.addMVar(len(market.mean), ub=market.upper), m.addMVar(len(market.mean), vtype="B")
        m.addConstr(x <= market.upper * z)
        m.addConstr(x.sum() == 1)
        m.addConstr(market.mean / abs(case.target) @ x >= np.sign(case.target))
        if case.max_nonzeros is not None:
            m.addConstr(z.sum() <= case.max_nonzeros)
        unit = case.rho or _SHARE_OF_VARIANCE * market.covariance.diagonal().mean()
        m.setObjective(x @ (market.covariance / unit) @ x + case.rho / unit * z.sum())
        try:
            m.optimize(watch)
        except gp.GurobiError:  # beyond the free licence
            return None
        figures = {"seconds": m.Runtime, "found_at": found_at[-1], "proven": m.Status == gp.GRB.OPTIMAL}
        return x.X * (z.X > 0.5), figures


def scip(case: Case, limit: float) -> Answer:
    try:
        from pyscipopt import Model, quicksum
    except ImportError:
        return None
    market, m = case.market, Model()
    m.hideOutput()
    m.setParams({"limits/time": limit, "limits/gap": GAP})
    x, z, risk = [m.addVar(ub=u) for u in market.upper], [m.addVar(vtype="B") for _ in market.upper], m.addVar()
    for weight, held, most in zip(x, z, market.upper, strict=True):
        m.addCons(weight <= most * held)
    m.addCons(quicksum(x) == 1)
    m.addCons(
        quicksum(mu * weight for mu, weight in zip(market.mean / abs(case.target), x, strict=True))
        >= np.sign(case.target)
    )
    m.addCons(quicksum(q / case.rho * x[i] * x[j] for (i, j), q in np.ndenumerate(market.covariance)) <= risk)
    m.setObjective(risk + quicksum(z))
    m.optimize()
    if not m.getNSols():
        return None
    found_at = min(m.getSolTime(s) for s in m.getSols() if m.getSolObjVal(s) <= m.getObjVal() * (1 + GAP))
    figures = {"seconds": m.getSolvingTime(), "found_at": found_at, "proven": m.getStatus() in ("optimal", "gaplimit")}
    return np.array([m.getVal(weight) * (m.getVal(held) > 0.5) for weight, held in zip(x, z, strict=True)]), figures
