"""Ridge regression on riboflavin and diabetes: min |Ax - y|^2 + ridge * |x|^2, with rho or with max_nonzeros."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_l0 as l0

from .gene_data import genes

RIDGES, SHARES = (1.0, 0.3, 0.05), (0.1, 0.03, 0.01)
RIDGE_WITH_CARDINALITY, CARDINALITIES = 0.05, (6, 9)


@dataclass(frozen=True)
class Case:
    data: str
    a: np.ndarray
    y: np.ndarray
    ridge: float
    share: float = 0.0
    max_nonzeros: int = 0

    @property
    def name(self) -> str:
        counted = f"k{self.max_nonzeros}" if self.max_nonzeros else f"share{self.share:g}"
        return f"{self.data}-ridge{self.ridge:g}-{counted}"

    @property
    def rho(self) -> float:
        return self.share * float(((self.y @ self.a) ** 2).max()) / (1 + self.ridge)

    def model(self) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(self.a.shape[1]))
        squares = sum((row - y) ** 2 for row, y in zip(l0.matvec(self.a, m.x), self.y.tolist(), strict=True))
        m.f = pyo.Objective(expr=squares + self.ridge * sum(x**2 for x in m.x.values()))
        m.sparsity = l0.L0Penalty(m.x, rho=self.rho, max_nonzeros=self.max_nonzeros or None)
        return m

    def objective(self, x: np.ndarray) -> float:
        residual = self.a @ x - self.y
        return float(residual @ residual + self.ridge * x @ x + self.rho * np.count_nonzero(x))


def normalised(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def diabetes() -> tuple[np.ndarray, np.ndarray]:
    """Returns the 10 features, their 45 products and the squares of all but the binary one, and the target."""
    from sklearn.datasets import load_diabetes

    x, y = load_diabetes(return_X_y=True)
    pairs = [(i, j) for i in range(10) for j in range(i, 10) if i != j or len(np.unique(x[:, i])) > 2]
    return np.column_stack([x, *(x[:, i] * x[:, j] for i, j in pairs)]), y


def cases(data: Path) -> list[Case]:
    riboflavin = genes(data, "riboflavin")
    data_sets = {"riboflavin": (riboflavin.features, riboflavin.target), "diabetes": diabetes()}
    found = []
    for name, (features, target) in data_sets.items():
        a, y = normalised(features), normalised(target)
        found += [Case(name, a, y, ridge, share=share) for ridge in RIDGES for share in SHARES]
        found += [Case(name, a, y, RIDGE_WITH_CARDINALITY, max_nonzeros=k) for k in CARDINALITIES]
    return found
