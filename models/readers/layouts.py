"""Finds the tables on a sheet, and tells whether the first row of a table names its columns."""

import re
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from pyomo_l0 import ModelError

from .cells import DATE_NAMES, as_number, is_missing

_ROWS_COMPARED = 200
_RISING_NAMES = 8  # so many values rise from left to right in one of 40,320 random rows


def has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def starts_with_words(table: pd.DataFrame) -> bool:
    """Returns whether the first row has text above numbers, a word above dates, or only words, not all classes."""
    heads, *rows = table.head(_ROWS_COMPARED).to_numpy().tolist()
    for head, *column in zip(heads, *rows, strict=True):
        cells = [cell for cell in column if not is_missing(cell)]
        if cells and not is_missing(head) and not as_number(head):
            stands_out = all(map(as_number, cells)) or (not has_digit(head) and all(map(has_digit, cells)))
            if stands_out or (head not in cells and not any(map(as_number, heads))):
                return True
    return False


def starts_with_numbered_names(table: pd.DataFrame) -> bool:
    """Returns whether the first row counts up above fractions, as years do, or rises for long, as wavelengths do."""
    heads = pd.to_numeric(table.iloc[0].str.replace(",", "."), errors="coerce").dropna()
    steps, below = np.diff(heads), table[heads.index].iloc[1:_ROWS_COMPARED].to_numpy()
    counts_up = set(steps) == {1} and heads.iloc[0] % 1 == 0 and any(re.search("[.,]", cell) for cell in below.flat)
    return counts_up or (len(heads) >= _RISING_NAMES and steps.min() > 0)


def closing_prices(sheet: pd.DataFrame) -> tuple[pd.DataFrame, str | None]:
    """Gives a yfinance download one header row for its three, and returns it with the field that is kept of several."""
    top = sheet[(sheet != "").any(axis=1)].head(2)
    if top.empty or set(top[1]) != {"Price", "Ticker"}:
        return sheet, None
    # A workbook merges repeated names.
    merged = top.set_index(1).loc[["Price", "Ticker"]].to_numpy()
    fields, tickers = (np.array(list(accumulate(row, lambda left, cell: cell or left)), dtype=object) for row in merged)
    sheet = sheet[~sheet[1].str.lower().isin(DATE_NAMES)].loc[top.index[1] :].copy()
    closing = next((field for field in ("Adj Close", "Close") if field in fields), None)
    is_one_stock = len(set(tickers)) == 1 < len(set(fields))
    sheet.iloc[0] = ["date", *(fields if is_one_stock else tickers)]
    if is_one_stock or closing is None:
        return sheet, None
    return sheet.loc[:, [True, *(fields == closing)]], closing


def find_tables(sheet: pd.DataFrame, header: bool | None, where: str) -> list[pd.DataFrame]:
    """Returns the tables on a sheet, without titles, empty rows and closing lines of text."""
    is_used = (sheet != "").any(axis=1)
    if not is_used.any():
        return []
    filled, has_number = (~sheet.map(is_missing)).sum(axis=1), sheet.apply(lambda row: any(map(as_number, row)), axis=1)
    # A title has fewer filled cells than the last rows have.
    wide = sheet.index[filled >= max(2, filled[is_used].tail(50).median() - 1)]
    if wide.empty:
        return []
    top, below = next(((top, below) for top, below in pairwise(wide) if has_number[below]), (wide[0], wide[0]))
    if top - 1 in wide and filled[top - 1] >= filled[below]:
        raise ModelError(f"{where}: rows {top - 1} and {top} could both be the header; remove one")

    starts_table = (sheet == sheet.loc[top]).all(axis=1)
    first = sheet[is_used & (~starts_table | (sheet.index == top))].loc[top:]
    if not (starts_with_words(first) or starts_with_numbered_names(first) if header is None else header):
        starts_table[:] = False  # rows of data may repeat
        while has_number.get(top - 1):  # a row with many missing values is no title
            top -= 1
    after_gap = (filled.shift(1) <= 1) & (filled > 1) & ~has_number & has_number.shift(-1, fill_value=False)
    starts_table |= after_gap & ~sheet.iloc[:, 0].str.match(r"\d")
    tops = [top, *sheet.index[starts_table & (sheet.index > top + 1)], sheet.index[-1] + 1]

    is_data = is_used & ~((filled == 1) & sheet.iloc[:, 0].str.contains(r"[^\W\d]{4}"))
    return [sheet[is_used].loc[top : is_data.loc[: end - 1][::-1].idxmax()] for top, end in pairwise(tops)]
