"""Features and a target for the regression and classification models: generated, or from CSV or LIBSVM text."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_l0 import ModelError

from .cells import is_missing
from .files import is_workbook, library, read_text
from .missing_values import check_missing, without_missing
from .tables import Table, listed, read_table

# The first line with features decides, so a table with a header is never LIBSVM text, though it has times like 9:30.
_LIBSVM = re.compile(r"(?:\s|#.*\n|[-+.\d]+ *\n)*[-+]?[\d.]+(?:[eE][-+]?\d+)?(?:[ \t]+\w+:[^\s:]+)+[ \t]*(?:[#\n]|$)")


@dataclass
class Samples:
    features: Any  # samples by features, dense or sparse
    target: np.ndarray
    names: list[Any] | None = None

    @property
    def index(self) -> list[Any]:
        return self.names or list(range(1, self.features.shape[1] + 1))


def generated(rows: int, columns: int, relevant: int, seed: int, classes: bool) -> Samples:
    """Returns random features that share a few factors, and a target made of `relevant` features and noise."""
    random = np.random.default_rng(seed)
    features = random.standard_normal((rows, columns))
    features += random.standard_normal((rows, 5)) @ random.normal(0, 0.25, (5, columns))
    truth = np.zeros(columns)
    truth[random.permutation(columns)[:relevant]] = random.choice([-1, 1], relevant) * random.uniform(
        0.5, 1.5, relevant
    )
    target = features @ truth + random.normal(0, 0.2 * np.sqrt(relevant), rows)
    return Samples(features, np.where(target > 0, 1.0, -1.0) if classes else target)


def _from_libsvm(path: Path, content: bytes, classes: bool) -> Samples:
    load, file = library("sklearn.datasets", "scikit-learn", path).load_svmlight_file, io.BytesIO(content)
    try:
        features, target = load(file, zero_based=True)
    except (ValueError, OverflowError) as error:
        row = content.count(b"\n", 0, file.tell() - 1) + 1  # the library stops after the faulty line
        raise ModelError(f"{path}, row {row}: {error}") from None
    rows = (row for row, line in enumerate(io.BytesIO(content)) if line.partition(b"#")[0].strip())
    if (is_faulty := ~np.isfinite(features @ np.ones(features.shape[1]) + target)).any():
        raise ModelError(f"{path}, row {list(rows)[is_faulty.argmax()] + 1}: a value is NaN or infinite")
    first = int(features.indices.min(initial=1) > 0)  # most files number their features from 1
    target = _two_classes(target, f"column 1 of {path}", rows) if classes else target
    return Samples(features[:, first:], target, list(range(first, features.shape[1])))


def _two_classes(labels: np.ndarray, where: str, rows: Iterable[int]) -> np.ndarray:
    """Returns +1 for the label that sorts last and -1 for the other. Any other number of classes is refused."""
    kinds, first, counts = np.unique(labels, return_index=True, return_counts=True)
    if len(kinds) != 2:
        odd = np.argmin(counts)
        example = f", such as {kinds[odd]!s} in row {list(rows)[first[odd]] + 1}" if len(kinds) > 2 else ""
        raise ModelError(f"{where} must hold two classes, but holds {len(kinds)}{example}")
    return np.where(labels == kinds[1], 1.0, -1.0)


def _flags_as_numbers(table: Table) -> None:
    """Turns the columns of True and False into 1 and 0."""
    digits = {"true": "1", "false": "0"}
    for column, cells in table.cells.items():
        if all(cell.lower() in digits or is_missing(cell) for cell in cells):
            table.cells[column] = [digits.get(cell.lower(), cell) for cell in cells]


def _missing_labels(labels: list[str]) -> np.ndarray:
    """Returns a mask. A word such as "none" or "-" is a class, unless there are two classes without it."""
    has_classes = len({label for label in labels if not is_missing(label)}) >= 2
    return np.array([is_missing(label) if has_classes else not label for label in labels])


def _from_table(table: Table, target: str | None, classes: bool, columns: str | None, missing: str | None) -> Samples:
    if target is None:
        raise ModelError(f"name the target with --arg target=NAME; {table.path} has {listed(table.names)}")
    chosen = table.column(target)
    _flags_as_numbers(table)
    others = table.chosen(columns, besides=chosen)
    if not others:
        raise ModelError(f"{table.path} has no column of numbers besides {target}")
    has_labels = classes and table.is_text(chosen)
    if has_labels:
        numbers = np.c_[table.numbers_or_nan(others), np.where(_missing_labels(table.cells[chosen]), np.nan, 0)]
    else:
        numbers = table.numbers_or_nan([*others, chosen])
    if missing != "drop-rows":
        table.refuse(np.isnan(numbers[:, -1:]), [chosen], "the value is missing; say --arg missing=drop-rows")
    check_missing(table, np.isnan(numbers[:, :-1]), others, missing)
    numbers[np.isnan(numbers[:, -1])] = np.nan  # a row without its target is of no use
    others, features, is_kept = without_missing(table, others, numbers[:, :-1], missing)
    values = (np.array(table.cells[chosen]) if has_labels else numbers[:, -1])[is_kept]
    if classes:
        where = f"column {chosen + 1} ({table.name(chosen)}) of {table.path}"
        values = _two_classes(values, where, np.array(table.rows)[is_kept].tolist())
    return Samples(features, values, table.index(others))


def read_samples(
    data: str,
    target: str | int | None,
    classes: bool,
    columns: str | None = None,
    table: int | None = None,
    *,
    missing: str | None = None,
    header: bool | None = None,
) -> Samples:
    """Returns the samples in a table, whose columns go by name or number, or in LIBSVM text with its target first."""
    path = Path(data)
    if not is_workbook(path) and _LIBSVM.match(text := read_text(path)):
        if (columns, table, missing, header) != (None,) * 4:
            raise ModelError(f"columns, table, missing and header are for tables, and {path} is LIBSVM text")
        return _from_libsvm(path, text.encode(), classes)
    name = None if target is None else str(target)
    return _from_table(read_table(path, table, header, name), name, classes, columns, missing)
