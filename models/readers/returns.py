"""The returns of assets from a table of returns or of prices. A table of something else is refused."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from pyomo_l0 import ModelError

from .layouts import DATE_NAMES
from .missing_values import check_missing, without_missing
from .tables import Table, listed, notice

_OF_ONE_STOCK = {"open", "high", "low", "close", "adjusted", "last", "volume", "vol"}
_CODES_FOR_MISSING = (-99.99, -999, -9999, -99.99 / 100)  # the first two are those of Kenneth French's library
_PRICE_MOVE = 0.2  # of its level, a price typically moves by less in a period, and a return by far more
_COMPACT_DATE = re.compile(r"(18|19|20)\d\d((0[1-9]|1[0-2])([0-3]\d)?)?")
_DATE_FORMATS = ["%Y-%m-%d", "%Y/%m/%d", "%Y-%m", "%Y", "%Y%m", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y"]
_DATE_FORMATS += ["%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%m-%Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %Y"]
_DATE_FORMATS += ["%b-%y", "%b-%Y", "%m/%Y", "%d %b %Y", "%d %B %Y", "%B %d, %Y", "%B %Y"]
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
# Cumulative returns hardly move beside their spread, where returns move by twice their variance.
_CUMULATIVE_MOVE, _PERIODS_TO_TELL = 0.7, 12
_ONE_COLUMN_EACH = "give a file with one column for each asset"


def _date_column(table: Table) -> int:
    def holds_dates(column: int) -> bool:
        cells = table.cells[column]
        return all(map(_COMPACT_DATE.fullmatch, cells)) or (
            table.is_text(column) and re.search(r"\d", cells[0]) is not None
        )

    first = table.columns[0]
    found = [column for column in table.columns if table.name(column).lower() in DATE_NAMES]
    found += [column for column in table.columns[:2] if holds_dates(column)]
    found += [first] * (not table.name(first) or table.is_text(first))
    if not found:
        raise ModelError(f'{table.path} has no date column: put it first, or name it "date"')
    cells = table.cells[found[0]]
    table.refuse(np.array([[not cell] for cell in cells]), found, "the date is missing")
    has_digit = np.array([[re.search(r"\d", cell) is not None] for cell in cells])
    table.refuse(~has_digit & has_digit.any(), found, "this is no date; remove this row")
    return found[0]


def _with_whole_months(table: Table) -> Table:
    """Returns the table with its columns of years, months and days joined into one of dates."""
    parts = {name.lower(): column for column, name in table.heads.items()}
    if not {"year", "month"} <= set(parts):
        return table
    columns = [parts[name] for name in ("year", "month", "day") if name in parts]
    dates = ["-".join(cells) for cells in zip(*(table.cells[column] for column in columns), strict=True)]
    heads = {column: name for column, name in table.heads.items() if column not in columns[1:]}
    return replace(table, heads=heads | {columns[0]: "date"}, cells=table.cells | {columns[0]: dates})


def _refuse_a_matrix(table: Table) -> None:
    columns = [column for column in table.columns if table.name(column) and not table.is_text(column)]
    columns, labels = columns[-len(table.rows) :], table.cells[table.columns[0]]
    is_labelled = len(columns) > 1 and labels[: len(columns)] == [table.name(column) for column in columns]
    if is_labelled or len(columns) == len(table.rows):
        values = table.numbers_or_nan(columns)
        if is_labelled or np.allclose(values, values.T, atol=0):
            kind = "correlation" if np.allclose(values.diagonal(), 1) else "covariance"
            raise ModelError(f"{table.path} holds a {kind} matrix, not returns: each row must be one date")


def _refuse_other_layouts(table: Table, dates: int, assets: list[int]) -> None:
    names, days = [table.name(column) for column in assets], table.cells[dates]
    fields = {name: re.split(r"[^a-z]", name.lower().rstrip("."))[-1] for name in names}
    fields = {name: field for name, field in fields.items() if field in _OF_ONE_STOCK}
    kinds = set(fields.values())
    if kinds & {"close", "last"} and (len(kinds) >= 3 or "volume" in kinds):  # OPEN and LOW are also tickers
        raise ModelError(
            f"{table.path}: {listed(list(fields))} are one stock's prices and volume, not assets; {_ONE_COLUMN_EACH}"
        )
    if all(re.match(r"\d{1,4}[-/]\d\d?\b", name) for name in names) and not re.search(r"\d{2}[-/.]\d|\d{4}", days[0]):
        raise ModelError(f"{table.path}: the columns are dates, not assets; {_ONE_COLUMN_EACH}")
    if 2 * len(set(days)) <= len(days) and any(table.is_text(column) for column in table.columns if column != dates):
        raise ModelError(f"{table.path} has several rows for each date; {_ONE_COLUMN_EACH}")


def _are_cumulative(values: np.ndarray) -> bool:
    """Returns whether the columns look like cumulative returns: prices rebased to 0, as charts show them."""
    whole = values[~np.isnan(values).any(axis=1)]
    if len(whole) < _PERIODS_TO_TELL or (whole[0].any() and whole[-1].any()):
        return False
    return bool(np.mean(np.diff(whole, axis=0).var(axis=0) < _CUMULATIVE_MOVE * whole.var(axis=0)) > 0.5)


def _price_like(values: np.ndarray) -> np.ndarray:
    """Returns a mask of the columns that look like prices. Beside returns, a price must exceed them all."""
    is_positive = ~(values <= 0).any(axis=0)
    if not is_positive.all():
        return is_positive & (np.nanmedian(values, axis=0) > np.nanmax(abs(values[:, ~is_positive])))
    moves = (abs(np.diff(np.log(column[~np.isnan(column)]))) for column in values.T)
    is_steady = np.array([len(own) > 0 and np.median(own) < _PRICE_MOVE for own in moves])
    return is_steady & (2 * is_steady.sum() >= len(is_steady))


def _in_time_order(table: Table, dates: int) -> np.ndarray:
    """Returns the order of the rows from oldest to newest, since many downloads begin with the newest day."""
    cells, readings = table.cells[dates], list[np.ndarray]()
    with suppress(ValueError):
        readings.append(np.array([datetime.fromisoformat(cell).replace(tzinfo=None) for cell in cells]))
    for form in () if readings else (day + time for time in _TIMES for day in _DATE_FORMATS):
        with suppress(ValueError):
            readings.append(np.array([datetime.strptime(cell, form) for cell in cells]))
    orders = [np.argsort(days, kind="stable") for days in readings]
    if not orders:
        notice(f"{table.path}: the dates are not understood, so the first row is taken to be the oldest")
    # Days and months can be confused; the right reading is the one in which the file is sorted.
    return min(orders, key=lambda order: abs(np.diff(order)).max(), default=np.arange(len(cells)))


def _from_prices(table: Table, dates: int, assets: list[int], prices: np.ndarray) -> np.ndarray:
    table.refuse(prices <= 0, assets, "a price must be positive; leave out prices=true if these are returns")
    prices = prices[_in_time_order(table, dates)]
    return prices[1:] / prices[:-1] - 1


def read_returns(
    table: Table, prices: bool | None, missing: str | None, columns: str | None
) -> tuple[list[str | int], np.ndarray]:
    """Returns the table's assets, and their returns with one row for each period."""
    if prices not in (None, True, False):
        raise ModelError(f"prices must be true or false, not {prices!r}")
    _refuse_a_matrix(table)
    table = _with_whole_months(table)
    dates = _date_column(table)
    assets = table.chosen(columns, besides=dates)
    if not assets:
        raise ModelError(f"{table.path} has no column of returns")
    _refuse_other_layouts(table, dates, assets)
    values = table.numbers_or_nan(assets)
    values[np.isin(values, _CODES_FOR_MISSING)] = np.nan
    is_known = ~np.isnan(values).all(axis=0)
    if prices is None and is_known.any() and (suspects := _price_like(values[:, is_known])).any():
        names = listed([table.name(column) for column in np.array(assets)[is_known][suspects]])
        raise ModelError(
            f"{table.path} seems to hold prices, not returns, in {names}; "
            "say --arg prices=true if so, or else --arg prices=false"
        )
    if prices is None and _are_cumulative(values):
        raise ModelError(
            f"{table.path} seems to hold cumulative returns; add 1 to each and say --arg prices=true, "
            "or else say --arg prices=false"
        )
    gaps = np.isnan(values)
    first = int(gaps[0].all())  # the first day has no return
    gaps[:first] = False
    check_missing(table, gaps, assets, missing)
    returns = _from_prices(table, dates, assets, values) if prices else values
    assets, returns, _ = without_missing(table, assets, returns[first:], missing, rows="periods")
    return table.index(assets), returns
