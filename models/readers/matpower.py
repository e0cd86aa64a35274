"""Reads a grid from a MATPOWER case file of version 2. The file is parsed as data, and never run."""

import math
import re
from pathlib import Path
from statistics import median_low
from typing import Any

from pyomo_l0 import ModelError

from .files import library, read_text
from .grid import Branch, Bus, Generator, Grid

_STRING = r"""'[^'\n]*'|"[^"\n]*["]"""
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|^[ \t]*%\{{[ \t]*$(?s:.*?)^[ \t]*%\}}[ \t]*$|%.*", re.MULTILINE)
_LITERAL = rf"\[[^\[\]]*\]|\{{[^{{}}]*\}}|{_STRING}|[-+.\deE]+"
_DATA = re.compile(rf"\A\s*function\b.*|mpc\.([\w.]+)\s*=\s*({_LITERAL})[ \t]*(?:[;,\n]|\Z)|\b(?:end|return)[\s;]*\Z")
_UNSUPPORTED = {"dcline": "DC lines", "storage": "storage units", "switch": "switches"}
_UNSUPPORTED |= {"A": "extra constraints", "N": "extra costs"}
_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_LIMITS = re.compile("MIN|MAX|RATE|RAMP")  # the columns that may be infinite
_REFERENCE, _ISOLATED = 3, 4  # types of bus
_POLYNOMIAL = 2  # a model of cost


def _fields(text: str) -> dict[str, str]:
    """Returns the value of each field as text. Any statement but a plain assignment could change the case."""
    text = _STRING_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    if "mpc.version" not in text:
        raise ModelError("mpc.version is missing, so this is no MATPOWER case of version 2")
    for line, rest in enumerate(_DATA.sub(lambda found: "\n" * found[0].count("\n"), text).split("\n"), start=1):
        if code := rest.strip("; \t"):
            raise ModelError(f"line {line}: {code!r} is code, or the file is cut short; write the case with savecase")
    fields = dict[str, str]()
    for name, value in _DATA.findall(text):
        if name and name in fields:
            raise ModelError(f"mpc.{name} is set a second time")
        if name in _UNSUPPORTED and value.strip("[] \t\n"):
            raise ModelError(f"{_UNSUPPORTED[name]} (mpc.{name}) are not supported")
        fields[name] = value
    return fields


def _matrix(path: Path, fields: dict[str, str], name: str) -> Any:
    """Returns a matrix as a DataFrame with MATPOWER's names for the columns, and with NaN in those that it lacks."""
    import pandas as pd

    frames = library("matpowercaseframes", "matpowercaseframes", path)
    # The library needs one row on each line, and would take a comma for a decimal mark.
    plain = re.sub(r"\.\.\..*\n|,", " ", fields.get(name, "")).replace(";", "\n")
    if not (rows := frames.reader.parse_file(name, f"mpc.{name} = {plain};")):
        raise ModelError(f"mpc.{name} is missing or empty")
    width = max(median_low(map(len, rows)), _LEAST_COLUMNS[name])
    names = frames.constants.COLUMNS[name][: 4 if name == "gencost" else None]
    names += [f"column {column + 1}" for column in range(len(names), width)]
    for number, row in enumerate(rows, start=1):
        if len(row) != width:
            raise ModelError(f"mpc.{name}, row {number} has {len(row)} columns, not {width}")
        for column, value in zip(names, row, strict=False):
            if isinstance(value, str) or math.isnan(value) or (math.isinf(value) and not _LIMITS.search(column)):
                raise ModelError(f"mpc.{name}, row {number}, {column}: {value!r} is not a finite number")
    matrix = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name=name), names[:width], dtype=float)
    return matrix.reindex(columns=names)


def _refuse(matrix: Any, is_faulty: Any, cause: str) -> None:
    """Raises a ModelError for the first faulty row, whose values fill the fields in `cause`."""
    for number, row in matrix[is_faulty].iterrows():
        raise ModelError(f"mpc.{matrix.index.name}, row {number}: {cause.format(**row)}")


def _buses(bus: Any, base: float) -> dict[int, Bus]:
    _refuse(
        bus, bus.BUS_I.duplicated() | (bus.BUS_I % 1 != 0), "the bus number {BUS_I:g} appears twice or is not whole"
    )
    _refuse(bus, ~bus.BUS_TYPE.isin([1, 2, _REFERENCE, _ISOLATED]), "the type of a bus is 1 to 4, not {BUS_TYPE:g}")
    bus, buses = bus[bus.BUS_TYPE != _ISOLATED], {}
    _refuse(bus, bus.VMIN > bus.VMAX, "the least voltage, {VMIN:g}, is above the greatest, {VMAX:g}")
    if _REFERENCE not in set(bus.BUS_TYPE):
        raise ModelError("there is no reference bus (type 3)")
    for row in bus.itertuples():
        load, shunt = complex(row.PD, row.QD) / base, complex(row.GS, row.BS) / base
        buses[int(row.BUS_I)] = Bus(load, (row.VMIN, row.VMAX), shunt, row.BUS_TYPE == _REFERENCE, math.radians(row.VA))
    return buses


def _generators(gen: Any, cost: Any, base: float) -> dict[int, Generator]:
    if gen.empty:
        raise ModelError("no generator is in service")
    _refuse(gen, abs(gen.PC1 - gen.PC2) > 0, "capability curves (columns 11 to 16) are not supported")
    _refuse(gen, gen.PMIN > gen.PMAX, "the least real power, {PMIN:g}, is above the greatest, {PMAX:g}")
    _refuse(gen, gen.QMIN > gen.QMAX, "the least reactive power, {QMIN:g}, is above the greatest, {QMAX:g}")
    is_load = (gen.PMIN < 0) & (gen.PMAX == 0)
    _refuse(
        gen, is_load & gen[["QMIN", "QMAX"]].any(axis=1), "dispatchable loads with a power factor are not supported"
    )
    _refuse(cost, cost.MODEL != _POLYNOMIAL, "only polynomials (model 2) are supported, not piecewise linear costs")
    terms, generators = cost.iloc[:, 4:], {}
    most = len(terms.columns)
    _refuse(cost, ~cost.NCOST.isin(range(most + 1)), f"the cost announces {{NCOST:g}} coefficients, but has {most}")
    for row in gen.itertuples():
        factors = reversed(terms.loc[row.Index].tolist()[: int(cost.NCOST[row.Index])])
        per_unit = [factor * base**power for power, factor in enumerate(factors)]
        real, reactive = (row.PMIN / base, row.PMAX / base), (row.QMIN / base, row.QMAX / base)
        generators[row.Index] = Generator(int(row.GEN_BUS), real, reactive, per_unit)
    return generators


def _branches(branch: Any, base: float) -> dict[int, Branch]:
    """Returns the branches. MATPOWER writes 0 for no rating or tap, and 0, 0 or 360 degrees for no angle limit."""
    _refuse(branch, (branch.BR_R == 0) & (branch.BR_X == 0), "the branch has no impedance")
    _refuse(branch, (branch.RATE_A < 0) | (branch.TAP < 0), "the rating and the tap ratio cannot be negative")
    _refuse(branch, branch.ANGMIN > branch.ANGMAX, "the least angle, {ANGMIN:g}, is above the greatest, {ANGMAX:g}")
    branches = {}
    for row in branch.itertuples():
        least, most = (row.ANGMIN, row.ANGMAX) if row.ANGMIN or row.ANGMAX else (-360, 360)
        angle = (math.radians(least) if least > -360 else -math.inf, math.radians(most) if most < 360 else math.inf)
        line = int(row.F_BUS), int(row.T_BUS), complex(row.BR_R, row.BR_X), row.BR_B, row.RATE_A / base or math.inf
        branches[row.Index] = Branch(*line, row.TAP or 1, math.radians(row.SHIFT), angle)
    return branches


def _grid(path: Path, fields: dict[str, str]) -> Grid:
    if (version := fields.get("version", "").strip("'\"")) != "2":
        raise ModelError(f"the case format has version {version}; only version 2 is supported")
    if not 0 < (base := float(fields.get("baseMVA", 0))) < math.inf:
        raise ModelError("mpc.baseMVA must be a positive number")
    bus, gen, branch, cost = (_matrix(path, fields, name) for name in _LEAST_COLUMNS)
    if len(cost) != len(gen):
        raise ModelError(
            f"mpc.gencost has {len(cost)} rows for {len(gen)} generators; reactive costs are not supported"
        )
    buses = _buses(bus, base)
    for matrix, column in ((gen, "GEN_BUS"), (branch, "F_BUS"), (branch, "T_BUS")):
        _refuse(matrix, ~matrix[column].isin(bus.BUS_I), f"there is no bus {{{column}:g}}")
    is_running = (gen.GEN_STATUS > 0) & gen.GEN_BUS.isin(buses)
    is_closed = (branch.BR_STATUS > 0) & branch.F_BUS.isin(buses) & branch.T_BUS.isin(buses)
    return Grid(buses, _generators(gen[is_running], cost[is_running], base), _branches(branch[is_closed], base))


def read_matpower(path: Path) -> Grid:
    text = read_text(path)
    try:
        return _grid(path, _fields(text))
    except ValueError as error:
        raise ModelError(f"{path}: {error}") from None
