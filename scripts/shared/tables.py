"""The rows of a benchmark: their CSV file and plot, and the cache of slow reference results."""

from __future__ import annotations

import csv
import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Row = dict[str, Any]


def write_csv(file: Path, rows: Sequence[Row]) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def read_csv(file: Path) -> list[dict[str, str]]:
    with file.open(newline="") as stream:
        return list(csv.DictReader(stream))


class Table:
    """Prints each row, and keeps the CSV file up to date.

    The rows of crashes and hangs are in `failures`, and all others in `rows`. A column whose name begins with an
    underscore holds data for a plot or a summary, and is neither printed nor written.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._file, self._written = folder / f"{name}.csv", list[Row]()
        self.rows, self.failures = list[Row](), list[Row]()

    def add(self, row: Row) -> None:
        (self.failures if "failure" in row else self.rows).append(row)
        shown = {name: item for name, item in row.items() if not name.startswith("_")}
        print("  ".join(f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in shown.items()), flush=True)
        self._written.append(shown)
        write_csv(self._file, self._written)

    def where(self, **wanted: Any) -> list[Row]:
        return [row for row in self.rows if wanted.items() <= row.items()]

    def column(self, name: str, **wanted: Any) -> np.ndarray:
        return np.array([row[name] for row in self.where(**wanted)])

    def distinct(self, name: str) -> list[Any]:
        """Returns each value of a column once, in the order of the rows."""
        return list(dict.fromkeys(row[name] for row in self.rows))

    def save_plot(self, figure: Figure) -> None:
        figure.savefig(self._file.with_suffix(".png"), dpi=110)


def new_plot(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, np.ndarray]:
    """Returns a figure, and its panels as a flat array."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def fingerprint(*parts: Any) -> str:
    """Returns a hash of a problem's numbers, so that an edited case is not judged by its old result."""
    numbers = np.concatenate([np.ravel(part) for part in parts]).astype(np.float32)
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:12]


def cached(out: Path, key: str, compute: Callable[[], Row]) -> Row:
    """Returns a reference result from `out/cache`, or computes and stores it. A failure is not stored."""
    file = out / "cache" / f"{key}.json"
    if not file.exists():
        row = compute()
        if "failure" in row:
            return row
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")  # Another case may read the same key meanwhile.
        draft.write_text(json.dumps(row, default=lambda array: array.tolist()))
        draft.replace(file)
    return json.loads(file.read_text())
