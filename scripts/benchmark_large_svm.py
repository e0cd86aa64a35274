"""The l0-loss support vector machine on generated data of kddb's shape, beside LIBLINEAR (hinge loss, C = 1)."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

import pyomo_l0 as l0
from shared.measuring import Table, in_own_process, parser, timed, use_one_thread, values
from shared.sized_families import KDDB_COLUMNS, KDDB_ROWS, categories

from readers.samples import Samples
from svm import svm

TEST_ROWS = 748_401  # as in the paper
METHODS = ("liblinear", "l0", "l0 with the paper's settings")


def by_liblinear(train: Samples) -> tuple[np.ndarray, float, dict[str, Any]]:
    """Its seconds leave out the conversion to its own format."""
    from liblinear import liblinearutil

    problem = liblinearutil.problem(train.target, sparse.csr_matrix(train.features))
    model, seconds = timed(liblinearutil.train, problem, "-s 3 -B 1 -q")
    (weights, bias), sign = model.get_decfun(), model.get_labels()[0]
    return sign * np.array(weights), -sign * bias, {"seconds": seconds}


def by_l0(train: Samples, options: dict[str, float]) -> tuple[np.ndarray, float, dict[str, Any]]:
    model, seconds_to_build = timed(svm, train, slacks=False)
    result, seconds = timed(l0.solve, model, **options)
    return (
        values(model.c),
        model.gamma.value,
        {"seconds": seconds, "to_build": seconds_to_build, "claim": result.objective},
    )


def run(rows: int, method: str) -> dict[str, Any]:
    columns = round(KDDB_COLUMNS * rows / KDDB_ROWS)
    train, test = categories(rows, columns, 0), categories(TEST_ROWS, columns, 1)
    options = {} if method == "l0" else {"alpha0": 1 / rows, "beta": 10, "delta": 0.01}
    c, gamma, figures = by_liblinear(train) if method == "liblinear" else by_l0(train, options)
    errors = np.count_nonzero(train.target * (train.features @ c - gamma) < 1 - 1e-6)
    accuracy = np.mean(np.sign(test.features @ c - gamma) == test.target)
    objective = float((c @ c / 2 + errors) / rows)
    return {"rows": rows, "method": method, "objective": objective, "accuracy": float(accuracy)} | figures


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--rows", type=int, nargs="+", default=[400_000, KDDB_ROWS])
    options.add_argument("--jobs", type=int, default=1, help="runs at once; each takes up to 10 GB")
    flags = options.parse_args()
    use_one_thread()
    table = Table(flags.out, "large_svm")
    table.add_runs(lambda case: in_own_process(run, *case), product(flags.rows, METHODS), flags.jobs)


if __name__ == "__main__":
    main()
