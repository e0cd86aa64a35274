"""A Param that is indexed by row and column, as a table with labels."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.sorting import sorted_robust
from pyomo.core.base.param import Param

from ..errors import ModelError
from .labels import namings_of


@dataclass(frozen=True)
class ParamTable:
    """The cells of a Param. The fields have a DataFrame's names, so that labels are matched in the same way."""

    cells: np.ndarray[Any, Any]
    index: list[Any]
    columns: list[Any]


def _label(parts: tuple[Any, ...]) -> Any:
    return parts[0] if len(parts) == 1 else parts


def _column_parts(param: Param, namings: list[list[Any]], is_square: bool) -> int:
    """Returns how many parts at the end of an index name the column."""
    if is_square:
        return int(param.dim()) // 2
    first = next(iter(namings[0]), None)
    return len(first) if isinstance(first, tuple) and len(first) < param.dim() else 1


def _columns(seen: list[Any], namings: list[list[Any]], is_full: bool) -> list[Any] | None:
    """Returns a column label for each variable, or None. The order of `seen` counts only in a full index set."""
    for indices in namings:
        if len(set(indices)) == len(indices) and set(seen) <= set(indices):
            return indices
    positions = list(range(len(namings[0])))
    if is_full and len(seen) == len(positions):
        return seen
    return positions if set(seen) <= set(positions) else None


def _sorted_rows(seen: list[Any]) -> list[Any]:
    """Returns the row labels of a sparse index set. A missing integer between two others is a row of zeros."""
    return list(range(min(seen), max(seen) + 1)) if all(isinstance(row, int) for row in seen) else sorted_robust(seen)


def _cell(param: Param, key: Any, caller: str) -> Any:
    try:
        cell = param[key]
    except ValueError:
        raise ModelError(f"{caller}: {param.name} has no value for {key}") from None
    if not isinstance(cell, Real) and not hasattr(cell, "is_numeric_type"):
        raise ModelError(f"{caller}: {param.name} holds {cell!r} for {key}, which is no number")
    return cell


def as_table(matrix: Any, x: Any, variables: list[Any], caller: str, is_square: bool = False) -> Any:
    """Returns an indexed Param as a table, and anything else as it is. A pair outside its index set is zero."""
    if not isinstance(matrix, Param):
        return matrix
    keys = matrix.index_set()
    if not keys.isfinite() or not len(keys) or not isinstance(matrix.dim(), int) or matrix.dim() < 2:
        raise ModelError(f"{caller}: {matrix.name} must be indexed by a finite set of rows and columns")
    namings = namings_of(x, variables)
    parts = _column_parts(matrix, namings, is_square)
    places = {key: (_label(key[:-parts]), _label(key[-parts:])) for key in keys}
    rows, seen = (list(dict.fromkeys(place[axis] for place in places.values())) for axis in (0, 1))
    is_full = len(places) == len(rows) * len(seen)
    if (columns := _columns(seen, namings, is_full)) is None:
        raise ModelError(f"{caller}: the columns of {matrix.name} are neither the indices of x nor its positions")
    if is_square and set(rows) <= set(columns):
        rows = columns
    elif not is_full:
        rows = _sorted_rows(rows)
    row_of, column_of = ({label: at for at, label in enumerate(labels)} for labels in (rows, columns))
    cells = np.full((len(rows), len(columns)), 0.0, dtype=object)
    for key, (row, column) in places.items():
        cells[row_of[row], column_of[column]] = _cell(matrix, key, caller)
    return ParamTable(cells, rows, columns)
