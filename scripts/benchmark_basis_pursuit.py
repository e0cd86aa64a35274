"""Sign-constrained basis pursuit (128 x 512, 16 true nonzeros), beside nonnegative l1 and matching pursuit."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.linear_model import lars_path, orthogonal_mp

import pyomo_l0 as l0
from shared.measuring import Table, on_one_core_each, parser, timed, values

from basis_pursuit import basis_pursuit, instance


def least_l1(a: np.ndarray, b: np.ndarray, epsilon: float) -> np.ndarray:
    """Returns the point of the nonnegative lasso path at which the squared residual is epsilon."""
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
    lengths = np.linalg.norm(a, axis=0)
    return orthogonal_mp(a / lengths, b, tol=epsilon) / lengths


def rows_of(seed: int) -> list[dict[str, Any]]:
    data, epsilon, signal = instance(128, 512, 16, seed)
    model, problem, rows = basis_pursuit(data, epsilon), (data.features, data.target, epsilon), []
    seconds = timed(l0.solve, model)[1]
    answers = {
        "l0": (values(model.x), seconds),
        "l1": timed(least_l1, *problem),
        "omp": timed(matching_pursuit, *problem),
    }
    for method, (x, seconds) in answers.items():
        allowed = bool(((data.features @ x - data.target) ** 2).sum() <= epsilon * (1 + 1e-6) and x.min() >= -1e-12)
        figures = {"nonzeros": int(sum(abs(x) > 1e-12)), "error": float(np.linalg.norm(x - signal))}
        rows.append({"seed": seed, "method": method, "feasible": allowed, "seconds": seconds} | figures)
    return rows


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--count", type=int, default=200)
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    flags = options.parse_args()
    table = Table(flags.out, "basis_pursuit")
    for rows in on_one_core_each(rows_of, range(flags.count), flags.jobs):
        for row in rows:
            table.add(**row)
    figure, axes = table.figure(1, 2, (11, 4))
    for method in ("l0", "l1", "omp"):
        feasible, nonzeros, error, times = (
            table.column(c, method=method) for c in ("feasible", "nonzeros", "error", "seconds")
        )
        print(
            f"== {method}: feasible with at most 16 on {sum(feasible & (nonzeros <= 16))}/{flags.count}",
            end="; medians: ",
        )
        print(f"{np.median(nonzeros):g} nonzeros, error {np.median(error):.2g}, {np.median(times):.3f} s")
        axes[0].semilogy(error, ".", label=method)
        axes[1].plot(nonzeros, ".", label=method)
    axes[0].set(xlabel="instance", ylabel="distance from the true signal")
    axes[1].set(xlabel="instance", ylabel="nonzeros (the signal has 16)")
    axes[1].legend()
    table.save(figure)


if __name__ == "__main__":
    main()
