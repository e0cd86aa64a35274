"""Sparse recovery from noisy measurements: min ||x||_0 with |A x - b|^2 <= epsilon and x >= 0.

python -m pyomo_l0 solve models/basis_pursuit.py [--arg data=PATH --arg target=NAME --arg epsilon=E]
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from readers.arguments import takes_table_arguments
from readers.samples import Samples, read_samples

import pyomo_l0 as l0


def instance(rows: int, columns: int, nonzeros: int, seed: int) -> tuple[Samples, float, np.ndarray]:
    """Returns the measurements, epsilon and the true signal of a random instance, as in section 7.2 of the paper."""
    random = np.random.default_rng(seed)
    matrix, signal = random.integers(0, 100, (rows, columns)).astype(float), np.zeros(columns)
    signal[random.permutation(columns)[:nonzeros]] = random.random(nonzeros)
    noise = random.normal(0, np.sqrt(0.5), rows)
    return Samples(matrix, matrix @ signal + noise), 1.1 * float(noise @ noise), signal


def basis_pursuit(samples: Samples, epsilon: float) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("basis pursuit")
    m.x = pyo.Var(samples.index, within=pyo.NonNegativeReals)
    measured = zip(l0.matvec(samples.features, m.x), samples.target.tolist(), strict=True)
    m.fit = pyo.Constraint(expr=sum((row - b) ** 2 for row, b in measured) <= epsilon)
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    return m


@takes_table_arguments
def build_model(
    data: str | None = None,
    target: str | None = None,
    epsilon: float | None = None,
    seed: int = 0,
    **table_arguments: Any,
) -> pyo.ConcreteModel:
    if data is None:
        samples, noise, _ = instance(128, 512, 16, seed)
        return basis_pursuit(samples, noise if epsilon is None else epsilon)
    if epsilon is None:
        raise l0.ModelError("give the allowed sum of squared residuals with --arg epsilon=E")
    samples = read_samples(data, target, classes=False, **table_arguments)
    return basis_pursuit(samples, epsilon)
