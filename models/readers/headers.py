"""Tells whether the first row of a table names its columns, or is data like the rows below."""

from __future__ import annotations

import re
from enum import Enum, auto
from itertools import pairwise, zip_longest

from .cells import as_number, is_missing

_ROWS_COMPARED = 200
_RISING_NAMES = 8  # so many values rise from left to right in one of 40,320 random rows


class FirstRow(Enum):
    NAMES = auto()
    NUMBERS_AS_NAMES = auto()  # such as years, wavelengths, or the 0, 1, 2 of pandas
    DATA = auto()


def _has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def _is_name(head: str, cells: list[str]) -> bool:
    """Returns whether a column's first cell is text above numbers, or a word above dates."""
    if not cells or is_missing(head) or as_number(head):
        return False
    return all(map(as_number, cells)) or (not _has_digit(head) and all(map(_has_digit, cells)))


def _are_numbered(columns: list[tuple[str, list[str]]]) -> bool:
    """Returns whether the numbers among the first cells follow a pattern that data hardly does."""
    numbered = [(number, cells) for head, cells in columns if (number := as_number(head))]
    values = [float(number.rstrip("%").replace(",", ".")) for number, _ in numbered]
    steps = [after - before for before, after in pairwise(values)]
    has_fractions = any(re.search("[.,]", cell) for _, cells in numbered for cell in cells)
    are_whole = all(number.isdecimal() for number, _ in numbered)
    # An index has no name, and the name of a column of classes is not one of them.
    has_index = not columns[0][0] and len(set(columns[0][1])) == len(columns[0][1])
    names_classes = any(
        not as_number(head) and not is_missing(head) and head not in cells and 2 * len(set(cells)) <= len(cells)
        for head, cells in columns
    )
    if are_whole and has_fractions and len(set(values)) == len(values) and (has_index or set(steps) == {1}):
        return True
    return bool(steps) and min(steps) > 0 and (len(values) >= _RISING_NAMES or names_classes)


def judge_first_row(first: list[str], below: list[list[str]]) -> FirstRow:
    """Compares each cell of the first row with the cells below it, and returns what the row seems to be."""
    columns = [
        (head, [cell for cell in cells if not is_missing(cell)])
        for head, *cells in zip_longest(first, *below[:_ROWS_COMPARED], fillvalue="")
    ]
    if any(_is_name(head, cells) for head, cells in columns):
        return FirstRow.NAMES
    if not any(map(as_number, first)):
        recurs = all(head in cells for head, cells in columns if head)
        return (
            FirstRow.DATA if recurs and not any(as_number(c) for _, cells in columns for c in cells) else FirstRow.NAMES
        )
    return FirstRow.NUMBERS_AS_NAMES if _are_numbered(columns) else FirstRow.DATA
