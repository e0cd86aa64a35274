"""Dictionary learning on generated instances and on 100 MNIST images, beside proximal gradient from the same start."""

from __future__ import annotations

import gzip
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_l0 as l0
from shared.measuring import Table, on_one_core_each, parser, timed, values, warm_up

from dictionary import dictionary, instance, random_start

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


def compare(z: np.ndarray, atoms: int, seed: int) -> tuple[dict[str, Any], np.ndarray]:
    """Runs both methods on Z from the same start, and returns their figures and our reconstruction."""
    start = random_start(z, atoms, seed)
    model = dictionary(z, *start, RHO)
    seconds = timed(l0.solve, model)[1]
    d, c = values(model.D).reshape(atoms, -1), values(model.C).reshape(atoms, -1)
    peer, peer_seconds = timed(proximal_gradient, z, *start)
    ours = {"objective": objective(z, d, c), "nonzeros": np.count_nonzero(c), "seconds": seconds}
    return ours | {"peer_objective": objective(z, *peer), "peer_seconds": peer_seconds}, d.T @ c


def generated_row(seed: int) -> dict[str, Any]:
    return {"seed": seed} | compare(instance(10, 20, 30, seed), 20, seed)[0]


def generated(count: int, jobs: int, table: Table) -> None:
    for row in on_one_core_each(generated_row, range(count), jobs):
        table.add(**row)
    print(f"== lower on {sum(table.column('objective') < table.column('peer_objective'))}/{count}")
    figure, panel = table.figure(1, 1, (6, 4))
    for prefix, title in (("", "l0"), ("peer_", "proximal gradient")):
        seconds, reached = table.column(prefix + "seconds"), table.column(prefix + "objective")
        print(f"== {title}: median objective {np.median(reached):.2f}, {np.median(seconds):.2f} s")
        panel.semilogx(seconds, reached, ".", label=title)
    panel.set(xlabel="seconds", ylabel="objective")
    panel.legend()
    table.save(figure)


def digits(data: Path, table: Table) -> None:
    pixels = np.frombuffer(
        gzip.decompress((data / "mnist/t10k-images-idx3-ubyte.gz").read_bytes()), np.uint8, offset=16
    )
    images = {"original": pixels.reshape(-1, 784)[:100].T / 255}
    for atoms in (6, 8, 10, 12, 14):
        row, images[f"l = {atoms}"] = compare(images["original"], atoms, 0)
        table.add(atoms=atoms, **row)
    figure, axes = table.figure(len(images), 1, (9, 5))
    for panel, (title, columns) in zip(axes, images.items(), strict=True):
        panel.imshow(np.hstack([column.reshape(28, 28) for column in columns.T[:12]]), cmap="gray_r", vmin=0, vmax=1)
        panel.set(xticks=[], yticks=[], ylabel=title)
    table.save(figure)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--count", type=int, default=100)
    options.add_argument("--jobs", type=int, default=1, help="generated instances to run at once")
    flags = options.parse_args()
    warm_up()
    generated(flags.count, flags.jobs, Table(flags.out, "dictionary"))
    digits(flags.data, Table(flags.out, "mnist"))


if __name__ == "__main__":
    main()
