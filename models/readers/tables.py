"""A table with named columns from a user's file. Rows and columns in messages count from 1, as in a spreadsheet."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyomo_l0 import ModelError

from .cells import as_number, is_missing, read_sheets
from .headers import FirstRow
from .layouts import Layout, layouts, without_header

_INDEX_NAME = re.compile(r"X\.?\d*|\.\.\.\d+|Unnamed: \d+(\.\d+)?|index|level_0")  # as R and pandas invent them
_NAMES_SHOWN = 12
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "all")


def notice(text: str) -> None:
    logging.getLogger("pyomo_l0.models").warning("notice: %s", text)


def listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)


@dataclass
class Table:
    path: Path
    heads: dict[int, str]  # by the columns of the file
    rows: list[int]  # of the file
    cells: dict[int, list[str]]  # by column
    delimiter: str
    has_header: bool = True

    @property
    def columns(self) -> list[int]:
        return list(self.heads)

    @property
    def names(self) -> list[str]:
        return list(self.heads.values())

    def name(self, column: int) -> str:
        return self.heads[column]

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, row {row + 1}, column {column + 1} ({self.name(column) or 'unnamed'})"

    def index(self, columns: list[int]) -> list[str | int]:
        """Returns the names of these columns for a model's index, or their numbers if the table has no header."""
        return [self.name(column) if self.has_header else column + 1 for column in columns]

    def column(self, name: str) -> int:
        """Returns the column with this name, in any letter case, or else with this number, counted from 1."""
        if name in self.names:
            return self.columns[self.names.index(name)]
        if len(alike := [at for at, head in self.heads.items() if head.casefold() == name.casefold()]) == 1:
            return alike[0]
        if name.isdecimal() and int(name) - 1 in self.heads:
            return int(name) - 1
        raise ModelError(f"{self.path} has no column {name!r}; its columns are {listed(self.names)}")

    def is_text(self, column: int) -> bool:
        cells = self.cells[column]
        return not any(map(as_number, cells)) and not all(map(is_missing, cells))

    def counts_rows(self, column: int) -> bool:
        """Returns whether the column holds increasing whole numbers."""
        cells = self.cells[column]
        return all(cell.isdecimal() for cell in cells) and bool((np.diff(np.array(cells, dtype=float)) > 0).all())

    def chosen(self, names: str | None, besides: int | None = None) -> list[int]:
        """Returns the columns in a list like "A,B", or by default all named ones except text and row numbers."""
        if names is not None:
            wanted = [name.strip() for name in names.split(",")] if names not in self.names else [names]
            return [column for column in dict.fromkeys(map(self.column, wanted)) if column != besides]
        named = [column for column in self.columns if column != besides and self.name(column)]
        texts = [column for column in named if self.is_text(column)]
        indices = [column for column in named if _INDEX_NAME.fullmatch(self.name(column)) and self._is_index(column)]
        for left_out, kind in ((texts, "text"), (indices, "row numbers")):
            if left_out:
                names = listed([self.name(column) for column in left_out])
                notice(f"{self.path}: left out as {kind}: {names}. Choose columns with --arg columns=A,B")
        return [column for column in named if column not in texts + indices]

    def _is_index(self, column: int) -> bool:
        cells = self.cells[column]
        if self.name(column).startswith("Unnamed: "):  # pandas's index, which may be shuffled
            return all(cell.isdecimal() for cell in cells)
        return (
            column <= self.columns[0] + 1 and self.counts_rows(column) and int(cells[-1]) - int(cells[0]) < len(cells)
        )

    def _check_marks(self, plain: dict[tuple[int, int], str]) -> None:
        commas, points = ([place for place, cell in plain.items() if mark in cell] for mark in ",.")
        if commas and points:
            rare, usual = (places[0] for places in sorted((commas, points), key=len))
            raise ModelError(f"{self.place(*rare)}: {plain[rare]!r} and {plain[usual]!r} use different decimal marks")
        marked = commas or points
        if not marked or not all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", plain[place]) for place in marked):
            return
        columns = {column for _, column in marked}
        has_hundreds = any(re.fullmatch(r"[+-]?\d{3}", cell) and at[1] in columns for at, cell in plain.items())
        if has_hundreds or (commas and self.delimiter != ";"):
            mark = "comma" if commas else "point"
            raise ModelError(
                f"{self.place(*marked[0])}: the {mark} in {plain[marked[0]]!r} may mark decimals or thousands"
            )

    def numbers_or_nan(self, columns: list[int]) -> np.ndarray:
        """Returns the numbers in these columns, with NaN where a value is missing."""
        plain, values = dict[tuple[int, int], str](), np.full((len(self.rows), len(columns)), np.nan)
        for at, row in enumerate(self.rows):
            for position, column in enumerate(columns):
                cell = self.cells[column][at]
                if (number := as_number(cell)) is not None:
                    plain[row, column] = number
                    values[at, position] = float(number.rstrip("%").replace(",", ".")) / (100 if "%" in number else 1)
                elif not is_missing(cell):
                    raise ModelError(f"{self.place(row, column)}: {cell!r} is not a number")
        self._check_marks(plain)
        self.refuse(np.isinf(values), columns, "the number is too large")
        return values

    def refuse(self, faulty: np.ndarray, columns: list[int], complaint: str) -> None:
        """Raises a ModelError that names the first marked cell, if the mask over the rows and these columns has one."""
        for at, position in np.argwhere(faulty)[:1]:
            raise ModelError(f"{self.place(self.rows[at], columns[position])}: {complaint}")


def _chosen_layout(path: Path, number: int | None, header: bool | None) -> Layout:
    found = [layout for sheet in read_sheets(path) for layout in layouts(sheet, str(path), header)]
    found = [layout for layout in found if any(any(map(as_number, row)) for row in layout.rows.values())] or found
    if not found:
        raise ModelError(f"{path} holds no table with at least two columns")
    if number is None and len(found) > 1:
        places = [
            f"{n} in {f.sheet.name + ', ' if f.sheet.name else ''}row {f.header + 1}" for n, f in enumerate(found, 1)
        ]
        raise ModelError(f"{path} holds {len(found)} tables ({'; '.join(places)}); choose one with --arg table=N")
    if number not in (None, *range(1, len(found) + 1)):
        raise ModelError(f"table must be a number from 1 to {len(found)} for {path}, not {number!r}")
    return found[int(number or 1) - 1]


def _has_header(path: Path, layout: Layout, target: str | None) -> bool:
    """Returns whether the first row holds names, where the user did not say. A doubtful row is refused."""
    place = f"{path}, row {layout.header + 1}"
    if layout.first_row is FirstRow.NUMBERS_AS_NAMES:
        notice(f"{place}: these numbers are taken as the columns' names; say --arg header=false if they are data")
    if layout.first_row is not FirstRow.DATA:
        return True
    if target is not None and target.isdecimal() and target not in layout.names:
        notice(f"{place}: the first row is taken as data; say --arg header=true if it names the columns")
        return False
    raise ModelError(
        f"{place}: the first row looks like data ({listed(layout.names)}) and does not seem to name the columns; "
        "say --arg header=false to number the columns from 1, or --arg header=true if these are names"
    )


def _holds_units(table: Table) -> bool:
    """Returns whether the first row of data has no number, and has text above a column of numbers."""
    columns = table.cells.values()
    return not any(as_number(cells[0]) for cells in columns) and any(
        not is_missing(cells[0]) and all(map(as_number, cells[1:])) for cells in columns
    )


def read_table(path: Path, number: int | None = None, header: bool | None = None, target: str | None = None) -> Table:
    """Returns the table in a file, or the one of several that `number` chooses, from 1.

    `header` says whether the first row holds names. Without it, a row that looks like data is refused, unless the
    `target` that the user asks for can only be a column's number.
    """
    if header not in (None, True, False):
        raise ModelError(f"header must be true or false, not {header!r}")
    layout = _chosen_layout(path, number, header)
    has_header = _has_header(path, layout, target) if header is None else bool(header)
    layout = layout if has_header else without_header(layout)
    top, lines = layout.header, [layout.names, *layout.rows.values()]
    padded = ([line[at] if at < len(line) else "" for line in lines] for at in range(max(map(len, lines))))
    used = {column: cells for column, cells in enumerate(padded) if any(cells)}
    heads, body = {at: cells[0] for at, cells in used.items()}, {at: cells[1:] for at, cells in used.items()}
    table, seen = Table(path, heads, list(layout.rows), body, layout.sheet.delimiter, has_header), set[str]()
    for column, name in heads.items():
        if not name and seen:
            row = next(row for row, cell in zip(table.rows, body[column], strict=True) if cell)
            raise ModelError(
                f"{path}, row {row + 1}, column {column + 1}: this value has no name above it in row {top + 1}"
            )
        if name in seen:
            raise ModelError(f"{table.place(top, column)}: the name appears twice")
        seen.add(name)
    if len(table.rows) < 2:
        raise ModelError(f"{path} needs at least two rows of data" + f" below its header in row {top + 1}" * has_header)
    if has_header and _holds_units(table):
        raise ModelError(f"{path}, row {table.rows[0] + 1}: this row holds units or names, not data; remove this row")
    labels = [cell.lower().rstrip(":") for cell in body[table.columns[0]]]
    if labels[-1] in _SUMMARIES and labels.count(labels[-1]) == 1:
        raise ModelError(
            f"{table.place(table.rows[-1], table.columns[0])}: this row sums up the others; remove this row"
        )
    if layout.notice:
        notice(f"{path}: {layout.notice}")
    return table
