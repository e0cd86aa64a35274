"""Resolves the user's terms into entries, indicators and costs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Var, value
from pyomo.core.base.component import Component
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.param import Param
from pyomo.core.expr.visitor import replace_expressions

from ..errors import ModelError
from ..numerics.arrays import Array
from ..numerics.problem import MaxNonzeros, MinNonzeros, SparsityStructure
from .containers import Key, flattened, is_countable
from .expression_graph import distinct_nodes
from .names import name_of
from .term import Term
from .transformed import Transformed
from .units import in_units_of
from .variables import is_binary
from .violations import Violation, Violations, as_written, is_row

IN_THE_CALL = "sparse"  # the name of a term that is no L0Penalty
_MOST_NAMED_WRITTEN_OUT = 8  # named expressions in a label, since each can double its length


@dataclass
class CountedTerm:
    name: str
    items: dict[int, tuple[Any, Any]]  # by indicator: its index as listed, and its entry or None for a group
    most: int | None


@dataclass
class Counted:
    entries: list[Any]  # variables and expressions, once for each indicator that they belong to
    sparsity: SparsityStructure
    idle_weights: list[str] = field(default_factory=list)  # the names of terms with weights and no rho
    binaries: dict[int, Any] = field(default_factory=dict)  # the user's own, by indicator
    fixed_on: Array | None = None  # in a view that holds the binaries: the indicators whose binary is 1
    terms: list[CountedTerm] = field(default_factory=list)
    owner_of_violations: Violations | None = None  # a Pyomo variable does not keep its own component alive

    @property
    def overlaps(self) -> bool:
        return len(set(map(id, self.entries))) < len(self.entries)

    @property
    def most_nonzeros(self) -> int | None:
        """The least max_nonzeros of the terms that count everything, even if it is too large to matter."""
        everything = np.count_nonzero(self.sparsity.reported)
        return min((t.most for t in self.terms if t.most is not None and len(t.items) == everything), default=None)

    def distinct(self, is_chosen: Array) -> list[Any]:
        """Returns the entries of this mask as the user wrote them, each once."""
        chosen = (as_written(self.entries[at]) for at in np.flatnonzero(is_chosen).tolist())
        return list({id(entry): entry for entry in chosen}.values())

    @cached_property
    def violations(self) -> list[Violation]:
        """The entries that stand for counted rows, each once."""
        return list({id(entry): entry for entry in self.entries if entry.__class__ is Violation}.values())


def label(entry: Any) -> str:
    """Returns the name of a component, or the text of an anonymous expression."""
    if entry.is_component_type():
        return name_of(entry)
    named = [node for node in distinct_nodes(entry) if isinstance(node, ExpressionData) and node.is_component_type()]
    if len(named) < _MOST_NAMED_WRITTEN_OUT:
        return str(entry)
    names = {id(node): Var(name=name_of(node)) for node in named}
    for stand_in in names.values():
        stand_in.construct()
    return str(replace_expressions(entry, names, descend_into_named_expressions=False))


def _flatten(items: Any, where: str) -> Iterator[tuple[Any, Any]]:
    """Yields (index, entry) for everything in `items`, and raises for what cannot be counted."""
    for index, item in flattened(items):
        if not is_countable(item) and not is_row(item):
            shown = getattr(item, "name", None) or repr(item)
            raise ModelError(
                f"{where}: only variables, expressions of them and constraints can be counted, not {shown}"
            )
        yield index, item


def checked_number(given: Any, what: str) -> float:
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
    number = checked_number(given, what)
    if number != int(number):
        raise ModelError(f"{what} must be a whole number, but is {number}")
    return int(number)


def _has(mapping: Any, key: Any) -> bool:
    return key in (mapping.index_set() if isinstance(mapping, Param) else mapping)


def _looked_up(given: Any, items: list[tuple[Any, Any]], what: str) -> list[Any]:
    """Returns what a mapping holds for each (index, entry).

    An entry goes by its own index, or else by its place. If the mapping has any key of a Reference, it needs them all.
    """
    by_component = isinstance(given, ComponentMap)
    has_keys = not by_component and any(isinstance(index, Key) and _has(given, index.value) for index, _ in items)
    found = []
    for index, entry in items:
        keys = [index]
        if entry is not None and by_component:
            keys = [entry]
        elif isinstance(index, Key) and has_keys:
            keys = [index.value]
        elif entry is not None and entry.is_component_type() and entry.parent_component().is_indexed():
            keys = [entry.index(), index]
        known = [key for key in keys if not isinstance(key, Key) and _has(given, key)]
        if not known:
            raise ModelError(f"{what} has no value for {_name(index, entry)}")
        found.append(given[known[0]])
    return found


def _is_mapping(given: Any) -> bool:
    return hasattr(given, "keys") and getattr(given, "is_indexed", lambda: True)()


def _name(index: Any, entry: Any) -> str:
    return f"group {index}" if entry is None else label(entry)


def _listed(given: Any, items: list[tuple[Any, Any]], what: str) -> list[Any] | None:
    """Returns what a mapping or a sequence holds for each (index, entry), and None for anything else."""
    if isinstance(given, list | tuple | np.ndarray):
        found = list(np.ravel(given)) if isinstance(given, np.ndarray) else list(given)
        if len(found) != len(items):
            raise ModelError(f"{what} has {len(found)} values for {len(items)} counted items")
        return found
    return _looked_up(given, items, what) if _is_mapping(given) else None


def _per_item(given: Any, default: float, items: list[tuple[Any, Any]], what: str) -> list[float]:
    """Returns one number for each (index, entry), from a number, a mapping or a sequence."""
    if given is None:
        return [default] * len(items)
    if (found := _listed(given, items, what)) is None:
        return [checked_number(given, what)] * len(items)
    return [checked_number(number, f"{what} of {_name(*item)}") for number, item in zip(found, items, strict=True)]


def _binaries(given: Any, items: list[tuple[Any, Any]], what: str) -> list[Any]:
    """Returns the user's binary variable for each (index, entry), or None for each if there are none."""
    if given is None:
        return [None] * len(items)
    if isinstance(given, IndexedComponent_slice):
        by_key = dict(given.wildcard_items())
        given = list(by_key.values())
        with suppress(ModelError):  # a slice whose keys are not those of the entries goes by position
            given = _looked_up(by_key, items, what)
    found = _listed(given, items, what) or [given] * len(items)
    for binary, item in zip(found, items, strict=True):
        if not is_binary(binary):
            shown = getattr(binary, "name", None) or repr(binary)
            raise ModelError(f"{what} of {_name(*item)} must be a variable within Binary, and {shown} is none")
    return found


@dataclass
class _Collector:
    """An indicator is known by its members and the user's binary. An entry stands once for each of its indicators."""

    violations: Violations
    entries: list[Any] = field(default_factory=list)
    indicator_of: list[int] = field(default_factory=list)
    min_size: list[float] = field(default_factory=list)
    known: dict[Any, int] = field(default_factory=dict)
    position: dict[tuple[int, int], int] = field(default_factory=dict)  # by the indicator and the entry's id
    cost: list[float] = field(default_factory=list)
    reported: set[int] = field(default_factory=set)
    binaries: dict[int, Any] = field(default_factory=dict)
    limits: list[tuple[list[int], int]] = field(default_factory=list)
    quotas: list[tuple[list[int], int]] = field(default_factory=list)
    terms: list[CountedTerm] = field(default_factory=list)

    def indicator(self, members: list[Any], binary: Any = None) -> int:
        """Returns the number of the indicator. Entries with the same binary share one."""
        key = id(binary) if binary is not None else (id(members[0]),) if len(members) == 1 else _ids(members)
        indicator = self.known.setdefault(key, len(self.cost))
        if indicator == len(self.cost):
            self.cost.append(0.0)
        if binary is not None:
            self.binaries[indicator] = binary
        for member in members:
            if self.position.setdefault((indicator, id(member)), len(self.entries)) == len(self.entries):
                self.entries.append(member)
                self.indicator_of.append(indicator)
                self.min_size.append(0.0)
        return indicator

    def add(self, term: Term, where: str, now: Transformed) -> None:
        if not set(term.given()) & {"rho", "max_nonzeros", "min_nonzeros", "min_size", "indicators"}:
            raise ModelError(f"{where}: give rho, max_nonzeros or min_size")
        rho = 0.0 if term.rho is None else checked_number(term.rho, f"{where}: rho") * now.objective_factor
        groups = _groups(term.groups, where)
        grouped = {id(member) for _, members in groups for _, member in members}
        listed = [] if term.sparse is None else list(_flatten(term.sparse, where))
        singles = [(index, entry) for index, entry in listed if id(entry) not in grouped]
        if not groups and not singles:
            raise ModelError(f"{where}: the list of what to count is empty")

        items = [(index, None) for index, _ in groups] + singles
        written = [members for _, members in groups] + [[single] for single in singles]
        binaries = [now.entry(binary) for binary in _binaries(term.indicators, items, f"{where}: indicators")]
        has_rows = any(is_row(member) for members in written for _, member in members)
        if has_rows and (term.min_size is not None or (term.min_nonzeros and term.indicators is None)):
            raise ModelError(f"{where}: min_size and min_nonzeros do not apply to constraints")

        def entry_of(member: Any) -> Any:
            return self.violations.of(member) if has_rows and is_row(member) else now.entry(member)

        indicators = [
            self.indicator([entry_of(member) for _, member in members], binary)
            for members, binary in zip(written, binaries, strict=True)
        ]
        self.reported.update(indicators)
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
        if term.min_size is not None:
            sizes = _sizes(term.min_size, items, written, f"{where}: min_size")
            for indicator, members, of_members in zip(indicators, written, sizes, strict=True):
                for (_, member), size in zip(members, of_members, strict=True):
                    self._add_size(indicator, now.entry(member), now.size(member, size))
        self._add_counts(term, list(weights), where)
        most = None if term.max_nonzeros is None else _whole_number(term.max_nonzeros, where)
        self.terms.append(CountedTerm(_name_of_term(term, where), dict(zip(indicators, items, strict=True)), most))

    def _add_size(self, indicator: int, entry: Any, size: float) -> None:
        """Without a binary, each member of a group may be zero by itself, and so gets an indicator of its own."""
        if size:
            at = self.position[indicator if indicator in self.binaries else self.indicator([entry]), id(entry)]
            self.min_size[at] = max(self.min_size[at], size)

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


def _name_of_term(term: Term, where: str) -> str:
    """A term that is given in a call goes by the name of the component that it counts, if that is one."""
    is_one_component = term.groups is None and isinstance(term.sparse, Component)
    return term.sparse.name if where == IN_THE_CALL and is_one_component else where


def _ids(members: list[Any]) -> tuple[int, ...]:
    return tuple(sorted(set(map(id, members))))


def _sizes(
    given: Any, items: list[tuple[Any, Any]], written: list[list[tuple[Any, Any]]], what: str
) -> list[list[float]]:
    """Returns the min_size of each member of each item. It is given by member, or else by entry or group."""
    members = [member for group in written for member in group]
    sizes = None
    if len(members) > len(items):
        with suppress(ModelError):
            sizes = _listed(given, members, what)
    if sizes is None:
        of_items = _listed(given, items, what) or [given] * len(items)
        sizes = [size for size, group in zip(of_items, written, strict=True) for _ in group]
    numbers = (
        checked_number(in_units_of(size, entry, what), what if size is given else f"{what} of {label(entry)}")
        for size, (_, entry) in zip(sizes, members, strict=True)
    )
    return [[next(numbers) for _ in group] for group in written]


def _groups(groups: Any, where: str) -> list[tuple[Any, list[tuple[Any, Any]]]]:
    if groups is None:
        return []
    if not isinstance(groups, list | Mapping):
        raise ModelError(f"{where}: groups must be a list of lists of variables")
    found = []
    for index, group in groups.items() if isinstance(groups, Mapping) else enumerate(groups):
        members = [(key if isinstance(key, Key) else None, entry) for key, entry in _flatten(group, where)]
        if not members:
            raise ModelError(f"{where}: group {index} is empty")
        found.append((index, members))
    return found


def resolve(terms: list[tuple[str, Term, Transformed]]) -> Counted:
    """Reads the terms, each with its name and what transformations did to it, at the Params' current values."""
    found, term_of = _Collector(Violations()), list[int]()
    for number, (where, term, now) in enumerate(terms):
        found.add(term, where, now)
        term_of += [number] * (len(found.cost) - len(term_of))
    every_indicator, indicator_of, min_size = (
        np.arange(len(found.cost)),
        np.array(found.indicator_of, dtype=int),
        np.array(found.min_size),
    )
    limits = [MaxNonzeros(np.isin(every_indicator, indicators), most) for indicators, most in found.limits]
    quotas = [MinNonzeros(np.isin(every_indicator, indicators), least) for indicators, least in found.quotas]
    has_binary = np.isin(every_indicator, list(found.binaries))
    for quota in quotas:
        for at in np.flatnonzero((quota.members & ~has_binary)[indicator_of] & (min_size == 0)):
            if np.count_nonzero(indicator_of == indicator_of[at]) > 1:
                raise ModelError("min_nonzeros with groups needs indicators=, whose binaries say which groups are on")
            raise ModelError(
                f"min_nonzeros needs a min_size, which {label(found.entries[at])} lacks: "
                "without one, any tiny value would count as a nonzero"
            )
    idle_weights = [where for where, term, _ in terms if term.weights is not None and term.rho is None]
    sparsity = SparsityStructure(
        indicator_of, np.array(found.cost), min_size, limits, quotas, np.array(term_of, dtype=int)
    )
    sparsity.has_binary, sparsity.is_hidden = has_binary, ~np.isin(every_indicator, list(found.reported))
    return Counted(
        found.entries, sparsity, idle_weights, found.binaries, terms=found.terms, owner_of_violations=found.violations
    )
