"""Features and a target for the regression and classification models: generated, or from CSV or LIBSVM text."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_l0 import ModelError

from .arguments import TableArguments
from .files import is_workbook, library, read_text

# The first line with features decides, so a table with a header is never LIBSVM text, though it has times like 9:30.
_LIBSVM = re.compile(rb"(?:\s|#.*\n|[-+.\d]+ *\n)*[-+]?[\d.]+(?:[eE][-+]?\d+)?(?:[ \t]+\w+:[^\s:]+)+[ \t]*(?:[#\n]|$)")
_FLAGS = {"true": "1", "false": "0"}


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
    rows = (row for row, line in enumerate(io.BytesIO(content), start=1) if line.partition(b"#")[0].strip())
    if (is_faulty := ~np.isfinite(features @ np.ones(features.shape[1]) + target)).any():
        raise ModelError(f"{path}, row {list(rows)[is_faulty.argmax()]}: a value is NaN or infinite")
    first = int(features.indices.min(initial=1) > 0)  # most files number their features from 1
    target = _two_classes(target, f"column 1 of {path}", rows) if classes else target
    features.indices -= first  # a slice would copy the values, which may fill the memory
    names = list(range(first, features.shape[1]))
    matrix = sparse.csr_matrix((features.data, features.indices, features.indptr), shape=(len(target), len(names)))
    return Samples(matrix, target, names)


def _two_classes(labels: np.ndarray, where: str, rows: Iterable[int]) -> np.ndarray:
    """Returns +1 for the label that sorts last and -1 for the other. Any other number of classes is refused."""
    kinds, first, counts = np.unique(labels, return_index=True, return_counts=True)
    if len(kinds) != 2:
        odd = np.argmin(counts)
        example = f", such as {kinds[odd]!s} in row {list(rows)[first[odd]]}" if len(kinds) > 2 else ""
        raise ModelError(f"{where} must hold two classes, but holds {len(kinds)}{example}")
    return np.where(labels == kinds[1], 1.0, -1.0)


def _from_table(path: Path, target: str | None, classes: bool, arguments: TableArguments) -> Samples:
    from .cells import is_missing  # these two load pandas, which generated data does not need
    from .tables import listed, read_table

    table = read_table(path, arguments, target)
    if target is None:
        raise ModelError(f"name the target with --arg target=NAME; {path} has {listed(table.names)}")
    chosen = table.column(target)
    for column, cells in table.cells.items():
        if all(cell.lower() in _FLAGS or is_missing(cell) for cell in cells):
            table.cells[column] = cells.map(lambda cell: _FLAGS.get(cell.lower(), cell))
    others, has_labels = table.chosen(besides=chosen), classes and table.is_text(chosen)
    values = table.numbers(others if has_labels else [*others, chosen])
    if has_labels:
        labels = table.cells[chosen]
        known = labels.mask(labels.map(is_missing))
        # A word such as "none" or "-" is a class, unless there are two classes without it.
        values[chosen] = known if known.nunique() >= 2 else labels.mask(labels == "")
    if arguments.missing != "drop-rows":
        table.refuse(values[[chosen]].isna(), "is a missing value; say --arg missing=drop-rows")
    values = table.without_missing(values)
    observed = values.pop(chosen).to_numpy(copy=True)
    if values.empty:
        raise ModelError(f"{path} has no feature without missing values; say --arg missing=drop-rows")
    if classes:
        observed = _two_classes(observed, f"column {chosen} ({table.names[chosen]}) of {path}", values.index)
    return Samples(np.array(values, order="C"), observed, table.index(values.columns))


def read_samples(data: str, target: str | int | None, classes: bool, **table_arguments: Any) -> Samples:
    """Returns the samples in a table, whose columns go by name or number, or in LIBSVM text with its target first."""
    path, arguments = Path(data), TableArguments(**table_arguments)
    if is_workbook(path) or not _LIBSVM.match(content := read_text(path).encode()):
        return _from_table(path, None if target is None else str(target), classes, arguments)
    if arguments != TableArguments():
        raise ModelError(f"columns, table, missing and header are for tables, and {path} is LIBSVM text")
    return _from_libsvm(path, content, classes)
