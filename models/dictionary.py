"""Dictionary learning: min |Z - D'C|^2 / 2 + rho * ||C||_0, where the rows of D (the atoms) have length at most 1.

python -m pyomo_l0 solve models/dictionary.py [--arg data=PATH] [--arg atoms=L] [--arg rho=R]
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from readers.arguments import TableArguments, takes_table_arguments

import pyomo_l0 as l0


def instance(length: int, atoms: int, signals: int, seed: int) -> np.ndarray:
    """Returns a random Z in which each column mixes three atoms, as in section 7.5 of the paper."""
    random = np.random.default_rng([1, seed])
    true_atoms, codes = random.standard_normal((atoms, length)), np.zeros((atoms, signals))
    for column in codes.T:
        column[random.permutation(atoms)[:3]] = random.standard_normal(3)
    return (true_atoms / np.linalg.norm(true_atoms, axis=1, keepdims=True)).T @ codes


def random_start(z: np.ndarray, atoms: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns a random D and C for Z. Zeros cannot be the start, since they are a stationary point."""
    random = np.random.default_rng([2, seed])
    d = random.standard_normal((atoms, z.shape[0]))
    return d / np.linalg.norm(d, axis=1, keepdims=True), random.standard_normal((atoms, z.shape[1]))


def dictionary(z: np.ndarray, d: np.ndarray, c: np.ndarray, rho: float) -> pyo.ConcreteModel:
    """Returns the model for the signals in the columns of `z`, with `d` and `c` as its starting point."""
    atoms, pixels, signals = range(len(d)), range(z.shape[0]), range(z.shape[1])
    m = pyo.ConcreteModel("dictionary")
    m.D = pyo.Var(atoms, pixels, initialize=lambda _, a, i: d[a, i])
    m.C = pyo.Var(atoms, signals, initialize=lambda _, a, j: c[a, j])
    rows_of_d, rows_of_c = ([list(part[a, :]) for a in atoms] for part in (m.D, m.C))

    def dot(left: list[pyo.Var], right: list[pyo.Var]) -> pyo.Expression:
        return sum(one * other for one, other in zip(left, right, strict=True))

    # |Z|^2 - 2 <DZ, C> + <DD', CC'> has far fewer terms than one residual for each entry of Z.
    transposed = np.ascontiguousarray(z.T)
    matched = sum(dot(rows_of_c[a], l0.matvec(transposed, rows_of_d[a])) for a in atoms)
    overlap = sum(
        (1 if a == b else 2) * dot(rows_of_d[a], rows_of_d[b]) * dot(rows_of_c[a], rows_of_c[b])
        for a in atoms
        for b in range(a + 1)
    )
    m.error = pyo.Objective(expr=(float((z**2).sum()) - 2 * matched + overlap) / 2)
    m.length = pyo.Constraint(atoms, rule=lambda m, a: sum(entry**2 for entry in rows_of_d[a]) <= 1)
    m.sparsity = l0.L0Penalty(m.C, rho=rho)
    return m


@takes_table_arguments
def build_model(
    data: str | None = None, atoms: int = 20, rho: float = 0.1, seed: int = 0, **table_arguments: Any
) -> pyo.ConcreteModel:
    """Returns the model for generated signals, or for the table `data`, which has one signal in each row."""
    if data is None:
        z = instance(10, 20, 30, seed)
    else:
        from readers.tables import read_table  # it loads pandas, which generated data does not need

        table = read_table(Path(data), TableArguments(**table_arguments))
        z = table.without_missing(table.numbers(table.chosen())).to_numpy().T
    return dictionary(z, *random_start(z, atoms, seed), rho)
