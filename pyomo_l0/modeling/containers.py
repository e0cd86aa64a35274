"""Reads the containers in which users list what is counted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice


class Key(NamedTuple):
    """An index in a Reference, or in a slice through several components. The member's own index means nothing there."""

    value: Any


def flattened(items: Any, position: Any = None) -> Iterator[tuple[Any, Any]]:
    """Yields (index, item) for everything in a Var, a slice, an expression or a container of these."""
    if isinstance(items, IndexedComponent) and items.is_indexed():
        if items.is_reference():
            yield from ((Key(key), item) for key, item in items.items())
        else:
            yield from items.items()
    elif isinstance(items, IndexedComponent_slice):
        for index, item in items.wildcard_items():
            yield from flattened(item, index if _is_within_one_component(items) else Key(index))
    elif isinstance(items, Mapping):
        for index, item in items.items():
            yield from flattened(item, index)
    elif isinstance(items, list | tuple | np.ndarray):
        for index, item in enumerate(items):
            yield from flattened(item, index)
    else:
        yield position, items


def _is_within_one_component(items: IndexedComponent_slice) -> bool:
    """Tells a slice such as x[:, 1] from one that goes on after its wildcard, such as tank[:].flow[1]."""
    return len(items._call_stack) == 1


def is_countable(item: Any) -> bool:
    """Tells whether the item is a variable or an expression of variables."""
    return hasattr(item, "is_numeric_type") and item.is_numeric_type() and item.is_potentially_variable()
