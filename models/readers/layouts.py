"""Finds the tables on a sheet, and the row that names the columns of each. Rows count from 0 here."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from pyomo_l0 import ModelError

from .cells import Sheet, as_number, is_missing
from .headers import FirstRow, judge_first_row

DATE_NAMES = ("date", "datum", "time", "datetime", "timestamp", "day", "week", "month")
_CLOSING_PRICES = ("Adj Close", "Close")


@dataclass
class Layout:
    sheet: Sheet
    header: int
    names: list[str]
    rows: dict[int, list[str]]
    notice: str = ""
    first_row: FirstRow = FirstRow.NAMES


def _filled(row: list[str]) -> int:
    return sum(not is_missing(cell) for cell in row)


def _has_number(row: list[str]) -> bool:
    return any(as_number(cell) for cell in row)


def _wide_rows(rows: dict[int, list[str]]) -> list[int]:
    """Returns the numbers of the rows that have about as many filled cells as the last ones, which a title has not."""
    usual = median([_filled(row) for row in list(rows.values())[-50:]] or [0])
    return [at for at, row in rows.items() if _filled(row) >= max(2, usual - 1)]


def _first_header(rows: dict[int, list[str]], wide: list[int], where: str) -> int:
    """Returns the number of the wide row above the first one with numbers. Any rows before it are a title."""
    for header, first in pairwise(wide):
        if _has_number(rows[first]):
            if header - 1 in wide and _filled(rows[header - 1]) >= _filled(rows[first]):
                raise ModelError(f"{where}: rows {header} and {header + 1} could both be the header; remove one")
            return header
    return wide[0]


def _later_headers(rows: dict[int, list[str]], first: int, is_header: bool) -> list[int]:
    """Returns the rows that repeat a header, or hold only names and stand between a gap or a title and numbers."""
    return [
        at
        for at, row in rows.items()
        if at > first + 1
        and (
            (is_header and row == rows[first])
            or (
                _filled(rows.get(at - 1, [])) <= 1 < _filled(row)
                and not any(re.match(r"\d", cell) or as_number(cell) for cell in row)
                and _has_number(rows.get(at + 1, []))
            )
        )
    ]


def _without_footer(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Returns the rows without closing lines of text, such as a copyright or the title of the next table."""
    numbers = list(rows)
    while numbers and _filled(row := rows[numbers[-1]]) == 1 and re.search(r"[^\W\d]{4}", row[0]):
        numbers.pop()
    return {at: rows[at] for at in numbers}


def _has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """Returns whether the rows begin with a label for which the header has no field, as R's write.table saves them."""
    if not rows or any(len(row) != len(names) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    labels = [row[0] for row in rows]
    are_labels = len(set(labels)) == len(labels) and all(label.isdigit() or not as_number(label) for label in labels)
    holds_dates = rows[0][1].isdigit() or not as_number(rows[0][1])
    return are_labels and (holds_dates or names[0].lower() not in DATE_NAMES)


def _unmerged(row: list[str]) -> list[str]:
    """Returns the row with each empty cell filled from its left, since a workbook merges repeated names."""
    names = row[:1]
    for cell in row[1:]:
        names.append(cell or names[-1])
    return names


def _of_several_stocks(sheet: Sheet, rows: dict[int, list[str]]) -> Layout | None:
    """Returns the table of a yfinance file, whose header rows hold fields, tickers and "Date", or else None."""
    top = {row[0]: row for row in list(rows.values())[:2]}
    if set(top) != {"Price", "Ticker"}:
        return None
    fields, tickers = _unmerged(top["Price"]), _unmerged(top["Ticker"])
    header = list(rows)[1]
    body = {at: row for at, row in rows.items() if at > header and row[0].lower() not in DATE_NAMES}
    if len(set(fields[1:])) == 1:
        return Layout(sheet, header, ["date", *tickers[1:]], body)
    closing = next((field for field in _CLOSING_PRICES if field in fields), None)
    if closing is None or len(set(tickers[1:])) == 1:
        return Layout(sheet, header, ["date", *fields[1:]], body)
    kept = [field == closing for field in fields[1:]]

    def blanked(row: list[str]) -> list[str]:
        return [cell * is_kept for cell, is_kept in zip(row[1:], kept, strict=False)]

    body = {at: [row[0], *blanked(row)] for at, row in body.items()}
    return Layout(sheet, header, ["date", *blanked(tickers)], body, f"only the columns {closing} are used")


def _judged(sheet: Sheet, rows: dict[int, list[str]], top: int, end: int) -> Layout:
    """Returns the table in the rows from `top` to before `end`, with its first row as the names."""
    body = _without_footer({at: row for at, row in rows.items() if top < at < end})
    below = list(body.values())
    names = [""] * _has_row_names(rows[top], below) + rows[top]
    return Layout(sheet, top, names, body, first_row=judge_first_row(names, below))


def without_header(layout: Layout) -> Layout:
    """Returns the table with its first row as data, and with the columns' numbers as their names."""
    rows, top = layout.sheet.rows, layout.header
    first = rows[top]

    def is_data(row: list[str]) -> bool:
        pairs = zip(row, first, strict=False)
        return len(row) == len(first) and not any(
            as_number(b) and not (as_number(a) or is_missing(a)) for a, b in pairs
        )

    # Rows with many missing values were passed over as a title.
    while top > 0 and _has_number(rows[top - 1]) and is_data(rows[top - 1]):
        top -= 1
    body = {at: rows[at] for at in range(top, layout.header + 1)} | layout.rows
    used = {at for row in body.values() for at, cell in enumerate(row) if cell}
    names = [str(at + 1) * (at in used) for at in range(max(used) + 1)]
    return Layout(layout.sheet, top, names, body, first_row=FirstRow.DATA)


def layouts(sheet: Sheet, where: str, header: bool | None = None) -> list[Layout]:
    """Returns the tables on a sheet. `header` is the user's word on whether a first row holds names."""
    rows = {at: row for at, row in enumerate(sheet.rows) if any(row)}
    if (download := _of_several_stocks(sheet, rows)) is not None:
        return [download]
    if not (wide := _wide_rows(rows)):
        return []
    first, end = _first_header(rows, wide, where), len(sheet.rows)
    if header is None:
        others = {at: row for at, row in rows.items() if at == first or row != rows[first]}
        header = _judged(sheet, others, first, end).first_row is not FirstRow.DATA
    tops = [first, *_later_headers(rows, first, header)]
    return [_judged(sheet, rows, top, below) for top, below in pairwise([*tops, end])]
