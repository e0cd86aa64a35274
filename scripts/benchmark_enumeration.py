"""Random small convex problems against their exact optimum, from an enumeration of supports with SciPy's SLSQP."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Table, parser, timed, warm_up

import pyomo_l0 as l0


def optimum(problem: Any) -> float:
    """Skips the subsets of a support whose own value, with the price of the entries kept, is already too high."""
    best, pending = np.inf, [(tuple(range(problem.size)), 0)]
    while pending:
        support, kept = pending.pop()
        smooth = problem.on_support(support)
        best = min(best, smooth + problem.rho * len(support))
        for at in range(kept, len(support)):
            if smooth + problem.rho * at < best:
                pending.append((support[:at] + support[at + 1 :], at))
    return float(best)


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--count", type=int, default=25, help="problems of each kind")
    flags = options.parse_args()
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    problems, table = importlib.import_module("problems"), Table(flags.out, "enumeration")
    warm_up()
    for kind in problems.KINDS:
        for seed in range(1000, 1000 + flags.count):
            problem = problems.small(kind, 8 + seed % 5, seed)
            result, seconds = timed(l0.solve, problem.model())
            table.add(
                kind=kind, size=problem.size, gap=(result.objective or np.inf) / optimum(problem) - 1, seconds=seconds
            )
    for kind in problems.KINDS:
        gaps = table.column("gap", kind=kind)
        print(f"== {kind}: optimal on {sum(gaps <= 1e-6)}/{len(gaps)}, gaps from {gaps.min():.1e} to {gaps.max():.1e}")


if __name__ == "__main__":
    main()
