"""Logistic regression on colon-cancer and on generated data of gisette's shape, beside abess."""

from __future__ import annotations

from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.measuring import Table, in_own_process, parser, timed, values, warm_up

from logistic import logistic
from readers.samples import Samples, generated


def objective(data: Samples, w: np.ndarray, rho: float) -> float:
    return float(np.logaddexp(0, -data.target * (data.features @ w)).mean() + rho * np.count_nonzero(w))


def ours(data: Samples, rho: float) -> tuple[np.ndarray, float]:
    model = logistic(data, rho)
    seconds = timed(l0.solve, model)[1]
    return values(model.w), seconds


def by_abess(data: Samples, rho: float, sizes: list[int]) -> tuple[np.ndarray, float]:
    """Returns abess's coefficients at the size that is best by our objective, and its seconds for all sizes."""
    import abess

    labels = (data.target > 0).astype(int)
    fits = [
        timed(abess.LogisticRegression(support_size=[k], fit_intercept=False).fit, data.features, labels) for k in sizes
    ]
    return min((fit.coef_ for fit, _ in fits), key=lambda w: objective(data, w, rho)), sum(s for _, s in fits)


def figures(data: Samples, rho: float, answer: tuple[np.ndarray, float]) -> dict[str, Any]:
    return {"objective": objective(data, answer[0], rho), "nonzeros": np.count_nonzero(answer[0]), "seconds": answer[1]}


def gisette_shape(method: str) -> dict[str, Any]:
    data, rho = generated(6000, 5000, 100, 0, classes=True), 1 / 6000
    return figures(data, rho, ours(data, rho) if method == "l0" else by_abess(data, rho, [100, 150, 200, 300]))


def splits(colon: Samples, table: Table) -> None:
    """Adds 20 splits in the paper's setting: 42 training rows, 14 from the smaller class, and rho = 0.1 / 42."""
    from sklearn.metrics import roc_auc_score, roc_curve

    (figure, panel), grid, rho = table.figure(1, 1, (5, 4.5)), np.linspace(0, 1, 101), 0.1 / 42
    classes = sorted((np.flatnonzero(colon.target == label) for label in (-1, 1)), key=len)
    curves: dict[str, list[np.ndarray]] = {"l0": [], "abess": []}
    for seed in range(20):
        random = np.random.default_rng(seed)
        rows = np.concatenate([random.permutation(own)[:count] for own, count in zip(classes, (14, 28), strict=True)])
        train, held_out = Samples(colon.features[rows], colon.target[rows]), np.setdiff1d(np.arange(62), rows)
        for method, answer in {"l0": ours(train, rho), "abess": by_abess(train, rho, list(range(1, 8)))}.items():
            scored = colon.target[held_out], colon.features[held_out] @ answer[0]
            curves[method].append(np.interp(grid, *roc_curve(*scored)[:2]))
            table.add(seed=seed, method=method, auc=float(roc_auc_score(*scored)), **figures(train, rho, answer))
    for method, own in curves.items():
        auc, nonzeros, seconds, value = (
            table.column(c, method=method) for c in ("auc", "nonzeros", "seconds", "objective")
        )
        print(
            f"== {method}: AUC {auc.mean():.3f} +- {auc.std():.3f}, {nonzeros.min()} to {nonzeros.max()} nonzeros",
            end=", ",
        )
        print(f"objective {value.mean():.4f}, {np.median(seconds):.2f} s")
        panel.plot(grid, np.mean(own, axis=0), label=f"{method} (AUC {auc.mean():.2f})")
    panel.set(xlabel="false positive rate", ylabel="true positive rate", title="colon-cancer, mean of 20 splits")
    panel.legend()
    table.save(figure)


def main() -> None:
    flags = parser(__doc__).parse_args()
    colon = Samples(*(np.load(flags.data / f"colon-cancer/colon-cancer_{part}.npy") for part in "Ay"))
    table = Table(flags.out, "logistic")
    warm_up()
    for method, answer in {"l0": ours(colon, 0.02), "abess": by_abess(colon, 0.02, list(range(1, 7)))}.items():
        table.add(data="colon-cancer", method=method, **figures(colon, 0.02, answer))
    splits(colon, Table(flags.out, "logistic_splits"))
    for method in ("l0", "abess"):
        table.add(data="generated 6000 x 5000", method=method, **in_own_process(gisette_shape, method))


if __name__ == "__main__":
    main()
