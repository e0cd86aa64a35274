"""A table with named columns from a user's file. Rows and columns count from 1, as in a spreadsheet."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pyomo_l0 import ModelError

from .arguments import TableArguments
from .cells import DOUBTFUL_MARK, as_number, is_missing, read_sheets
from .layouts import closing_prices, find_tables, starts_with_numbered_names, starts_with_words

_INDEX_NAME = re.compile(r"X\.?\d*|\.\.\.\d+|Unnamed: \d+(\.\d+)?|index|level_0")  # as R and pandas invent them
_NAMES_SHOWN = 12
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "all")


def notice(text: str) -> None:
    logging.getLogger("pyomo_l0.models").warning("notice: %s", text)


def listed(names: Iterable[str]) -> str:
    names = list(names)
    shown = ", ".join(names[:_NAMES_SHOWN])
    return f"{shown} and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else shown


@dataclass
class Table:
    path: Path
    arguments: TableArguments
    names: pd.Series  # by the columns of the file
    cells: pd.DataFrame  # of text, by the rows and columns of the file
    delimiter: str | None
    has_header: bool

    def fault(self, place: tuple[int, int], complaint: str) -> ModelError:
        row, column = place
        cell = repr(self.cells.at[row, column]) if self.cells.at[row, column] else "the empty cell"
        return ModelError(
            f"{self.path}, row {row}, column {column} ({self.names[column] or 'unnamed'}): {cell} {complaint}"
        )

    def refuse(self, is_faulty: pd.DataFrame, complaint: str) -> None:
        """Raises a ModelError that names the first marked cell, if there is one."""
        for row, column in np.argwhere(is_faulty.to_numpy())[:1]:
            raise self.fault((is_faulty.index[row], is_faulty.columns[column]), complaint)

    def index(self, columns: pd.Index) -> list[str | int]:
        """Returns the names of these columns for a model's index, or their numbers if the table has no header."""
        return self.names[columns].tolist() if self.has_header else columns.tolist()

    def column(self, name: str) -> int:
        """Returns the column with this name, in any letter case, or else with this number."""
        for fits in (
            self.names == name,
            self.names.str.casefold() == name.casefold(),
            self.names.index.map(str) == name,
        ):
            if fits.sum() == 1:
                return self.names.index[fits][0]
        raise ModelError(f"{self.path} has no column {name!r}; its columns are {listed(self.names)}")

    def is_empty(self, column: int) -> bool:
        return all(map(is_missing, self.cells[column]))

    def is_text(self, column: int) -> bool:
        return not any(map(as_number, self.cells[column])) and not self.is_empty(column)

    def is_row_numbers(self, column: int) -> bool:
        if not _INDEX_NAME.fullmatch(self.names[column]) or not self.cells[column].str.isdecimal().all():
            return False
        counts_up = column <= self.names.index[0] + 1 and set(np.diff(self.cells[column].map(int))) == {1}
        return counts_up or self.names[column].startswith("Unnamed: ")  # pandas's index may be shuffled

    def chosen(self, besides: int | None = None) -> list[int]:
        """Returns the columns that the user lists, or by default all named columns of data."""
        if (wanted := self.arguments.columns) is not None:
            names = [wanted] if wanted in set(self.names) else [name.strip() for name in wanted.split(",")]
            columns = [column for column in dict.fromkeys(map(self.column, names)) if column != besides]
        else:
            columns = [column for column, name in self.names.items() if name and column != besides]
            for kind, is_kind in {
                "text": self.is_text,
                "empty": self.is_empty,
                "row numbers": self.is_row_numbers,
            }.items():
                if left_out := list(filter(is_kind, columns)):
                    shown = listed(self.names[left_out])
                    notice(f"{self.path}: left out as {kind}: {shown}. Choose columns with --arg columns=A,B")
                    columns = sorted(set(columns) - set(left_out))
        if not columns:
            raise ModelError(f"{self.path} has no column of numbers to use; its columns are {listed(self.names)}")
        return columns

    def numbers(self, columns: list[int]) -> pd.DataFrame:
        """Returns the numbers in these columns, with NaN where a value is missing."""
        cells = pd.Series(
            self.cells[columns].to_numpy().ravel(), pd.MultiIndex.from_product([self.cells.index, columns])
        )
        plain = cells.map(as_number).astype(object)
        for place, cell in cells[plain.isna()].items():
            if not is_missing(cell):
                raise self.fault(place, "is not a number")
        self._check_marks(plain.dropna())
        values = plain.map(
            lambda text: float(text.rstrip("%").replace(",", ".")) / (100 if "%" in text else 1), "ignore"
        )
        numbers = pd.DataFrame(values.to_numpy(float).reshape(-1, len(columns)), self.cells.index, columns)
        self.refuse(np.isinf(numbers), "is too large")
        return numbers

    def _check_marks(self, plain: pd.Series) -> None:
        rare, usual = sorted((plain[plain.str.contains(mark, regex=False)] for mark in ",."), key=len)
        if len(rare):
            raise self.fault(rare.index[0], f"and {usual.iloc[0]!r} use different decimal marks")
        if len(usual) and all(map(DOUBTFUL_MARK.fullmatch, usual)):
            has_hundreds = plain.loc[:, usual.index.unique(level=1)].str.fullmatch(r"[+-]?\d{3}").any()
            if has_hundreds or ("," in usual.iloc[0] and self.delimiter != ";"):
                raise self.fault(usual.index[0], "may have a mark for decimals or thousands; save it without grouping")

    def refuse_missing(self, values: pd.DataFrame) -> None:
        if self.arguments.missing is None:
            self.refuse(values.isna(), "is a missing value; say --arg missing=drop-rows or --arg missing=drop-columns")

    def without_missing(self, values: pd.DataFrame, word_for_rows: str = "rows") -> pd.DataFrame:
        self.refuse_missing(values)
        kept = values.dropna(axis="columns" if self.arguments.missing == "drop-columns" else "index")
        if len(left_out := values.columns.difference(kept.columns)):
            notice(f"{self.path}: left out for missing values: {listed(self.names[left_out])}")
        if len(kept) < len(values):
            notice(
                f"{self.path}: left out {len(values) - len(kept)} of {len(values)} {word_for_rows} for missing values"
            )
        if kept.empty or len(kept) < 2:
            raise ModelError(f"{self.path} needs at least one column with two {word_for_rows} without missing values")
        return kept


def _chosen_table(path: Path, sheets: dict[str, pd.DataFrame], arguments: TableArguments) -> pd.DataFrame:
    found = []
    for name, sheet in sheets.items():
        sheet, field = closing_prices(sheet)
        if field:
            notice(f"{path}: only the columns {field} are used")
        for cells in find_tables(sheet, arguments.header, str(path)):
            found.append((f"{name}, row {cells.index[0]}" if name else f"row {cells.index[0]}", cells))
    found = [(place, cells) for place, cells in found if any(map(as_number, cells.to_numpy()[1:].flat))] or found
    if not found:
        raise ModelError(f"{path} holds no table with at least two columns")
    if arguments.table is None and len(found) > 1:
        places = "; ".join(f"{number} in {place}" for number, (place, _) in enumerate(found, start=1))
        raise ModelError(f"{path} holds {len(found)} tables ({places}); choose one with --arg table=N")
    if arguments.table not in (None, *range(1, len(found) + 1)):
        raise ModelError(f"table must be a number from 1 to {len(found)} for {path}, not {arguments.table!r}")
    return found[int(arguments.table or 1) - 1][1]


def _has_header(path: Path, cells: pd.DataFrame, target: str | None) -> bool:
    """Returns whether the first row holds names. A row like data is refused, unless `target` is a column's number."""
    place, first = f"{path}, row {cells.index[0]}", cells.iloc[0].tolist()
    if starts_with_words(cells):
        return True
    if starts_with_numbered_names(cells):
        notice(f"{place}: these numbers are taken as the columns' names; say --arg header=false if they are data")
        return True
    if target is not None and target.isdecimal() and target not in first:
        notice(f"{place}: the first row is taken as data; say --arg header=true if it names the columns")
        return False
    raise ModelError(
        f"{place}: the first row looks like data ({listed(first)}) and does not seem to name the columns; "
        "say --arg header=false to number the columns from 1, or --arg header=true if these are names"
    )


def read_table(path: Path, arguments: TableArguments, target: str | None = None) -> Table:
    sheets, delimiter = read_sheets(path)
    cells = _chosen_table(path, sheets, arguments)
    cells, top = cells.loc[:, (cells.to_numpy() != "").any(axis=0)], cells.index[0]
    if len(cells) < 2:
        raise ModelError(f"{path} needs at least two rows of data, but has only row {top}")
    has_header = _has_header(path, cells, target) if arguments.header is None else arguments.header
    names, cells = (cells.loc[top], cells.iloc[1:]) if has_header else (cells.columns.to_series().map(str), cells)
    table, labels = Table(path, arguments, names, cells, delimiter, has_header), cells.iloc[:, 0].str.lower()
    table.refuse(cells[names.index[1:][names.iloc[1:] == ""]] != "", f"has no name above it in row {top}")
    for column, name in names[names.duplicated()].items():
        raise ModelError(f"{path}, row {top}, column {column}: the name {name!r} appears twice")
    has_text_above_numbers = any(
        not is_missing(head) and all(map(as_number, rest)) for head, *rest in cells.T.to_numpy()
    )
    if has_header and has_text_above_numbers and not any(map(as_number, cells.iloc[0])):
        raise ModelError(f"{path}, row {cells.index[0]}: this row holds units or names, not data; remove this row")
    if labels.iloc[-1].rstrip(":") in _SUMMARIES and not labels.duplicated().iloc[-1]:
        raise table.fault((cells.index[-1], cells.columns[0]), "sums up the other rows; remove this row")
    return table
