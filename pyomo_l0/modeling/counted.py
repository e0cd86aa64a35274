"""Resolves the user's terms into entries, indicators and costs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import value
from pyomo.core.base.param import Param

from ..errors import ModelError
from ..numerics.problem import Counting, Limit, Quota
from .containers import flattened, is_countable
from .names import name_of
from .term import Term
from .transformed import Transformed


@dataclass
class Counted:
    entries: list[Any]  # variables and expressions, each once
    counting: Counting
    idle_weights: list[str] = field(default_factory=list)  # the names of terms with weights and no rho


def label(entry: Any) -> str:
    """Returns the name of a component, or the text of an anonymous expression."""
    return name_of(entry) if entry.is_component_type() else str(entry)


def _flatten(items: Any, where: str) -> Iterator[tuple[Any, Any]]:
    """Yields (index, entry) for everything in `items`, and raises for what cannot be counted."""
    for index, item in flattened(items):
        if not is_countable(item):
            shown = getattr(item, "name", None) or repr(item)
            raise ModelError(f"{where}: only variables and expressions of them can be counted, not {shown}")
        yield index, item


def _number(given: Any, what: str) -> float:
    try:
        if isinstance(given, str | bool) or getattr(given, "is_potentially_variable", bool)():
            raise TypeError
        number = float(value(given, exception=False))
    except (TypeError, ValueError, AttributeError):
        raise ModelError(f"{what} must be a number or a Param with a value, not {given!s}") from None
    if not math.isfinite(number) or number < 0:
        raise ModelError(f"{what} must be finite and not negative, but is {number}")
    return number


def _whole_number(given: Any, what: str) -> int:
    number = _number(given, what)
    if number != int(number):
        raise ModelError(f"{what} must be a whole number, but is {number}")
    return int(number)


def _lookup(given: Any, index: Any, entry: Any, what: str) -> Any:
    keys = [index]
    if entry is not None and isinstance(given, ComponentMap):
        keys = [entry]
    elif entry is not None and entry.is_component_type() and entry.parent_component().is_indexed():
        keys = [entry.index(), index]
    for key in keys:
        if key in (given.index_set() if isinstance(given, Param) else given):
            return given[key]
    raise ModelError(f"{what} has no value for {f'group {index}' if entry is None else label(entry)}")


def _per_item(given: Any, default: float, items: list[tuple[Any, Any]], what: str) -> list[float]:
    """Returns one number for each (index, entry), from a number, a mapping or a sequence."""
    if given is None:
        return [default] * len(items)
    if isinstance(given, list | tuple | np.ndarray):
        found = list(np.ravel(given)) if isinstance(given, np.ndarray) else list(given)
        if len(found) != len(items):
            raise ModelError(f"{what} has {len(found)} values for {len(items)} counted items")
    elif hasattr(given, "keys") and getattr(given, "is_indexed", lambda: True)():
        found = [_lookup(given, index, entry, what) for index, entry in items]
    else:
        return [_number(given, what)] * len(items)
    return [
        _number(number, f"{what} of {f'group {index}' if entry is None else label(entry)}")
        for number, (index, entry) in zip(found, items, strict=True)
    ]


@dataclass
class _Collector:
    entries: list[Any] = field(default_factory=list)
    position: dict[int, int] = field(default_factory=dict)
    indicator_of: list[int] = field(default_factory=list)
    min_size: list[float] = field(default_factory=list)
    cost: list[float] = field(default_factory=list)
    members: list[int] = field(default_factory=list)
    limits: list[tuple[list[int], int]] = field(default_factory=list)
    quotas: list[tuple[list[int], int]] = field(default_factory=list)

    def indicator(self, members: list[Any], where: str) -> int:
        distinct = {id(member): member for member in members}
        known = [self.indicator_of[self.position[key]] for key in distinct if key in self.position]
        if not known:
            for key, member in distinct.items():
                self.position[key] = len(self.entries)
                self.entries.append(member)
                self.indicator_of.append(len(self.cost))
                self.min_size.append(0.0)
            self.cost.append(0.0)
            self.members.append(len(distinct))
            return len(self.cost) - 1
        if known != [known[0]] * len(distinct) or self.members[known[0]] != len(distinct):
            shared = next(member for key, member in distinct.items() if key in self.position)
            raise ModelError(f"{where}: {label(shared)} is in two different groups; groups must not overlap")
        return known[0]

    def add(self, term: Term, where: str, now: Transformed) -> None:
        if term.rho is None and term.max_nonzeros is None and term.min_nonzeros is None and term.min_size is None:
            raise ModelError(f"{where}: give rho, max_nonzeros or min_size")
        rho = 0.0 if term.rho is None else _number(term.rho, f"{where}: rho") * now.objective_factor
        groups = _groups(term.groups, where)
        grouped = {id(member) for _, members in groups for member in members}
        listed = [] if term.sparse is None else list(_flatten(term.sparse, where))
        singles = [(index, entry) for index, entry in listed if id(entry) not in grouped]
        if not groups and not singles:
            raise ModelError(f"{where}: the list of what to count is empty")
        if groups and term.min_size is not None:
            raise ModelError(f"{where}: min_size applies to single variables and cannot be combined with groups")

        items = [(index, None) for index, _ in groups] + singles
        written = [members for _, members in groups] + [[entry] for _, entry in singles]
        indicators = [self.indicator([now.entry(member) for member in members], where) for members in written]
        # Listed twice in one term, an entry counts once; in two terms, it pays both prices.
        weights: dict[int, float] = {}
        for indicator, weight, (_, entry) in zip(
            indicators, _per_item(term.weights, 1.0, items, f"{where}: weights"), items, strict=True
        ):
            if weights.setdefault(indicator, weight) != weight:
                name = "a group" if entry is None else label(entry)
                raise ModelError(f"{where}: {name} is listed twice with different weights")
        for indicator, weight in weights.items():
            self.cost[indicator] += rho * weight
        for (_, entry), size in zip(singles, _per_item(term.min_size, 0.0, singles, f"{where}: min_size"), strict=True):
            at = self.position[id(now.entry(entry))]
            self.min_size[at] = max(self.min_size[at], now.size(entry, size))
        self._add_counts(term, list(weights), where)

    def _add_counts(self, term: Term, indicators: list[int], where: str) -> None:
        most = (
            len(indicators) if term.max_nonzeros is None else _whole_number(term.max_nonzeros, f"{where}: max_nonzeros")
        )
        least = 0 if term.min_nonzeros is None else _whole_number(term.min_nonzeros, f"{where}: min_nonzeros")
        if least > len(indicators):
            raise ModelError(f"{where}: min_nonzeros is {least}, but only {len(indicators)} entries are counted")
        if least > most:
            raise ModelError(f"{where}: min_nonzeros ({least}) exceeds max_nonzeros ({most})")
        if most < len(indicators):
            self.limits.append((indicators, most))
        if least:
            self.quotas.append((indicators, least))


def _groups(groups: Any, where: str) -> list[tuple[Any, list[Any]]]:
    if groups is None:
        return []
    if not isinstance(groups, list | Mapping):
        raise ModelError(f"{where}: groups must be a list of lists of variables")
    found = []
    for index, group in groups.items() if isinstance(groups, Mapping) else enumerate(groups):
        members = [entry for _, entry in _flatten(group, where)]
        if not members:
            raise ModelError(f"{where}: group {index} is empty")
        found.append((index, members))
    return found


def resolve(terms: list[tuple[str, Term, Transformed]]) -> Counted:
    """Reads the terms, each with its name and what transformations did to it, at the Params' current values."""
    found, term_of = _Collector(), list[int]()
    for number, (where, term, now) in enumerate(terms):
        found.add(term, where, now)
        term_of += [number] * (len(found.cost) - len(term_of))
    every_indicator, indicator_of, min_size = (
        np.arange(len(found.cost)),
        np.array(found.indicator_of, dtype=int),
        np.array(found.min_size),
    )
    limits = [Limit(np.isin(every_indicator, indicators), most) for indicators, most in found.limits]
    quotas = [Quota(np.isin(every_indicator, indicators), least) for indicators, least in found.quotas]
    for quota in quotas:
        for at in np.flatnonzero(quota.members[indicator_of] & (min_size == 0)):
            raise ModelError(
                f"min_nonzeros needs a min_size, which {label(found.entries[at])} lacks: "
                "without one, any tiny value would count as a nonzero"
            )
    idle_weights = [where for where, term, _ in terms if term.weights is not None and term.rho is None]
    counting = Counting(indicator_of, np.array(found.cost), min_size, limits, quotas, np.array(term_of, dtype=int))
    return Counted(found.entries, counting, idle_weights)
