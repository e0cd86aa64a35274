"""The returns of assets from a table of returns or of prices. A table of something else is refused."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pyomo_l0 import ModelError

from .cells import DATE_NAMES
from .layouts import has_digit
from .tables import Table, listed, notice

_OF_ONE_STOCK = re.compile(r"(?<![a-z])(open|high|low|close|adjusted|last|volume|vol)\.*$")
_CODES_FOR_MISSING = (-99.99, -999, -9999, -99.99 / 100)  # the first two are those of Kenneth French's library
_PRICE_MOVE = 0.2  # of its level, a price typically moves by less in a period, and a return by far more
_COMPACT_DATE = r"(18|19|20)\d\d((0[1-9]|1[0-2])([0-3]\d)?)?"
# Cumulative returns hardly move beside their spread, where returns move by twice their variance.
_CUMULATIVE_MOVE, _PERIODS_TO_TELL = 0.7, 12
_ONE_COLUMN_EACH = "give a file with one column for each asset"


def _with_joined_dates(table: Table) -> Table:
    """Returns the table with its columns of years, months and days, or of dates and times, joined into one."""
    named = {name.lower(): column for column, name in table.names.items()}
    if "time" in named and not table.cells[named["time"]].str.contains(":").all():
        del named["time"]  # TIME is also a ticker
    for parts, separator in ((("year", "month", "day"), "-"), (("date", "time"), " ")):
        if set(parts[:2]) <= set(named):
            first, *others = (named.pop(part) for part in parts if part in named)
            table = replace(table, names=table.names.drop(others), cells=table.cells.copy())
            table.cells[first] = table.cells[first].str.cat(table.cells[others], sep=separator)
            table.names[first], named["date"] = "date", first
    return table


def _holds_dates(table: Table, column: int) -> bool:
    cells = table.cells[column]
    return cells.str.fullmatch(_COMPACT_DATE).all() or (table.is_text(column) and has_digit(cells.iloc[0]))


def _date_column(table: Table) -> int:
    cells, columns = table.cells, table.names.index
    found = [column for column in columns if table.names[column].lower() in DATE_NAMES]
    found += [column for column in columns[:2] if _holds_dates(table, column)]
    found += [column for column in columns[:1] if table.is_text(column) or not table.names[column]]
    if not found:
        raise ModelError(f'{table.path} has no date column: put it first, or name it "date"')
    is_dated = cells[found[:1]].map(has_digit)
    table.refuse(~is_dated if is_dated.any(axis=None) else cells[found[:1]] == "", "is no date; remove this row")
    return found[0]


def _refuse_a_matrix(table: Table) -> None:
    labels = table.cells.iloc[:, 0].tolist()
    columns = [column for column, name in table.names.items() if name and not table.is_text(column)][-len(labels) :]
    is_labelled = len(columns) > 1 and labels[: len(columns)] == table.names[columns].tolist()
    if is_labelled or len(columns) == len(labels):
        values = table.numbers(columns).to_numpy()
        if is_labelled or np.allclose(values, values.T, atol=0):
            kind = "correlation" if np.allclose(values.diagonal(), 1) else "covariance"
            raise ModelError(f"{table.path} holds a {kind} matrix, not returns: each row must be one date")


def _refuse_other_layouts(table: Table, dates: int, assets: list[int]) -> None:
    names, days = table.names[assets], table.cells[dates]
    fields = {found[1] for name in names if (found := _OF_ONE_STOCK.search(name.lower()))}
    if fields & {"close", "last"} and (len(fields) >= 3 or "volume" in fields):  # OPEN and LOW are also tickers
        raise ModelError(f"{table.path}: {listed(names)} are one stock's prices and volume; {_ONE_COLUMN_EACH}")
    if names.str.match(r"\d{1,4}[-/]\d\d?\b").all() and not re.search(r"\d{2}[-/.]\d|\d{4}", days.iloc[0]):
        raise ModelError(f"{table.path}: the columns are dates, not assets; {_ONE_COLUMN_EACH}")
    if 2 * days.nunique() <= len(days) and any(map(table.is_text, table.names.index.drop(dates))):
        raise ModelError(f"{table.path} has several rows for each date; {_ONE_COLUMN_EACH}")


def _refuse_what_is_no_return(table: Table, values: pd.DataFrame) -> None:
    """Refuses columns that look like prices, or like prices rebased to 0. Beside returns, a price exceeds them all."""
    is_positive = values.min() > 0
    if (values.min() <= 0).any():
        is_price = is_positive & (values.median() > values.loc[:, ~is_positive].abs().max(axis=None))
    else:
        is_steady = np.log(values).apply(lambda column: column.dropna().diff().abs().median()) < _PRICE_MOVE
        is_price = is_steady & (is_steady.mean() >= 0.5)
    if is_price.any():
        raise ModelError(
            f"{table.path} seems to hold prices, not returns, in {listed(table.names[values.columns[is_price]])}; "
            "say --arg prices=true if so, or else --arg prices=false"
        )
    whole = values.dropna()
    starts_at_zero = len(whole) >= _PERIODS_TO_TELL and not (whole.iloc[0].any() and whole.iloc[-1].any())
    if starts_at_zero and (whole.diff().var(ddof=0) < _CUMULATIVE_MOVE * whole.var(ddof=0)).mean() > 0.5:
        raise ModelError(
            f"{table.path} seems to hold cumulative returns; add 1 to each and say --arg prices=true, "
            "or else say --arg prices=false"
        )


def _in_time_order(table: Table, dates: pd.Series) -> pd.Index:
    """Returns the rows from oldest to newest, since many downloads begin with the newest day."""
    if dates.str.fullmatch(rf"{_COMPACT_DATE}|\d{{5}}(\.\d+)?").all():  # or a spreadsheet's count of days
        return dates.astype(float).sort_values(kind="stable").index
    for form in ("ISO8601", "%b-%y"):
        with suppress(ValueError):
            return pd.to_datetime(dates, format=form, utc=True).sort_values(kind="stable").index
    try:
        readings = [pd.to_datetime(dates, format="mixed", dayfirst=first, utc=True) for first in (False, True)]
    except (ValueError, OverflowError):
        notice(f"{table.path}: the dates are not understood, so the first row is taken to be the oldest")
        return dates.index
    # Days and months can be confused; the right reading is the one in which the file is sorted.
    rises = any(days.is_monotonic_increasing for days in readings)
    if rises == any(days.is_monotonic_decreasing for days in readings):
        raise ModelError(f"{table.path}: dates like {dates.iloc[0]!r} must be sorted, or written as 2024-01-31")
    return dates.index if rises else dates.index[::-1]


def read_returns(table: Table, prices: bool | None) -> tuple[list[str | int], np.ndarray]:
    """Returns the table's assets, and their returns with one row for each period."""
    if prices not in (None, True, False):
        raise ModelError(f"prices must be true or false, not {prices!r}")
    _refuse_a_matrix(table)
    table = _with_joined_dates(table)
    dates = _date_column(table)
    assets = table.chosen(besides=dates)
    _refuse_other_layouts(table, dates, assets)
    values = table.numbers(assets)
    values = values.mask(values.isin(_CODES_FOR_MISSING))
    if values.iloc[0].isna().all():  # the first day has no return
        values = values.iloc[1:]
    if prices is None:
        _refuse_what_is_no_return(table, values)
    if prices:
        table.refuse_missing(values)
        table.refuse(values <= 0, "is no positive price; leave out prices=true if these are returns")
        values = values.loc[_in_time_order(table, table.cells.loc[values.index, dates])]
        values = (values / values.shift() - 1).iloc[1:]
    returns = table.without_missing(values, "periods")
    return table.index(returns.columns), np.ascontiguousarray(returns)
