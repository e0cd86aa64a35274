"""Keeps slow reference results in a CSV file, so that a rerun of a benchmark needs only our own solves."""

from __future__ import annotations

import csv
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np


def fingerprint(*parts: Any) -> str:
    """Returns a hash of a problem's numbers, so that an edited case is not judged by its old result."""
    numbers = np.concatenate([np.ravel(part) for part in parts]).astype(np.float32)
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:12]


class StoredRows:
    def __init__(self, path: Path) -> None:
        self.path, self.rows = path, dict[str, dict[str, float]]()
        if path.exists():
            for row in csv.DictReader(path.read_text().splitlines()):
                key = row.pop("key")
                self.rows[key] = {name: float(text) for name, text in row.items()}

    def get(self, key: str, compute: Callable[[], dict[str, Any]]) -> dict[str, float]:
        if key not in self.rows:
            self.rows[key] = row = {name: float(number) for name, number in compute().items()}
            with suppress(FileExistsError), self.path.open("x", newline="") as file:
                csv.writer(file).writerow(["key", *row])
            with self.path.open("a", newline="") as file:
                csv.writer(file).writerow([key, *row.values()])
        return self.rows[key]
