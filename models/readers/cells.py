"""The cells of a text file or a workbook, and what a cell's text means."""

from __future__ import annotations

import csv
import datetime
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from pyomo_l0 import ModelError

from .files import is_workbook, read_text

_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?%?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+\.\d+%?")
_GROUPED_BY_POINTS = re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+,\d+%?")
# By any kind of space, as in France, or by apostrophes, as in Switzerland.
_GROUPED_BY_SPACES = re.compile(r"[+-]?[1-9]\d{0,2}(?:[\s'\u2019]\d{3})+(?:[.,]\d+)?%?")
_PLAIN = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | dict.fromkeys("$€£¥"))
_PLAIN |= {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,%"}  # full width, as East Asian keyboards type them
_MISSING = {"", "na", "n/a", "nan", "#n/a", "#na", "null", "none", "-", ".", "?"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}  # a spreadsheet's formulas without a value
# Decimal commas can split a file of semicolons evenly too, and spaces can follow any delimiter.
_TRUST = {";": 3, "\t": 3, ",": 2, "|": 3, " ": 1}


@dataclass
class Sheet:
    rows: list[list[str]]
    delimiter: str = ";"
    name: str = ""


def as_number(cell: str) -> str | None:
    """Returns a cell's number as plain text, or None.

    Grouping, brackets and currency go; the decimal mark and % stay.
    """
    if _NUMBER.fullmatch(cell):
        return cell
    plain = re.sub(r"\s+(?=%)", "", cell.translate(_PLAIN).strip())
    plain = re.sub(r"^\(([\d.,\s'\u2019]+%?)\)(%?)$", r"-\1\2", plain)
    plain = re.sub(r"^([\d.,\s'\u2019]+)-$", r"-\1", plain)  # as accounting systems export it
    plain = re.sub(r"[\s'\u2019]", "", plain) if _GROUPED_BY_SPACES.fullmatch(plain) else plain
    plain = plain.replace(",", "") if _GROUPED.fullmatch(plain) else plain
    plain = plain.replace(".", "") if _GROUPED_BY_POINTS.fullmatch(plain) else plain
    return plain if _NUMBER.fullmatch(plain) else None


def is_missing(cell: str) -> bool:
    return cell.translate(_PLAIN).lower() in _MISSING


def _split(text: str, delimiter: str) -> list[list[str]]:
    text = re.sub(r"^ +| +$", "", text, flags=re.MULTILINE) if delimiter == " " else text
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _delimiter(text: str) -> str:
    """Returns the delimiter that splits most lines of the text into the same number of fields."""
    head = "\n".join(text.split("\n", 200)[:200])

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in _split(head, delimiter) if len(row) > 1)
        return max(widths.values(), default=0) * _TRUST[delimiter]

    return max(_TRUST, key=agreement)


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip()


def _workbook(path: Path) -> list[Sheet]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ModelError(f"reading a workbook such as {path} needs openpyxl: pip install openpyxl") from None
    try:
        book = load_workbook(path, data_only=True)
    except (OSError, BadZipFile, KeyError, ValueError, SyntaxError) as error:
        raise ModelError(f"cannot read {path} as a workbook: {getattr(error, 'strerror', None) or error}") from None
    return [Sheet([list(map(_as_text, row)) for row in sheet.values], name=sheet.title) for sheet in book.worksheets]


def read_sheets(path: Path) -> list[Sheet]:
    if is_workbook(path):
        return _workbook(path)
    text = re.sub(r"^```\w*[ \t]*$", "", read_text(path), flags=re.MULTILINE)  # pasted from Markdown
    try:
        return [Sheet(_split(text, delimiter := _delimiter(text)), delimiter)]
    except csv.Error as error:
        raise ModelError(f"{path} cannot be read as CSV: {error}") from None
