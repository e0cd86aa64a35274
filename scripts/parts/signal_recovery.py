"""Sign-constrained basis pursuit, beside nonnegative l1 and orthogonal matching pursuit."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from importlib import import_module

import numpy as np

import pyomo_l0 as l0
from shared.measuring import timed, values
from shared.runner import Argument, part, run
from shared.tables import Row, new_plot

from basis_pursuit import basis_pursuit as pursuit_model
from basis_pursuit import instance


def least_l1(a: np.ndarray, b: np.ndarray, epsilon: float) -> np.ndarray:
    """Returns the point of the nonnegative lasso path at which the squared residual is epsilon."""
    from sklearn.linear_model import lars_path

    knots = lars_path(a, b, method="lasso", positive=True, max_iter=2000, eps=1e-15)[2].T
    squares = ((knots @ a.T - b) ** 2).sum(axis=1)
    if squares.min() > epsilon:
        return knots[-1]
    at = int(np.argmax(squares <= epsilon))
    residual, change = a @ knots[at - 1] - b, a @ (knots[at] - knots[at - 1])
    share = np.roots([change @ change, 2 * change @ residual, squares[at - 1] - epsilon]).real.min()
    return knots[at - 1] + share * (knots[at] - knots[at - 1])


def matching_pursuit(a: np.ndarray, b: np.ndarray, epsilon: float) -> np.ndarray:
    """Returns the solution of orthogonal matching pursuit, which ignores the sign constraints."""
    from sklearn.linear_model import orthogonal_mp

    lengths = np.linalg.norm(a, axis=0)
    return orthogonal_mp(a / lengths, b, tol=epsilon) / lengths


def rows_of(seed: int) -> list[Row]:
    data, epsilon, signal = instance(128, 512, 16, seed)
    model, problem, rows = pursuit_model(data, epsilon), (data.features, data.target, epsilon), []
    seconds = timed(l0.solve, model)[1]
    answers = {
        "l0": (values(model.x), seconds),
        "l1": timed(least_l1, *problem),
        "omp": timed(matching_pursuit, *problem),
    }
    for method, (x, seconds) in answers.items():
        allowed = bool(((data.features @ x - data.target) ** 2).sum() <= epsilon * (1 + 1e-6) and x.min() >= -1e-12)
        figures = {"nonzeros": int(sum(abs(x) > 1e-12)), "error": float(np.linalg.norm(x - signal))}
        rows.append({"method": method, "feasible": allowed, "seconds": seconds} | figures)
    return rows


@part(Argument("--count", "instances", type=int, default=200))
def basis_pursuit(flags: Namespace) -> None:
    """Basis pursuit on 128 x 512 with 16 true nonzeros, beside nonnegative l1 and matching pursuit."""
    import_module("sklearn.linear_model")  # Otherwise the import would be part of a peer's time.
    table = run(flags, "basis_pursuit", {f"seed{seed}": partial(rows_of, seed) for seed in range(flags.count)})
    figure, (errors, counts) = new_plot(1, 2, (11, 4))
    for method in table.distinct("method"):
        feasible, nonzeros, error, seconds = (
            table.column(name, method=method) for name in ("feasible", "nonzeros", "error", "seconds")
        )
        print(
            f"== {method}: feasible with at most 16 on {sum(feasible & (nonzeros <= 16))}/{len(feasible)}; medians: "
            f"{np.median(nonzeros):g} nonzeros, error {np.median(error):.2g}, {np.median(seconds):.3f} s"
        )
        errors.semilogy(error, ".", label=method)
        counts.plot(nonzeros, ".", label=method)
    errors.set(xlabel="instance", ylabel="distance from the true signal")
    counts.set(xlabel="instance", ylabel="nonzeros (the signal has 16)")
    counts.legend()
    table.save_plot(figure)
