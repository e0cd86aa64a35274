"""The support vector machine with the l0 loss: min |c|^2 / (2 m) + rho * ||u||_0, with u >= 1 - z (A c - gamma).

python -m pyomo_l0 solve models/svm.py [--arg data=PATH --arg target=NAME] [--arg rho=R] [--arg slacks=False]
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from readers.arguments import takes_table_arguments
from readers.samples import Samples, generated, read_samples

import pyomo_l0 as l0

MOST_SLACKS = 500_000  # rows, which then take 2 GB and minutes


def svm(samples: Samples, rho: float | None = None, slacks: bool | None = None) -> pyo.ConcreteModel:
    """Returns the model for m samples. rho defaults to 1 / m.

    With `slacks`, u[i] is nonzero if sample i violates the margin. Without, the rows of `margin` are counted as they
    are, which is far faster on large data. That is the default beyond MOST_SLACKS rows.
    """
    count, z = len(samples.target), samples.target
    m = pyo.ConcreteModel("svm")
    m.c = pyo.Var(samples.index)
    m.gamma = pyo.Var()
    if count <= MOST_SLACKS if slacks is None else slacks:
        m.u = counted = pyo.Var(range(count), within=pyo.NonNegativeReals)
        scores = l0.matvec(samples.features, m.c)
        m.margin = pyo.Constraint(range(count), rule=lambda m, i: float(z[i]) * (scores[i] - m.gamma) + m.u[i] >= 1)
    else:
        lower, upper = np.where(z > 0, 1.0, -np.inf), np.where(z > 0, np.inf, -1.0)
        m.margin = counted = l0.MatrixConstraint(samples.features, m.c, plus=-m.gamma, lower=lower, upper=upper)
    m.norm = pyo.Objective(expr=sum(c**2 for c in m.c.values()) / (2 * count))
    m.errors = l0.L0Penalty(counted, rho=1 / count if rho is None else rho)
    return m


@takes_table_arguments
def build_model(
    data: str | None = None,
    target: str | None = None,
    rho: float | None = None,
    seed: int = 0,
    slacks: bool | None = None,
    **table_arguments: Any,
) -> pyo.ConcreteModel:
    if data is None:
        return svm(generated(150, 8, 4, seed, classes=True), rho, slacks)
    samples = read_samples(data, target, classes=True, **table_arguments)
    return svm(samples, rho, slacks)
