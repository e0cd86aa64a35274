"""Finds the switches that a model states with big-M constraints.

The linear constraints with one binary confine a variable, or a sum of terms, to an interval for each value of that
binary. Where one of the two intervals is a single point, the binary is a switch.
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
_SAME_CONSTANT = 1e-10  # the rounding of a constant in the user's sum with a moderate M; a refit accepts as much


@dataclass
class Confined:
    """A sum of terms whose first factor is 1, and the intervals to which the constraints with one binary confine it."""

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
    """The switches that were found in the linear constraints."""

    switches: dict[tuple[int, int], Switch] = field(default_factory=dict)  # by the binary's column and `on`
    # The constraints that the switches replace, each with the range that must still hold for its sum.
    ranges: list[tuple[Confined, Interval]] = field(default_factory=list)
    of_rows: dict[tuple[int, int], list[int]] = field(default_factory=dict)  # switched rows, by the same keys

    @property
    def count(self) -> int:
        return len({column for column, _ in (*self.switches, *self.of_rows)})


def recognise(linear: LinearPart) -> Recognised:
    recognised = Recognised()
    entries: dict[int, dict[float, Any]] = {}  # by column and reference value

    def distance(column: int, reference: float) -> Any:
        """Returns the entry x - reference, which is the same object for reference values that nearly agree."""
        variable = linear.variables[column]
        of_column = entries.setdefault(column, {})
        reference = next((known for known in of_column if _are_the_same(known, reference)), reference)
        return of_column.setdefault(reference, variable - reference if reference else variable)

    for confined in _confined_sums(linear):
        columns = confined.columns.tolist()
        full_range = linear.range_of(confined.columns, confined.factors)
        intervals = [(max(least, full_range[0]), min(most, full_range[1])) for least, most in confined.intervals]
        is_point = [_are_the_same(least, most) for least, most in intervals]
        is_empty = (least > most and not point for (least, most), point in zip(intervals, is_point, strict=True))
        if not any(is_point) or any(is_empty):
            continue
        # Where both are points, as in x == 3 * (1 - z), the switch is off at zero.
        on = int(is_point[0] and not (is_point[1] and _point(intervals[1], full_range) == 0))
        reference = _point(intervals[1 - on], full_range)
        least, most = intervals[on]
        size = max(least - reference, reference - most, 0.0)
        if len(columns) == 1:
            switched = [distance(columns[0], reference)]
        elif reference in full_range and not size:  # each term is then on a bound
            at_lower = (confined.factors > 0) == (reference == full_range[0])
            bounds = np.where(at_lower, linear.lower[columns], linear.upper[columns]).tolist()
            switched = list(map(distance, columns, bounds))
        else:
            switched = [linear.expression(confined.columns, confined.factors) - reference]
        binary = linear.variables[confined.binary]
        switch = recognised.switches.setdefault((confined.binary, on), Switch(binary, [], [], on))
        _add_entries(switch, switched, size)
        recognised.ranges.append((confined, (min(least, reference), max(most, reference))))
    recognised.of_rows = _switching_rows(linear)
    return recognised


def _are_the_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_CONSTANT)


def _point(interval: Interval, full_range: Interval) -> float:
    """Returns the one value of an interval, and prefers a bound of the variables to a rounded difference."""
    return next((end for end in interval if end in full_range), min(interval, key=abs)) + 0.0


def _add_entries(switch: Switch, entries: list[Any], size: float) -> None:
    places = {id(entry): at for at, entry in enumerate(switch.entries)} if len(entries) > 1 or size else None
    for entry in entries:
        if places is not None and id(entry) in places:
            switch.sizes[places[id(entry)]] = max(switch.sizes[places[id(entry)]], size)
        elif places is not None or not any(entry is known for known in switch.entries):
            switch.entries.append(entry)
            switch.sizes.append(size)


def _confined_sums(linear: LinearPart) -> list[Confined]:
    sums: dict[tuple[int, bytes, bytes], Confined] = {}
    pattern = linear.matrix != 0
    binaries = pattern @ (1 * linear.is_binary)
    lengths = np.diff(linear.matrix.indptr)
    for row in np.flatnonzero((binaries == 1) & (lengths > 1)).tolist():
        columns, factors = linear.terms(row)
        is_binary = linear.is_binary[columns]
        binary = int(columns[is_binary][0])
        columns, factors = columns[~is_binary], factors[~is_binary]
        first = float(factors[0])
        factors = factors / first
        ends = [sorted(bound / first for bound in linear.bounds_at(row, {binary: state})) for state in (0, 1)]
        key = (binary, columns.tobytes(), factors.tobytes())
        if key not in sums:
            sums[key] = Confined(binary, columns, factors)
        sums[key].add_row(row, *((least, most) for least, most in ends))
    return list(sums.values())


def _switching_rows(linear: LinearPart) -> dict[tuple[int, int], list[int]]:
    """Returns the inequalities on other variables that one value of a binary makes redundant, by column and `on`.

    An inequality whose body is unbounded counts too.
    """
    switched: dict[tuple[int, int], list[int]] = {}
    terms = linear.matrix.tocoo()
    rows, columns, count = terms.row, terms.col, len(linear.rows)
    is_binary = linear.is_binary[columns]
    is_mixed = (np.bincount(rows, ~is_binary, count) > 0) & (np.isinf(linear.row_lower) | np.isinf(linear.row_upper))
    for factors, bounds in ((terms.data, linear.row_upper), (-terms.data, -linear.row_lower)):
        most = np.bincount(rows, factors * np.where(factors > 0, linear.upper[columns], linear.lower[columns]), count)
        is_freed = np.isinf(most)[rows] | (most[rows] - abs(factors) <= bounds[rows])
        for at in np.flatnonzero(is_binary & is_mixed[rows] & np.isfinite(bounds)[rows] & is_freed).tolist():
            switched.setdefault((int(columns[at]), int(factors[at] > 0)), []).append(int(rows[at]))
    return switched
