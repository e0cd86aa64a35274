"""Best subset regression: min |A w + intercept - b|^2 + rho * ||w||_0.

python -m pyomo_l0 solve models/regression.py [--arg data=PATH --arg target=NAME] [--arg max_nonzeros=K]
"""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from readers.arguments import takes_table_arguments
from readers.samples import Samples, generated, read_samples

import pyomo_l0 as l0


def regression(samples: Samples, rho: float | None = None, max_nonzeros: int | None = None) -> pyo.ConcreteModel:
    """Returns the model for the samples. rho defaults to 1% of the total sum of squares, or to 0 with a limit."""
    if rho is None and max_nonzeros is None:
        rho = 0.01 * len(samples.target) * float(samples.target.var())
    m = pyo.ConcreteModel("regression")
    m.w = pyo.Var(samples.index)
    m.intercept = pyo.Var()
    fitted = zip(l0.matvec(samples.features, m.w), samples.target.tolist(), strict=True)
    m.squares = pyo.Objective(expr=sum((row + m.intercept - observed) ** 2 for row, observed in fitted))
    m.sparsity = l0.L0Penalty(m.w, rho=rho, max_nonzeros=max_nonzeros)
    return m


@takes_table_arguments
def build_model(
    data: str | None = None,
    target: str | None = None,
    rho: float | None = None,
    max_nonzeros: int | None = None,
    seed: int = 0,
    **table_arguments: Any,
) -> pyo.ConcreteModel:
    if data is None:
        samples = generated(100, 50, 5, seed, classes=False)
    else:
        samples = read_samples(data, target, classes=False, **table_arguments)
    return regression(samples, rho, max_nonzeros)
