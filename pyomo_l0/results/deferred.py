"""Fields that are built when they are first read, since they can need an object for each of millions of rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


@dataclass(frozen=True)
class Deferred:
    """Stands for the value that `build` returns. A Deferred can be pickled if `build` can."""

    build: Callable[..., Any]


class _DeferrableField:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, _owner: type) -> Any:
        if instance is None:
            return self
        value = instance.__dict__.get(self._name)
        if isinstance(value, Deferred):
            value = instance.__dict__[self._name] = value.build()
        return value

    def __set__(self, instance: Any, value: Any) -> None:
        instance.__dict__[self._name] = value


def deferrable(*names: str) -> Callable[[_Class], _Class]:
    """Lets these fields of a dataclass be given a `Deferred`."""

    def decorate(kind: _Class) -> _Class:
        for name in names:
            setattr(kind, name, _DeferrableField(name))
        return kind

    return decorate
