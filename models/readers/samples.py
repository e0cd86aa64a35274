"""Features and a target for the regression and classification models: generated, or from CSV or LIBSVM text."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from pyomo_l0 import ModelError

from .cells import is_missing, is_workbook, open_bytes, read_text
from .missing_values import check_missing, without_missing
from .tables import Table, listed, read_table

_HEAD = 100_000  # characters that tell the format
_LIBSVM_LINE = re.compile(r"^\s*[-+.\deE]+[ \t]+(qid:\d+\s+)?\d+:[^\s,;:]+(\s|$)", re.MULTILINE)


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


def _parsed(path: Path, file: IO[bytes]) -> tuple[Any, np.ndarray]:
    try:
        from sklearn.datasets import load_svmlight_file
    except ImportError:
        raise ModelError(f"reading LIBSVM text such as {path} needs scikit-learn: pip install scikit-learn") from None
    features, target = load_svmlight_file(file, zero_based=True)
    if not np.isfinite(features.data.sum() + target.sum()):
        raise ValueError("a value is NaN or infinite")
    return features, target


def _as_samples(features: Any, target: np.ndarray) -> Samples:
    """Drops column 0 if the file numbers its features from 1. The values are not copied."""
    first, (rows, columns) = int(features.indices.min(initial=1) > 0), features.shape
    kind = np.int32 if features.nnz < 2**31 else np.int64
    indices = features.indices.astype(kind)
    indices -= first
    matrix = sparse.csr_matrix((features.data, indices, features.indptr.astype(kind)), shape=(rows, columns - first))
    return Samples(matrix, target, list(range(first, columns)))


def _streamed_libsvm(path: Path, classes: bool) -> Samples | None:
    """Reads sound LIBSVM text line by line. It returns None for any other file, whose whole text is then looked at."""
    with suppress(OSError, EOFError, ValueError, OverflowError), open_bytes(path) as file:
        head = file.read(_HEAD).decode("ascii")
        if _LIBSVM_LINE.search(head) and "\r" not in head.replace("\r\n", "")[:-1]:
            file.seek(0)
            samples = _as_samples(*_parsed(path, file))
            samples.target = _two_classes(samples.target, "", range(len(samples.target))) if classes else samples.target
            return samples
    return None


def _libsvm(path: Path, text: str) -> Samples:
    def parse(part: str) -> tuple[Any, np.ndarray]:
        return _parsed(path, io.BytesIO(part.encode()))

    try:
        return _as_samples(*parse(text))
    except ModelError:
        raise
    except (ValueError, OverflowError):
        for row, line in enumerate(text.split("\n"), start=1):
            words = line.split()
            for column in range(1, len(words) + 1) if _complaint(parse, line) else ():
                if complaint := _complaint(parse, " ".join(words[:column])):
                    raise ModelError(f"{path}, row {row}, column {column} ({words[column - 1]}): {complaint}") from None
        raise


def _complaint(parse: Any, line: str) -> str:
    try:
        parse(line)
    except (ValueError, OverflowError) as error:
        return str(error)
    return ""


def _two_classes(labels: np.ndarray, where: str, rows: Sequence[int]) -> np.ndarray:
    """Returns +1 for the label that sorts last and -1 for the other. Any other number of classes is refused."""
    kinds, first, counts = np.unique(labels, return_index=True, return_counts=True)
    if len(kinds) != 2:
        odd = np.argmin(counts)
        example = f", such as {kinds[odd]!s} in row {rows[first[odd]] + 1}" if len(kinds) > 2 else ""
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
    is_for_tables = (columns, table, missing, header) != (None,) * 4
    if not is_for_tables and path.is_file() and (streamed := _streamed_libsvm(path, classes)) is not None:
        return streamed
    text = "" if is_workbook(path) else read_text(path)
    if _LIBSVM_LINE.search(text[:_HEAD]):
        if is_for_tables:
            raise ModelError(f"columns, table, missing and header are for tables, and {path} is LIBSVM text")
        samples = _libsvm(path, text)
        if classes:
            rows = [row for row, line in enumerate(text.split("\n")) if line.partition("#")[0].strip()]
            samples.target = _two_classes(samples.target, f"column 1 of {path}", rows)
        return samples
    name = None if target is None else str(target)
    return _from_table(read_table(path, table, header, name), name, classes, columns, missing)
