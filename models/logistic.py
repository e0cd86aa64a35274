"""Logistic regression with few features: min mean(log(1 + exp(-z * A w))) + rho * ||w||_0.

python -m pyomo_l0 solve models/logistic.py [--arg data=PATH --arg target=NAME] [--arg rho=R] [--arg intercept=true]
"""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from readers.arguments import takes_table_arguments
from readers.samples import Samples, generated, read_samples

import pyomo_l0 as l0


def logistic(samples: Samples, rho: float, intercept: bool = False, bound: float | None = None) -> pyo.ConcreteModel:
    """Returns the model for the samples. On separable data the loss has no minimum, unless `bound` limits each |w|."""
    m = pyo.ConcreteModel("logistic")
    m.w = pyo.Var(samples.index, bounds=None if bound is None else (-bound, bound))
    m.intercept = pyo.Var(initialize=0)
    m.intercept.fixed = not intercept
    scores = zip(l0.matvec(samples.features, m.w), samples.target.tolist(), strict=True)
    m.loss = pyo.Objective(expr=sum(l0.softplus(-z * (row + m.intercept)) for row, z in scores) / len(samples.target))
    m.sparsity = l0.L0Penalty(m.w, rho=rho)
    return m


@takes_table_arguments
def build_model(
    data: str | None = None,
    target: str | None = None,
    rho: float = 0.02,
    intercept: bool = False,
    bound: float | None = None,
    seed: int = 0,
    **table_arguments: Any,
) -> pyo.ConcreteModel:
    if data is None:
        samples = generated(300, 400, 5, seed, classes=True)
    else:
        samples = read_samples(data, target, classes=True, **table_arguments)
    return logistic(samples, rho, intercept, bound)
