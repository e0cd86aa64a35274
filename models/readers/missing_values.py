"""What becomes of missing values: they are refused, or their rows or columns are left out."""

from __future__ import annotations

import numpy as np

from pyomo_l0 import ModelError

from .tables import Table, listed, notice

_WAYS_TO_DROP = ("drop-rows", "drop-columns")


def check_missing(table: Table, gaps: np.ndarray, columns: list[int], missing: str | None) -> None:
    """Refuses the first gap in a mask over the rows and these columns, unless `missing` says what to leave out."""
    if missing not in (None, *_WAYS_TO_DROP):
        raise ModelError(f"missing must be {' or '.join(_WAYS_TO_DROP)}, not {missing!r}")
    if missing is None:
        ways = " or ".join(f"--arg missing={way}" for way in _WAYS_TO_DROP)
        table.refuse(gaps, columns, f"the value is missing; say {ways}")


def without_missing(
    table: Table, columns: list[int], values: np.ndarray, missing: str | None, rows: str = "rows"
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Returns the columns that are kept, their values without NaN, and a mask of the rows that are kept.

    `rows` is the notice's word for the rows.
    """
    gaps = np.isnan(values)
    is_whole = ~gaps.any(axis=0) if missing == "drop-columns" else np.ones(len(columns), dtype=bool)
    is_kept = ~gaps[:, is_whole].any(axis=1)
    if not is_whole.all():
        names = listed([table.name(column) for column in np.array(columns)[~is_whole]])
        notice(f"{table.path}: left out for missing values: {names}")
    if not is_kept.all():
        notice(f"{table.path}: left out {(~is_kept).sum()} of {len(gaps)} {rows} for missing values")
    if not is_whole.any() or is_kept.sum() < 2:
        raise ModelError(f"{table.path} needs at least one column with two {rows} without missing values")
    return np.array(columns)[is_whole].tolist(), values[np.ix_(is_kept, is_whole)], is_kept
