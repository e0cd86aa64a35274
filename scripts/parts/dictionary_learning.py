"""Dictionary learning on generated instances and on 100 MNIST images, beside proximal gradient from the same start."""

from __future__ import annotations

import gzip
from argparse import Namespace
from functools import partial

import numpy as np

import pyomo_l0 as l0
from shared.measuring import timed, values
from shared.runner import DATA, Argument, part, run
from shared.tables import Row, new_plot

from dictionary import dictionary as dictionary_model
from dictionary import instance, random_start

RHO = 0.1


def objective(z: np.ndarray, d: np.ndarray, c: np.ndarray) -> float:
    feasible = np.linalg.norm(d, axis=1).max() <= 1 + 1e-8
    return float(((z - d.T @ c) ** 2).sum() / 2 + RHO * np.count_nonzero(c)) if feasible else np.inf


def proximal_gradient(z: np.ndarray, d: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns D and C after alternating steps of 1 / Lipschitz constant: hard thresholding for C, projection for D."""
    for _ in range(10_000):
        step = 0.99 / np.linalg.eigvalsh(d @ d.T)[-1]
        new_c = c - step * d @ (d.T @ c - z)
        new_c[new_c**2 <= 2 * RHO * step] = 0.0
        new_d = d - 0.99 / max(np.linalg.eigvalsh(new_c @ new_c.T)[-1], 1e-12) * new_c @ (new_c.T @ d - z.T)
        new_d /= np.maximum(np.linalg.norm(new_d, axis=1, keepdims=True), 1.0)
        moved, d, c = max(abs(new_c - c).max(), abs(new_d - d).max()), new_d, new_c
        if moved < 1e-6:
            break
    return d, c


def compare(z: np.ndarray, atoms: int, seed: int) -> Row:
    """Runs both methods on Z from the same start, and returns their figures and our reconstruction."""
    start = random_start(z, atoms, seed)
    model = dictionary_model(z, *start, RHO)
    seconds = timed(l0.solve, model)[1]
    d, c = values(model.D).reshape(atoms, -1), values(model.C).reshape(atoms, -1)
    peer, peer_seconds = timed(proximal_gradient, z, *start)
    ours = {"objective": objective(z, d, c), "nonzeros": np.count_nonzero(c), "seconds": seconds}
    return ours | {"peer_objective": objective(z, *peer), "peer_seconds": peer_seconds, "_reconstruction": d.T @ c}


@part(Argument("--count", "instances", type=int, default=100))
def dictionary(flags: Namespace) -> None:
    """Dictionary learning on generated instances of the paper's size, beside proximal gradient."""
    tasks = {f"seed{seed}": partial(compare, instance(10, 20, 30, seed), 20, seed) for seed in range(flags.count)}
    table = run(flags, "dictionary", tasks)
    print(f"== lower on {sum(table.column('objective') < table.column('peer_objective'))}/{len(table.rows)}")
    figure, (panel,) = new_plot(1, 1, (6, 4))
    for prefix, title in (("", "l0"), ("peer_", "proximal gradient")):
        seconds, reached = table.column(prefix + "seconds"), table.column(prefix + "objective")
        print(f"== {title}: median objective {np.median(reached):.2f}, {np.median(seconds):.2f} s")
        panel.semilogx(seconds, reached, ".", label=title)
    panel.set(xlabel="seconds", ylabel="objective")
    panel.legend()
    table.save_plot(figure)


@part(DATA)
def mnist(flags: Namespace) -> None:
    """Dictionary learning on 100 MNIST images, beside proximal gradient."""
    unpacked = gzip.decompress((flags.data / "mnist/t10k-images-idx3-ubyte.gz").read_bytes())
    original = np.frombuffer(unpacked, np.uint8, offset=16).reshape(-1, 784)[:100].T / 255
    table = run(
        flags, "mnist", {f"{atoms}-atoms": partial(compare, original, atoms, 0) for atoms in (6, 8, 10, 12, 14)}
    )
    images = {"original": original} | {row["case"]: row["_reconstruction"] for row in table.rows}
    figure, panels = new_plot(len(images), 1, (9, 5))
    for panel, (title, columns) in zip(panels, images.items(), strict=True):
        panel.imshow(np.hstack([column.reshape(28, 28) for column in columns.T[:12]]), cmap="gray_r", vmin=0, vmax=1)
        panel.set(xticks=[], yticks=[], ylabel=title)
    table.save_plot(figure)
