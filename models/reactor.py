"""Moves a stirred-tank reactor to a new steady state with few changes of the coolant flow.

The exothermic reactor is that of Hicks and Ray (1971), in dimensionless form.

python -m pyomo_l0 solve models/reactor.py [--arg intervals=N] [--arg rho=R]
"""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

import pyomo_l0 as l0

HORIZON, RESIDENCE, RATE, ACTIVATION, TRANSFER, FEED, COOLANT = 10.0, 20.0, 300.0, 5.0, 1.95e-4, 0.3947, 0.3816
# Concentration, temperature and coolant flow.
START, TARGET = (0.1367, 0.7293, 390.0), (0.0944, 0.7766, 340.0)


def build_model(intervals: int = 30, rho: float = 5.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("reactor")
    m.t = dae.ContinuousSet(bounds=(0, HORIZON))
    m.c = pyo.Var(m.t, bounds=(0, 1), initialize=START[0])
    m.T = pyo.Var(m.t, bounds=(0.3, 1), initialize=START[1])
    m.dc, m.dT = dae.DerivativeVar(m.c, initialize=0), dae.DerivativeVar(m.T, initialize=0)
    m.flow = pyo.Var(range(intervals), bounds=(0, 500), initialize=START[2])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=intervals, ncp=3)
    m.c[0].fix(START[0])
    m.T[0].fix(START[1])

    def flow(t: float) -> Any:
        return m.flow[max(0, math.ceil(t / HORIZON * intervals - 1e-4) - 1)]

    def reaction(t: float) -> Any:
        return RATE * m.c[t] * pyo.exp(-ACTIVATION / m.T[t])

    def heat(m: Any, t: float) -> Any:
        return m.dT[t] == (FEED - m.T[t]) / RESIDENCE + reaction(t) - TRANSFER * flow(t) * (m.T[t] - COOLANT)

    def distance(t: float) -> Any:
        return 1e6 * (m.c[t] - TARGET[0]) ** 2 + 2e3 * (m.T[t] - TARGET[1]) ** 2 + 1e-3 * (flow(t) - TARGET[2]) ** 2

    m.mass = pyo.Constraint(m.t, rule=lambda m, t: m.dc[t] == (1 - m.c[t]) / RESIDENCE - reaction(t))
    m.heat = pyo.Constraint(m.t, rule=heat)
    m.tracking = pyo.Objective(expr=sum((t - m.t.prev(t)) * distance(t) for t in list(m.t)[1:]))
    m.move = pyo.Expression(range(intervals), rule=lambda m, k: m.flow[k] - (m.flow[k - 1] if k else START[2]))
    m.few_moves = l0.L0Penalty(m.move, rho=rho)
    return m
