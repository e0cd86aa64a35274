"""Finds the switches that a model spells with big-M rows.

The linear rows with one binary confine a variable, or a sum of terms, to an interval for each value of that binary.
Where one of the two is a single point, the binary is a switch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from .formulation import Switch
from .linear_part import LinearPart

Interval = tuple[float, float]
_SAME_CONSTANT = 1e-10  # what the user's own sum with a moderate M can leave of one constant, and a refit accepts


@dataclass
class Confined:
    """A sum of terms whose first factor is 1, and what the rows with one binary say about it."""

    binary: int
    columns: Array
    factors: Array
    rows: list[int] = field(default_factory=list)
    intervals: list[Interval] = field(default_factory=lambda: [(-math.inf, math.inf)] * 2)  # at 0 and at 1

    def add_row(self, row: int, at_0: Interval, at_1: Interval) -> None:
        self.rows.append(row)
        pairs = zip(self.intervals, (at_0, at_1), strict=True)
        self.intervals = [(max(known[0], new[0]), min(known[1], new[1])) for known, new in pairs]


@dataclass
class Recognised:
    switches: dict[tuple[int, int], Switch] = field(default_factory=dict)  # by the binary's column and `on`
    # The rows that the switches express, and the ranges of the sums in them, which are left of those rows.
    ranges: list[tuple[Confined, Interval]] = field(default_factory=list)
    of_rows: dict[tuple[int, int], list[int]] = field(default_factory=dict)  # likewise, the rows that are switched on

    @property
    def count(self) -> int:
        return len({column for column, _ in (*self.switches, *self.of_rows)})


def recognise(linear: LinearPart) -> Recognised:
    found, entries = Recognised(), dict[int, dict[float, Any]]()

    def distance(column: int, anchor: float) -> Any:
        variable = linear.variables[column]
        of_column = entries.setdefault(column, {})
        anchor = next((known for known in of_column if _are_the_same(known, anchor)), anchor)
        return of_column.setdefault(anchor, variable - anchor if anchor else variable)

    for confined in _confined_sums(linear):
        whole, columns = linear.range_of(confined.columns, confined.factors), confined.columns.tolist()
        intervals = [(max(least, whole[0]), min(most, whole[1])) for least, most in confined.intervals]
        is_point = [_are_the_same(least, most) for least, most in intervals]
        if not any(is_point) or any(
            least > most and not point for (least, most), point in zip(intervals, is_point, strict=True)
        ):
            continue
        # Where both are points, as in x == 3 * (1 - z), the switch is off at zero.
        on = int(is_point[0] and not (is_point[1] and _point(intervals[1], whole) == 0))
        anchor, (least, most) = _point(intervals[1 - on], whole), intervals[on]
        size = max(least - anchor, anchor - most, 0.0)
        if len(columns) == 1:
            switched = [distance(columns[0], anchor)]
        elif anchor in whole and not size:  # each term is then on a bound
            at_lower = (confined.factors > 0) == (anchor == whole[0])
            bounds = np.where(at_lower, linear.lower[columns], linear.upper[columns]).tolist()
            switched = list(map(distance, columns, bounds))
        else:
            switched = [linear.expression(confined.columns, confined.factors) - anchor]
        switch = found.switches.setdefault((confined.binary, on), Switch(linear.variables[confined.binary], [], [], on))
        _add_entries(switch, switched, size)
        found.ranges.append((confined, (min(least, anchor), max(most, anchor))))
    found.of_rows = _switching_rows(linear)
    return found


def _are_the_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_CONSTANT)


def _point(interval: Interval, whole: Interval) -> float:
    """Returns the one value of an interval, and prefers a bound of the variables to a rounded difference."""
    return next((end for end in interval if end in whole), min(interval, key=abs)) + 0.0


def _add_entries(switch: Switch, entries: list[Any], size: float) -> None:
    places = {id(entry): at for at, entry in enumerate(switch.entries)} if len(entries) > 1 or size else None
    for entry in entries:
        if places is not None and id(entry) in places:
            switch.sizes[places[id(entry)]] = max(switch.sizes[places[id(entry)]], size)
        elif places is not None or not any(entry is known for known in switch.entries):
            switch.entries.append(entry)
            switch.sizes.append(size)


def _confined_sums(linear: LinearPart) -> list[Confined]:
    found: dict[tuple[int, bytes, bytes], Confined] = {}
    pattern = linear.matrix != 0
    binaries, lengths = pattern @ (1 * linear.is_binary), np.diff(linear.matrix.indptr)
    for row in np.flatnonzero((binaries == 1) & (lengths > 1)).tolist():
        columns, factors = linear.terms(row)
        is_binary = linear.is_binary[columns]
        binary = int(columns[is_binary][0])
        columns, factors = columns[~is_binary], factors[~is_binary]
        first = float(factors[0])
        factors = factors / first
        ends = [sorted(limit / first for limit in linear.limits_at(row, {binary: state})) for state in (0, 1)]
        key = (binary, columns.tobytes(), factors.tobytes())
        if key not in found:
            found[key] = Confined(binary, columns, factors)
        found[key].add_row(row, *((least, most) for least, most in ends))
    return list(found.values())


def _switching_rows(linear: LinearPart) -> dict[tuple[int, int], list[int]]:
    """Finds the binaries with one value at which an inequality on other variables cannot bind, or has no end."""
    terms, found = linear.matrix.tocoo(), dict[tuple[int, int], list[int]]()
    rows, columns, count = terms.row, terms.col, len(linear.rows)
    is_binary = linear.is_binary[columns]
    is_mixed = (np.bincount(rows, ~is_binary, count) > 0) & (np.isinf(linear.row_lower) | np.isinf(linear.row_upper))
    for factors, limits in ((terms.data, linear.row_upper), (-terms.data, -linear.row_lower)):
        most = np.bincount(rows, factors * np.where(factors > 0, linear.upper[columns], linear.lower[columns]), count)
        is_freed = np.isinf(most)[rows] | (most[rows] - abs(factors) <= limits[rows])
        for at in np.flatnonzero(is_binary & is_mixed[rows] & np.isfinite(limits)[rows] & is_freed).tolist():
            found.setdefault((int(columns[at]), int(factors[at] > 0)), []).append(int(rows[at]))
    return found
