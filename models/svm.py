"""The support vector machine with the l0 loss: min |c|^2 / (2 m) + rho * ||u||_0, with u >= 1 - z (A c - gamma).

python -m pyomo_l0 solve models/svm.py [--arg data=PATH --arg target=NAME] [--arg rho=R]
"""

from __future__ import annotations

import pyomo.environ as pyo
from readers.samples import Samples, generated, read_samples

import pyomo_l0 as l0


def svm(samples: Samples, rho: float | None = None) -> pyo.ConcreteModel:
    """Returns the model for m samples, in which u[i] is nonzero if sample i violates the margin.

    rho defaults to 1 / m.
    """
    count, z = len(samples.target), samples.target.tolist()
    m = pyo.ConcreteModel("svm")
    m.c = pyo.Var(samples.index)
    m.gamma = pyo.Var()
    m.u = pyo.Var(range(count), within=pyo.NonNegativeReals)
    scores = l0.matvec(samples.features, m.c)
    m.margin = pyo.Constraint(range(count), rule=lambda m, i: z[i] * (scores[i] - m.gamma) + m.u[i] >= 1)
    m.norm = pyo.Objective(expr=sum(c**2 for c in m.c.values()) / (2 * count))
    m.errors = l0.L0Penalty(m.u, rho=1 / count if rho is None else rho)
    return m


def build_model(
    data: str | None = None,
    target: str | None = None,
    rho: float | None = None,
    seed: int = 0,
    columns: str | None = None,
    table: int | None = None,
    missing: str | None = None,
    header: bool | None = None,
) -> pyo.ConcreteModel:
    if data is None:
        return svm(generated(150, 8, 4, seed, classes=True), rho)
    samples = read_samples(data, target, classes=True, columns=columns, table=table, missing=missing, header=header)
    return svm(samples, rho)
