"""Reads a grid from a MATPOWER case file of version 2. The file is parsed as data, and never run."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pyomo_l0 import ModelError

from .files import read_text
from .grid import Branch, Bus, Generator, Grid

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[iI]nf)")
_REFERENCE, _ISOLATED = 3, 4  # types of bus
_POLYNOMIAL = 2  # a model of cost
_UNSUPPORTED = {
    "dcline": "DC lines",
    "storage": "storage units",
    "switch": "switches",
    "A": "extra constraints",
    "N": "extra costs",
}


@dataclass
class _Row:
    line: int
    numbers: list[float]

    def fault(self, cause: str) -> ModelError:
        return ModelError(f"line {self.line}: {cause}")

    def finite(self, *columns: int) -> list[float]:
        for column in columns:
            if math.isinf(self.numbers[column]):
                raise self.fault(f"column {column + 1} must be finite")
        return [self.numbers[column] for column in columns]

    def limits(self, least: int, most: int, what: str, unit: float = 1) -> tuple[float, float]:
        lower, upper = self.numbers[least], self.numbers[most]
        if lower > upper:
            raise self.fault(f"the least {what}, {lower:g}, is above the greatest, {upper:g}")
        return lower / unit, upper / unit

    def bus(self, column: int, known: set[float]) -> int:
        if self.numbers[column] not in known:
            raise self.fault(f"there is no bus {self.numbers[column]:g}")
        return int(self.numbers[column])


def _without_comments(text: str) -> str:
    """Returns the text without MATLAB comments. Every line keeps its number."""
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", lambda block: "\n" * block[0].count("\n"), text)
    return re.sub(r"%.*", "", text)


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _assignment(text: str, name: str) -> re.Match[str]:
    """Returns the one assignment to the named field. A case that changes it in code, as for its units, is refused."""
    for edit in re.finditer(rf"\bmpc\.{name}\s*\([^=;\n]*\)\s*=(?!=)", text):
        raise ModelError(f"line {_line(text, edit.start())}: code changes mpc.{name}; write the case with savecase")
    found = list(re.finditer(rf"\bmpc\.{name}\s*=\s*", text))
    if not found:
        raise ModelError(f"mpc.{name} is missing, so this is no complete MATPOWER case of version 2")
    if len(found) > 1:
        raise ModelError(f"line {_line(text, found[1].start())}: mpc.{name} is set a second time")
    return found[0]


def _scalar(text: str, name: str) -> str:
    return re.split(r"[;\n]", text[_assignment(text, name).end() :], maxsplit=1)[0].strip().strip("'\"")


def _matrix(text: str, name: str, least_columns: int, ragged: bool = False) -> list[_Row]:
    start = _assignment(text, name).end()
    first_line, body = _line(text, start), re.match(r"\[([^\[\]]*)\]([^;\n]*)", text[start:])
    if body is None or body[2].strip():
        raise ModelError(f"line {first_line}: mpc.{name} is no plain matrix between [ and ]; is the file cut short?")
    rows, continued = [], ""
    for line, content in enumerate(body[1].split("\n"), start=first_line):
        if "..." in content:
            continued += content.partition("...")[0] + " "
            continue
        for words in filter(None, (part.replace(",", " ").split() for part in (continued + content).split(";"))):
            for column, word in enumerate(words, start=1):
                if not _NUMBER.fullmatch(word):
                    raise ModelError(f"line {line}, column {column}: {word!r} is not a number")
            rows.append(_Row(line, [float(word) for word in words]))
        continued = ""
    if not rows:
        raise ModelError(f"line {first_line}: mpc.{name} is empty")
    usual = Counter(len(row.numbers) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.numbers) < least_columns or (len(row.numbers) != usual and not ragged):
            needed = least_columns if ragged else max(usual, least_columns)
            raise row.fault(f"this row of mpc.{name} has {len(row.numbers)} columns, not {needed}")
    return rows


def _buses(rows: list[_Row], base: float) -> dict[int, Bus]:
    buses, seen = {}, set()
    for row in rows:
        number, kind, real, reactive, conductance, susceptance = row.finite(0, 1, 2, 3, 4, 5)
        if number in seen or number != int(number):
            raise row.fault(f"the bus number {number:g} " + ("appears twice" if number in seen else "is not whole"))
        if kind not in (1, 2, _REFERENCE, _ISOLATED):
            raise row.fault(f"the type of a bus is 1, 2, 3 or 4, not {kind:g}")
        seen.add(number)
        if kind != _ISOLATED:
            load, shunt = complex(real, reactive) / base, complex(conductance, susceptance) / base
            buses[int(number)] = Bus(load, row.limits(12, 11, "voltage"), shunt, kind == _REFERENCE)
    if not any(bus.is_reference for bus in buses.values()):
        raise ModelError("there is no reference bus (type 3)")
    return buses


def _cost(row: _Row, base: float) -> list[float]:
    kind, terms = row.finite(0, 3)
    if kind != _POLYNOMIAL:
        raise row.fault(f"the cost has model {kind:g}; only polynomials (2) are supported, not piecewise linear costs")
    if terms not in range(len(row.numbers) - 3):
        raise row.fault(f"the cost announces {terms:g} coefficients, but has {len(row.numbers) - 4}")
    return [factor * base**power for power, factor in enumerate(reversed(row.finite(*range(4, 4 + int(terms)))))]


def _generator(row: _Row, cost: _Row, bus: int, base: float) -> Generator:
    if len(row.numbers) > 11 and row.numbers[10] != row.numbers[11]:
        raise row.fault("capability curves (columns 11 to 16) are not supported")
    real, reactive = row.limits(9, 8, "real power", base), row.limits(4, 3, "reactive power", base)
    if real[0] < 0 == real[1] and any(reactive):
        raise row.fault("dispatchable loads with a power factor are not supported")
    return Generator(bus, real, reactive, _cost(cost, base))


def _branch(row: _Row, start: int, end: int, base: float) -> Branch:
    """Returns a row's branch. MATPOWER writes 0 for no rating or tap, and 0, 0 or 360 degrees for no angle limit."""
    resistance, reactance, charging, tap, shift = row.finite(2, 3, 4, 8, 9)
    if resistance == reactance == 0:
        raise row.fault("the branch has no impedance")
    if row.numbers[5] < 0 or tap < 0:
        raise row.fault("the rating and the tap ratio cannot be negative")
    least, most = row.limits(11, 12, "angle") if len(row.numbers) > 12 and any(row.numbers[11:13]) else (-360, 360)
    angle = (math.radians(least) if least > -360 else -math.inf, math.radians(most) if most < 360 else math.inf)
    impedance, rating = complex(resistance, reactance), row.numbers[5] / base or math.inf
    return Branch(start, end, impedance, charging, rating, tap or 1, math.radians(shift), angle)


def _grid(text: str) -> Grid:
    if (version := _scalar(text, "version")) != "2":
        raise ModelError(f"the case format has version {version}; only version 2 is supported")
    for name, what in _UNSUPPORTED.items():
        if re.search(rf"\bmpc\.{name}\s*=(?!\s*\[\s*\])", text):
            raise ModelError(f"{what} (mpc.{name}) are not supported")
    written = _scalar(text, "baseMVA")
    if not _NUMBER.fullmatch(written) or not 0 < (base := float(written)) < math.inf:
        raise ModelError(f"mpc.baseMVA is {written!r}, not a positive number")
    bus_rows, generator_rows = _matrix(text, "bus", 13), _matrix(text, "gen", 10)
    cost_rows = _matrix(text, "gencost", 4, ragged=True)
    if len(cost_rows) == 2 * len(generator_rows):
        raise ModelError("costs of reactive power (the second half of mpc.gencost) are not supported")
    if len(cost_rows) != len(generator_rows):
        raise ModelError(f"mpc.gencost has {len(cost_rows)} rows for {len(generator_rows)} generators")

    grid, known = Grid(_buses(bus_rows, base), {}, {}), {row.numbers[0] for row in bus_rows}
    for number, (row, cost) in enumerate(zip(generator_rows, cost_rows, strict=True), start=1):
        bus = row.bus(0, known)
        if row.numbers[7] > 0 and bus in grid.buses:
            grid.generators[number] = _generator(row, cost, bus, base)
    for number, row in enumerate(_matrix(text, "branch", 11), start=1):
        start, end = row.bus(0, known), row.bus(1, known)
        if row.numbers[10] > 0 and start in grid.buses and end in grid.buses:
            grid.branches[number] = _branch(row, start, end, base)
    if not grid.generators:
        raise ModelError("no generator is in service")
    return grid


def read_matpower(path: Path) -> Grid:
    text = _without_comments(read_text(path))
    try:
        return _grid(text)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
