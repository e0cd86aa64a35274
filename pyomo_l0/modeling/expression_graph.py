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
    """Yields each node once and after its children, but none with a `known` id. A row of a data matrix is a leaf."""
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
    found: dict[int, Any] = {}
    for node in distinct_nodes(expression):
        if isinstance(node, MatrixRow):
            found |= {id(v): v for v in map(node.data.variables.__getitem__, node.data.entries(node.row)[0])}
        elif hasattr(node, "is_variable_type") and node.is_variable_type():
            found[id(node)] = node
    return list(found.values())


def evaluated(expression: Any, value_of_leaf: Callable[[Any], Any]) -> Any:
    """Returns the value of the expression, given those of its leaves."""
    values: dict[int, tuple[Any, Any]] = {}  # holds the node, so that its id stays its own
    for node in distinct_nodes(expression):
        if arguments := [values[id(child)][1] for child in _children(node)]:
            number = arguments[0] if node.is_named_expression_type() else node._apply_operation(arguments)
        else:
            number = value_of_leaf(node)
        values[id(node)] = node, number
    return values[id(expression)][1]


class Heights:
    """The length of the longest way from each node to a leaf. They are computed when a reader first needs them."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, int]] = {}  # holds the node, so that its id stays its own

    def of(self, root: Any) -> int:
        for node in distinct_nodes(root, self._known):
            self._known[id(node)] = node, 1 + max((self._known[id(child)][1] for child in _children(node)), default=0)
        return self._known[id(root)][1]


class SharedSums:
    """Lets a reader of one linear combination open each sum at most twice, however often it is used.

    A sum that is met again waits, and collects the factors of all its further uses.
    """

    def __init__(self, heights: Heights) -> None:
        self._heights, self._seen, self._arrivals = heights, set[int](), count()
        self._factors: dict[int, tuple[Any, Any]] = {}
        self._waiting: list[tuple[int, int, int]] = []  # the highest first, since only a higher sum can use another

    def opens(self, node: Any, factor: Any) -> bool:
        """Returns whether the reader should open this sum now. Otherwise `releases` gives it back later."""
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
        """Moves the next waiting sum with its factor to the reader's list. Returns False if none is left."""
        if not self._waiting:
            return False
        key = heapq.heappop(self._waiting)[2]
        self._seen.remove(key)
        pending.append(self._factors.pop(key))
        return True
