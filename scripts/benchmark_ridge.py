"""Proofs for |Ax - y|^2 + ridge * |x|^2 on one core: with rho beside El0ps, and with max_nonzeros beside OKRidge.

The columns and y are centred and have length 1. rho is a share of what the best single column gains.
"""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from measuring import Table, geometric_mean, parser, timed, values, warm_up

import pyomo_l0 as l0

REL_GAP = 1e-4
RIDGES, SHARES = (1.0, 0.3, 0.05), (0.1, 0.03, 0.01)
RIDGE_WITH_LIMIT, LIMITS = 0.05, (6, 9)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Case:
    name: str
    a: np.ndarray
    y: np.ndarray
    ridge: float
    share: float = 0.0
    most: int = 0

    @property
    def rho(self) -> float:
        return self.share * float(((self.y @ self.a) ** 2).max()) / (1 + self.ridge)

    def model(self) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(self.a.shape[1]))
        squares = sum((row - y) ** 2 for row, y in zip(l0.matvec(self.a, m.x), self.y.tolist(), strict=True))
        m.f = pyo.Objective(expr=squares + self.ridge * sum(x**2 for x in m.x.values()))
        m.sparsity = l0.L0Penalty(m.x, rho=self.rho, max_nonzeros=self.most or None)
        return m

    def objective(self, x: np.ndarray) -> float:
        residual = self.a @ x - self.y
        return float(residual @ residual + self.ridge * x @ x + self.rho * np.count_nonzero(x))


def normalised(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def diabetes() -> tuple[np.ndarray, np.ndarray]:
    """The 10 features, their 45 products, and the squares of all but the binary one."""
    from sklearn.datasets import load_diabetes

    x, y = load_diabetes(return_X_y=True)
    pairs = [(i, j) for i in range(10) for j in range(i, 10) if i != j or len(np.unique(x[:, i])) > 2]
    return np.column_stack([x, *(x[:, i] * x[:, j] for i, j in pairs)]), y


def cases(data: Path) -> list[Case]:
    riboflavin = tuple(np.load(data / f"riboflavin/riboflavin_{part}.npy") for part in "Ay")
    found = []
    for name, (features, target) in {"riboflavin": riboflavin, "diabetes": diabetes()}.items():
        a, y = normalised(features), normalised(target)
        found += [Case(name, a, y, ridge, share=share) for ridge in RIDGES for share in SHARES]
        found += [Case(name, a, y, RIDGE_WITH_LIMIT, most=most) for most in LIMITS]
    return found


def ours(case: Case, limit: float) -> dict[str, Any]:
    m = case.model()
    result, seconds = timed(l0.solve, m, prove=True, rel_gap=REL_GAP, time_limit=limit)
    objective = case.objective(values(m.x))
    gap = np.inf if result.bound is None else 1 - result.bound / objective
    return {"objective": objective, "nonzeros": result.nonzeros, "gap": gap, "seconds": seconds}


def peer(case: Case, limit: float, python: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "case.npz")
        np.savez(file, a=case.a, y=case.y, ridge=case.ridge, rho=case.rho, most=case.most, rel_gap=REL_GAP, limit=limit)
        command = [python, Path(__file__).with_name("ridge_peers.py"), file]
        printed = subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True)
    if printed.returncode:  # OKRidge 0.1.1 raises an error on riboflavin
        return {"peer": "failed"}
    found = json.loads(printed.stdout.splitlines()[-1])
    figures = {"peer_objective": case.objective(np.array(found["x"])), "peer_gap": found["gap"]}
    return {"peer": found["peer"], **figures, "peer_seconds": found["seconds"]}


def summarise(table: Table) -> None:
    for name in dict.fromkeys(table.column("data")):
        rows = [row for row in table.rows if row["data"] == name and row["peer"] == "el0ps"]
        ours, theirs = (sum(row[gap] <= REL_GAP for row in rows) for gap in ("gap", "peer_gap"))
        ratios = [row["seconds"] / row["peer_seconds"] for row in rows if row["peer_gap"] <= REL_GAP]
        print(f"== {name}: we prove {ours} of {len(rows)}, and El0ps {theirs}")
        if ratios:
            print(f"== where it does, we take {geometric_mean(ratios):.2f} times as long, at most {max(ratios):.2f}")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("peers", type=Path, help="a Python executable that has el0ps and okridge")
    options.add_argument("--limit", type=float, default=15, help="seconds for a proof with rho")
    options.add_argument("--limit-with-count", type=float, default=40, help="seconds for one with max_nonzeros")
    options.add_argument("--only", default="", help="run the data whose name contains this")
    options.add_argument("--ridges", type=float, nargs="+", default=RIDGES, help="of the cases with rho")
    flags = options.parse_args()
    table = Table(flags.out, "ridge")
    warm_up()
    for case in (
        case for case in cases(flags.data) if flags.only in case.name and (case.most or case.ridge in flags.ridges)
    ):
        limit = flags.limit_with_count if case.most else flags.limit
        named = {"data": case.name, "ridge": case.ridge, "share": case.share, "most": case.most}
        table.add(**named, **ours(case, limit), **peer(case, limit, flags.peers))
    summarise(table)


if __name__ == "__main__":
    main()
