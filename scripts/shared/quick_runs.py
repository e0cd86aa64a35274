"""Runs a case of the quick set, with a switch off or with the use of switches recorded."""

from __future__ import annotations

import inspect
import math
import pkgutil
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, fields
from functools import wraps
from pathlib import Path
from typing import Any
from unittest import mock

import pyomo.environ as pyo

import pyomo_l0 as l0

from .quick_set import Problem, cases
from .switches import SWITCHES, Switch
from .tables import Row
from .wide_set import wide_cases


@dataclass
class Record:
    """The outcome of one case, as a minimisation. Without a point or a bound, they are inf and -inf."""

    case: str
    status: str
    objective: float = math.inf
    bound: float = -math.inf
    gap: float = math.inf
    seconds: float = math.nan
    uses: dict[str, bool] = field(default_factory=dict)  # for each switch that was watched

    @property
    def family(self) -> str:
        return self.case.partition("/")[0]

    def as_row(self) -> Row:
        """Returns the record's CSV row, which has a column `uses NAME` for each watched switch."""
        row: Row = asdict(self) | {"seconds": round(self.seconds, 4)}
        uses = row.pop("uses")
        return row | {f"uses {name}": int(is_used) for name, is_used in uses.items()}

    @classmethod
    def from_row(cls, row: dict[str, str]) -> Record:
        numbers: dict[str, Any] = {f.name: float(row[f.name]) for f in fields(cls) if f.type == "float"}
        uses = {key.removeprefix("uses "): text == "1" for key, text in row.items() if key.startswith("uses ") and text}
        return cls(row["case"], row["status"], **numbers, uses=uses)


Run = dict[str, Record]


def patched_attribute(switch: Switch) -> Any:
    """Returns the switch's target as it is defined. Raises ImportError or AttributeError if there is none."""
    owner, _, name = switch.target.rpartition(".")
    return inspect.getattr_static(pkgutil.resolve_name(owner), name)


def _are_same(one: Any, other: Any) -> bool:
    """Compares plain values and sequences by content, and all else by identity, so that a doubt means a rerun."""
    if type(one) is type(other) and isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(_are_same, one, other))
    return one is other or (all(isinstance(item, int | float | str) for item in (one, other)) and one == other)


class _Watcher:
    """Finds out whether one solve uses a switch, by the rules in `Switch`."""

    def __init__(self, switch: Switch, patches: ExitStack) -> None:
        self.switch, self.seconds, self._is_used = switch, 0.0, False
        if switch.is_used is not None:
            return
        if inspect.isfunction(original := patched_attribute(switch)):
            patches.enter_context(mock.patch(switch.target, self._watched(original)))
        else:
            self._is_used = True

    def _watched(self, original: Callable[..., Any]) -> Callable[..., Any]:
        returns_nothing = original.__annotations__.get("return", "") in (None, "None")

        @wraps(original)
        def watched(*arguments: Any, **options: Any) -> Any:
            if self._is_used or returns_nothing:
                self._is_used = True
                return original(*arguments, **options)
            began = time.process_time()
            replaced = self.switch.replacement(*arguments, **options)
            self.seconds += time.process_time() - began
            is_same = False  # also if the original raises
            try:
                returned = original(*arguments, **options)
                is_same = _are_same(returned, replaced)
            finally:
                self._is_used |= not is_same
            return returned

        return watched

    def is_used(self, results: Sequence[l0.Result]) -> bool:
        return self._is_used if self.switch.is_used is None else any(map(self.switch.is_used, results))


def _summed_results(problem: Problem, answer: Any) -> list[l0.Result]:
    """Returns a solve's result, or a path's best for each size, so that a skipped size does not lower the sum."""
    if not problem.is_path:
        return [answer]
    sizes = range(answer.points[0].nonzeros, problem.arguments["max_nonzeros"] + 1) if answer.points else ()
    return [answer[size].result for size in sizes]


def _record(name: str, problem: Problem, answer: Any) -> Record:
    record, results = Record(name, str(answer.status)), _summed_results(problem, answer)
    objective = next(problem.model.component_data_objects(pyo.Objective, active=True), None)
    sense = 1 if objective is None else int(objective.sense)
    objectives = [result.smooth_objective if problem.is_path else result.objective for result in results]
    if objectives and None not in objectives:
        record.objective = sense * math.fsum(value or 0 for value in objectives)
    if not problem.is_path and answer.bound is not None:
        record.bound, record.gap = sense * answer.bound, math.inf if answer.gap is None else answer.gap
    return record


def run_case(
    name: str, seconds: float | None = None, *, data: Path, off: str | None = None, watched: Sequence[str] = ()
) -> Record:
    """Builds and solves the named case. Only the solve is timed and patched. If it raises, the status says so."""
    problem = (cases(data) | wide_cases(data))[name]()
    if seconds is not None:
        problem.arguments = {"time_limit": seconds, **problem.arguments}
    with ExitStack() as patches:
        if off is not None:
            patches.enter_context(mock.patch(SWITCHES[off].target, SWITCHES[off].replacement))
        watchers = {switch: _Watcher(SWITCHES[switch], patches) for switch in watched}
        began = time.process_time()
        try:
            answer = (l0.path if problem.is_path else l0.solve)(problem.model, **problem.arguments)
        except l0.ModelError:
            return Record(name, "refused", uses=dict.fromkeys(watched, False))
        except Exception as error:  # one broken case must not cost the others
            traceback.print_exc()
            return Record(name, f"raised {type(error).__name__}", uses=dict.fromkeys(watched, True))
        seconds = time.process_time() - began
    record, results = _record(name, problem, answer), _summed_results(problem, answer)
    record.seconds = seconds - sum(watcher.seconds for watcher in watchers.values())
    record.uses = {switch: watcher.is_used(results) for switch, watcher in watchers.items()}
    return record
