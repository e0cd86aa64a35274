"""Reads a CSV file as spreadsheets write it. Rows and columns in messages count from 1, as in a spreadsheet."""

from __future__ import annotations

import bz2
import csv
import gzip
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_l0 import ModelError

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?(?:\s?%)?"


def read_text(path: Path) -> str:
    """In any common encoding, compressed or not, with plain line ends."""
    try:
        raw = path.read_bytes()
        raw = bz2.decompress(raw) if path.suffix == ".bz2" else gzip.decompress(raw) if path.suffix == ".gz" else raw
    except (OSError, EOFError, ValueError) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        from charset_normalizer import from_bytes

        # A few accents cannot tell the Latin code pages apart, so the commonest one comes first.
        likely = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"] if b"\0" in raw else ["cp1252"]
        guess = from_bytes(raw, cp_isolation=likely, threshold=0.5).best() or from_bytes(raw).best()
        if guess is None:
            raise ModelError(f"{path} is not text in a known encoding; save it as CSV in UTF-8")
        text = str(guess).lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@dataclass
class Table:
    path: Path
    names: list[str]
    cells: Any  # a DataFrame of text, labelled by the rows and columns of the file
    delimiter: str

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, row {row + 1}, column {column + 1} ({self.name(column) or 'unnamed'})"

    def name(self, column: int) -> str:
        return self.names[self.columns.index(column)]

    @property
    def columns(self) -> list[int]:
        return list(self.cells.columns)

    def column(self, name: str) -> int:
        if name not in self.names:
            raise ModelError(f"{self.path} has no column {name!r}; its columns are {', '.join(self.names[:12])}")
        return self.columns[self.names.index(name)]

    def is_text(self, column: int) -> bool:
        return not self.cells[column].str.fullmatch(_NUMBER).any() and bool((self.cells[column] != "").any())

    def numbers(self, columns: list[int]) -> np.ndarray:
        cells = self.cells[columns].stack().str.replace("\u2212", "-")
        for (row, column), cell in cells[~cells.str.fullmatch(_NUMBER)].items():
            raise ModelError(
                f"{self.place(row, column)}: " + (f"{cell!r} is not a number" if cell else "the value is missing")
            )
        commas, points = (cells[cells.str.contains(mark, regex=False)] for mark in ",.")
        if len(commas) and len(points):
            rare, usual = sorted((commas, points), key=len)
            raise ModelError(
                f"{self.place(*rare.index[0])}: {rare.iloc[0]!r} and {usual.iloc[0]!r} use different decimal marks"
            )
        if len(commas) and self.delimiter != ";" and commas.str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").all():
            raise ModelError(
                f"{self.place(*commas.index[0])}: the comma in {commas.iloc[0]!r} may mark decimals or thousands"
            )
        values = cells.str.rstrip("%").str.replace(",", ".").to_numpy(dtype=float) / np.where(
            cells.str.endswith("%"), 100, 1
        )
        for row, column in cells.index[~np.isfinite(values)]:
            raise ModelError(f"{self.place(row, column)}: the number is too large")
        return values.reshape(len(self.cells), len(columns))


def _delimiter(lines: list[str]) -> str:
    """The one that gives most lines the same number of fields."""

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        # Decimal commas can split a file of semicolons evenly too.
        return max(widths.values(), default=0) * (2 if delimiter == "," else 3)

    return max(";\t,|", key=agreement)


def _header_row(path: Path, cells: Any) -> int:
    """The row above the first row of numbers; any rows before it are a title."""
    filled, head = (cells != "").sum(axis=1), cells.head(50)
    wide = head.index[filled.head(50) >= max(2, filled.tail(50).median() - 1)]
    if not len(wide):
        raise ModelError(f"{path} holds no table with a header and at least two columns")
    for position, row in enumerate(wide):
        if position and cells.loc[row].str.fullmatch(_NUMBER).any():
            header = int(cells.index[cells.index.get_loc(row) - 1])
            if header - 1 in wide and filled[header - 1] >= filled[row]:
                raise ModelError(f"{path}: rows {header} and {header + 1} could both be the header; remove one")
            return header
    return int(wide[-1] if len(wide) == 1 else wide[0])


def read_table(path: Path) -> Table:
    import pandas as pd

    text = read_text(path)
    try:
        delimiter = _delimiter(text.splitlines()[:200])
        width = max((len(row) for row in csv.reader(io.StringIO(text), delimiter=delimiter)), default=0)
        options = {"header": None, "dtype": str, "keep_default_na": False, "skip_blank_lines": False}
        cells = pd.read_csv(io.StringIO(text), sep=delimiter, names=range(max(width, 1)), **options)
    except (ValueError, csv.Error) as error:
        raise ModelError(f"{path} cannot be read as CSV: {error}") from None
    cells = cells.fillna("").astype(str).apply(lambda column: column.str.strip())
    cells = cells[(cells != "").any(axis=1)]
    header = _header_row(path, cells)
    cells = cells.loc[header:, (cells.loc[header:] != "").any()]
    table = Table(path, list(cells.loc[header]), cells.iloc[1:], delimiter)
    for position, (column, name) in enumerate(zip(table.columns, table.names, strict=True)):
        if not name and position:
            row = table.cells.index[table.cells[column] != ""][0]
            raise ModelError(
                f"{path}, row {row + 1}, column {column + 1}: this value has no name above it in row {header + 1}"
            )
        if name in table.names[:position]:
            raise ModelError(f"{table.place(header, column)}: the name appears twice")
    if all(re.fullmatch(_NUMBER, name) for name in table.names[1:]) and re.search("[.,]", "".join(table.names[1:])):
        raise ModelError(f"{path}, row {header + 1}: these are numbers, but the first row must name the columns")
    if len(table.cells) < 2:
        raise ModelError(f"{path} needs at least two rows of data below its header in row {header + 1}")
    return table
