"""Expressions as graphs. Pyomo's own walkers visit a shared part once for each use, which can take for ever."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Container, Iterator
from itertools import count
from typing import Any

from .expressions import MatrixRow


def _children(node: Any) -> Any:
    is_inner = hasattr(node, "is_expression_type") and node.is_expression_type() and not isinstance(node, MatrixRow)
    return node.args if is_inner else ()


def distinct_nodes(root: Any, known: Container[int] = ()) -> Iterator[Any]:
    """Yields each node once, after its children, and skips those with a `known` id. A MatrixRow is a leaf."""
    seen, pending = set[int](), [(root, False)]
    while pending:
        node, has_been_opened = pending.pop()
        if has_been_opened:
            yield node
        elif id(node) not in seen and id(node) not in known:
            seen.add(id(node))
            pending.append((node, True))
            pending += [(child, False) for child in reversed(_children(node))]


def variables_in(expression: Any) -> list[Any]:
    """Returns the variables of the expression, fixed or not, each once."""
    variables: dict[int, Any] = {}
    for node in distinct_nodes(expression):
        if isinstance(node, MatrixRow):
            variables |= {id(v): v for v in map(node.data.variables.__getitem__, node.data.entries(node.row)[0])}
        elif hasattr(node, "is_variable_type") and node.is_variable_type():
            variables[id(node)] = node
    return list(variables.values())


def evaluated(expression: Any, value_of_leaf: Callable[[Any], Any]) -> Any:
    """Returns the value of the expression, given a function for the values of its leaves."""
    values: dict[int, tuple[Any, Any]] = {}  # keeps each node alive, so that its id is not reused
    for node in distinct_nodes(expression):
        if arguments := [values[id(child)][1] for child in _children(node)]:
            number = arguments[0] if node.is_named_expression_type() else node._apply_operation(arguments)
        else:
            number = value_of_leaf(node)
        values[id(node)] = node, number
    return values[id(expression)][1]


class Heights:
    """The length of the longest path from each node to a leaf, computed when a reader first needs it."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, int]] = {}  # keeps each node alive, so that its id is not reused

    def of(self, root: Any) -> int:
        for node in distinct_nodes(root, self._known):
            self._known[id(node)] = node, 1 + max((self._known[id(child)][1] for child in _children(node)), default=0)
        return self._known[id(root)][1]


class SharedSums:
    """Lets the reader of one linear combination expand each sum at most twice, however often the sum is used.

    A sum that is met again is deferred, and collects the factors of all its further uses.
    """

    def __init__(self, heights: Heights) -> None:
        self._heights = heights
        self._seen: set[int] = set()
        self._arrivals = count()
        self._factors: dict[int, tuple[Any, Any]] = {}
        self._waiting: list[tuple[int, int, int]] = []  # the highest first, since only a higher sum can use another

    def opens(self, node: Any, factor: Any) -> bool:
        """Returns whether the reader should expand this sum now. Otherwise `releases` gives the sum back later."""
        if id(node) not in self._seen:
            self._seen.add(id(node))
            return True
        if id(node) in self._factors:
            factor = factor + self._factors[id(node)][1]
        else:
            heapq.heappush(self._waiting, (-self._heights.of(node), next(self._arrivals), id(node)))
        self._factors[id(node)] = node, factor
        return False

    def releases(self, pending: list[tuple[Any, Any]]) -> bool:
        """Moves the next deferred sum with its factor to the reader's list. Returns False if none is left."""
        if not self._waiting:
            return False
        key = heapq.heappop(self._waiting)[2]
        self._seen.remove(key)
        pending.append(self._factors.pop(key))
        return True
