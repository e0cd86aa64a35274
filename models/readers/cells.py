"""The cells of a text file or a workbook, and what a cell's text means."""

import csv
import io
import re
from collections import Counter
from itertools import zip_longest
from pathlib import Path
from zipfile import BadZipFile

import pandas as pd

from pyomo_l0 import ModelError

from .files import is_workbook, library, read_text

DATE_NAMES = ("date", "datum", "time", "datetime", "timestamp", "day", "week", "month")
DOUBTFUL_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # decimals or thousands
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?%?")
# Points and commas group digits only before the other mark; spaces and apostrophes always do.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?:(,)\d{3}(?:,\d{3})*\.\d+|(\.)\d{3}(?:\.\d{3})*,\d+|(?: \d{3})+(?:[.,]\d+)?)%?"
)
_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014", "------", "$€£¥")
_PLAIN |= {ord(sign) + 0xFEE0: ord(sign) for sign in "0123456789+-.,%"}  # full width, as in East Asia
_MISSING = {"", "na", "n/a", "nan", "#n/a", "#na", "null", "none", "-", ".", "?"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}  # a spreadsheet's formulas without a value
# Decimal commas can split a file of semicolons evenly too, and spaces can follow any delimiter.
_TRUST = {";": 3, "\t": 3, ",": 2, "|": 3, " ": 1}


def as_number(cell: str) -> str | None:
    """Returns a cell's number without grouping, brackets and currency, or None. The decimal mark and % stay."""
    if _NUMBER.fullmatch(cell):
        return cell
    plain = re.sub(r"[\s'\u2019]", " ", cell.translate(_PLAIN).strip()).replace(" %", "%")
    plain = re.sub(r"^\((\d.*|[.,].*)\)(%?)$|^([\d., ]+)-$", r"-\1\2\3", plain)  # as accountants write a loss
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1] or grouped[2] or " ", "")
    return plain if _NUMBER.fullmatch(plain) else None


def is_missing(cell: str) -> bool:
    return cell.translate(_PLAIN).lower() in _MISSING


def _split(text: str, delimiter: str) -> list[list[str]]:
    text = re.sub(r"^ +| +$", "", text, flags=re.MULTILINE) if delimiter == " " else text
    return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))


def _delimiter(text: str) -> str:
    """Returns the delimiter that splits most lines into the same number of fields. A title misleads csv.Sniffer."""
    head = "\n".join(text.split("\n", 200)[:200])
    widths = {delimiter: Counter(len(row) for row in _split(head, delimiter) if len(row) > 1) for delimiter in _TRUST}
    return max(_TRUST, key=lambda delimiter: max(widths[delimiter].values(), default=0) * _TRUST[delimiter])


def _has_row_names(names: list[str], *rows: list[str]) -> bool:
    """Returns whether the rows begin with a label for which the header has no field, as R's write.table saves them."""
    if any(len(row) != len(names) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    labels = {row[0] for row in rows if row[0].isdigit() or not as_number(row[0])}
    holds_dates = rows[0][1].isdigit() or not as_number(rows[0][1])
    return len(labels) == len(rows) and (holds_dates or names[0].lower() not in DATE_NAMES)


def _as_text(cell: object) -> str:
    text = "" if pd.isna(cell) else str(cell).strip()
    # A workbook stores the number 1.125 as such, and a fourth decimal tells it from the text "1.125".
    return f"{text}0" if isinstance(cell, float) and DOUBTFUL_MARK.fullmatch(text) else text


def read_sheets(path: Path) -> tuple[dict[str, pd.DataFrame], str | None]:
    """Returns the text of each sheet's cells, with rows and columns numbered from 1, and a text file's delimiter."""
    text = "" if is_workbook(path) else re.sub(r"(?m)^```\w*[ \t]*$", "", read_text(path))  # pasted from Markdown
    try:
        if is_workbook(path):
            library("openpyxl", "openpyxl", path)
            sheets = pd.read_excel(path, None, header=None, dtype=object, na_filter=False, engine="openpyxl")
            delimiter = None
        else:
            rows = _split(f"{text}\n\n", delimiter := _delimiter(text))
            if rows[-1]:
                raise csv.Error(f"a quote in row {len(rows)} is never closed")
            if (filled := [row for row in rows if row]) and _has_row_names(*filled):
                filled[0].insert(0, "")
            sheets = {"": pd.DataFrame(zip_longest(*rows), dtype=object).T}
    except (csv.Error, OSError, BadZipFile, KeyError, ValueError, SyntaxError) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    numbered = {
        name: sheet.rename(index=lambda at: at + 1, columns=lambda at: at + 1) for name, sheet in sheets.items()
    }
    return {name: sheet.map(_as_text).astype(object) for name, sheet in numbered.items()}, delimiter
