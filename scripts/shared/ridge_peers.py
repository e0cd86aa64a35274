"""El0ps and OKRidge on one ridge problem. They need an older NumPy, so this file runs in an environment of their own.

It takes an .npz file, and prints the coefficients, the seconds and the gap as JSON. Both compile on their first call,
which is not timed.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np


def el0ps(a: np.ndarray, y: np.ndarray, given: Any, limit: float) -> tuple[np.ndarray, float]:
    """Returns El0ps's coefficients and gap. Its loss is half of the squares, so the penalties are halved too."""
    from el0ps.datafit import Leastsquares
    from el0ps.penalty import L2norm
    from el0ps.solver import BnbSolver, Status

    solver = BnbSolver(relative_gap=float(given["rel_gap"]), time_limit=limit)
    found = solver.solve(Leastsquares(y), L2norm(float(given["ridge"]) / 2), a, float(given["rho"]) / 2)
    return found.x, 0.0 if found.status == Status.OPTIMAL else np.nan


def okridge(a: np.ndarray, y: np.ndarray, given: Any, limit: float) -> tuple[np.ndarray, float]:
    """Returns OKRidge's coefficients and gap. Its objective leaves out y'y, so the gap is converted to ours."""
    from okridge.tree import BNBTree

    tree = BNBTree(a, y, lambda2=float(given["ridge"]))
    upper, x, _, lower, _ = tree.solve(k=int(given["max_nonzeros"]), gap_tol=float(given["rel_gap"]), time_limit=limit)
    return x, max(upper - lower, 0.0) / (upper + y @ y)


def main() -> None:
    given = np.load(sys.argv[1])
    peer, a, y = okridge if given["max_nonzeros"] else el0ps, np.asfortranarray(given["a"]), given["y"]
    peer(np.asfortranarray(a[:, :12]), y, given, 60.0)
    began = time.perf_counter()
    x, gap = peer(a, y, given, float(given["limit"]))
    print(json.dumps({"peer": peer.__name__, "x": x.tolist(), "gap": gap, "seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main()
