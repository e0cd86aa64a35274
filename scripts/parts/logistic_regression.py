"""Logistic regression on colon-cancer and on generated data of gisette's shape, beside abess."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import pyomo_l0 as l0
from shared.gene_data import genes
from shared.measuring import timed, values
from shared.runner import DATA, part, run
from shared.tables import Row, new_plot

from logistic import logistic as logistic_model
from readers.samples import Samples, generated

METHODS = ("l0", "abess")
FALSE_POSITIVE_RATES = np.linspace(0, 1, 101)


def objective(data: Samples, w: np.ndarray, rho: float) -> float:
    return float(np.logaddexp(0, -data.target * (data.features @ w)).mean() + rho * np.count_nonzero(w))


def ours(data: Samples, rho: float) -> tuple[np.ndarray, float]:
    model = logistic_model(data, rho)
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


def fitted(method: str, data: Samples, rho: float, abess_sizes: list[int]) -> Row:
    w, seconds = ours(data, rho) if method == "l0" else by_abess(data, rho, abess_sizes)
    figures = {"objective": objective(data, w, rho), "nonzeros": np.count_nonzero(w), "seconds": seconds}
    return {"method": method, **figures, "_coefficients": w}


def on_colon_cancer(method: str, data: Path) -> Row:
    return fitted(method, genes(data, "colon-cancer"), 0.02, list(range(1, 7)))


def on_gisette_shape(method: str) -> Row:
    return fitted(method, generated(6000, 5000, 100, 0, classes=True), 1 / 6000, [100, 150, 200, 300])


@part(DATA)
def logistic(flags: Namespace) -> None:
    """Logistic regression on colon-cancer and on 6000 x 5000 generated data, beside abess."""
    tasks = {f"colon-cancer/{method}": partial(on_colon_cancer, method, flags.data) for method in METHODS}
    tasks |= {f"generated/{method}": partial(on_gisette_shape, method) for method in METHODS}
    run(flags, "logistic", tasks, with_peak=True)


def on_split(method: str, colon: Samples, seed: int) -> Row:
    """Fits a split in the paper's setting: 42 training samples, 14 from the smaller class, and rho = 0.1 / 42."""
    from sklearn.metrics import roc_auc_score, roc_curve

    random = np.random.default_rng(seed)
    classes = sorted((np.flatnonzero(colon.target == label) for label in (-1, 1)), key=len)
    train = np.concatenate([random.permutation(own)[:count] for own, count in zip(classes, (14, 28), strict=True)])
    held_out = np.setdiff1d(np.arange(62), train)
    row = fitted(method, Samples(colon.features[train], colon.target[train]), 0.1 / 42, list(range(1, 8)))
    scored = colon.target[held_out], colon.features[held_out] @ row["_coefficients"]
    curve = np.interp(FALSE_POSITIVE_RATES, *roc_curve(*scored)[:2])
    return row | {"auc": float(roc_auc_score(*scored)), "_curve": curve}


@part(DATA)
def logistic_splits(flags: Namespace) -> None:
    """The held-out AUC on 20 splits of colon-cancer, beside abess."""
    colon = genes(flags.data, "colon-cancer")
    tasks = {f"seed{seed}/{method}": partial(on_split, method, colon, seed) for seed in range(20) for method in METHODS}
    table = run(flags, "logistic_splits", tasks)
    figure, (panel,) = new_plot(1, 1, (5, 4.5))
    for method in table.distinct("method"):
        auc, nonzeros, seconds, value, curves = (
            table.column(name, method=method) for name in ("auc", "nonzeros", "seconds", "objective", "_curve")
        )
        print(
            f"== {method}: AUC {auc.mean():.3f} +- {auc.std():.3f}, {nonzeros.min()} to {nonzeros.max()} nonzeros, "
            f"objective {value.mean():.4f}, {np.median(seconds):.2f} s"
        )
        panel.plot(FALSE_POSITIVE_RATES, curves.mean(axis=0), label=f"{method} (AUC {auc.mean():.2f})")
    panel.set(xlabel="false positive rate", ylabel="true positive rate", title="colon-cancer, mean of the splits")
    panel.legend()
    table.save_plot(figure)
