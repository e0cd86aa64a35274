"""A Param that is indexed by row and column, as a table with labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.param import Param

from ..errors import ModelError


@dataclass(frozen=True)
class ParamTable:
    """Its fields are named as a DataFrame's, so that its labels are matched in the same way."""

    cells: np.ndarray[Any, Any]
    index: list[Any]
    columns: list[Any]


def _label(parts: tuple[Any, ...]) -> Any:
    return parts[0] if len(parts) == 1 else parts


def _column_parts(param: Param, variables: list[Any], is_square: bool) -> int:
    """Returns how many parts at the end of an index name the column."""
    if is_square:
        return int(param.dim()) // 2
    own = variables[0].index() if variables else None
    return len(own) if isinstance(own, tuple) and len(own) < param.dim() else 1


def as_table(matrix: Any, variables: list[Any], caller: str, is_square: bool = False) -> Any:
    """Returns an indexed Param as a table, and anything else as it is. A pair outside its index set is zero."""
    if not isinstance(matrix, Param):
        return matrix
    if (matrix.dim() or 0) < 2 or not matrix.index_set().isfinite():
        raise ModelError(f"{caller}: {matrix.name} must be indexed by a finite set of rows and columns")
    parts = _column_parts(matrix, variables, is_square)
    places = {key: (_label(key[:-parts]), _label(key[-parts:])) for key in matrix.index_set()}
    rows, columns = (list(dict.fromkeys(place[axis] for place in places.values())) for axis in (0, 1))
    # A sparse index set may meet the variables in any order, and need not meet them all.
    own = [variable.index() for variable in variables]
    if len(set(own)) == len(own) and len(places) < len(rows) * len(own) and set(columns) <= set(own):
        columns = own
    if is_square and set(rows) <= set(columns):
        rows = columns
    row_of, column_of = ({label: at for at, label in enumerate(labels)} for labels in (rows, columns))
    cells = np.full((len(rows), len(columns)), 0.0, dtype=object)
    for key, (row, column) in places.items():
        try:
            cells[row_of[row], column_of[column]] = matrix[key]
        except ValueError:
            raise ModelError(f"{caller}: {matrix.name} has no value for {key}") from None
    return ParamTable(cells, rows, columns)
