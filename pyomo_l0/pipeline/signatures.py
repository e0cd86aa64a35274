"""Gives a function that takes `**options` the signature of a dataclass, for `help`, editors and type checkers."""

from __future__ import annotations

import inspect
import sys
import textwrap
from collections.abc import Callable
from dataclasses import fields
from types import SimpleNamespace
from typing import Any, ParamSpec, TypeVar, get_args, get_type_hints

P = ParamSpec("P")
R = TypeVar("R")


def described_fields(declaration: Any) -> dict[str, tuple[Any, str]]:
    """Returns the type and the help of each field, which is declared as `Annotated[type, help]`."""
    described = {}
    for field in fields(declaration):
        # One field at a time, since Python 3.10 cannot evaluate the marker KW_ONLY among a class's hints.
        owner = next(kind for kind in declaration.__mro__ if field.name in inspect.get_annotations(kind))
        holder = SimpleNamespace(__annotations__={field.name: field.type})
        hint = get_type_hints(holder, vars(sys.modules[owner.__module__]), include_extras=True)[field.name]
        kind, help_text = get_args(hint)
        described[field.name] = (kind, help_text)
    return described


def with_arguments_of(declaration: Callable[P, object]) -> Callable[[Callable[..., R]], Callable[P, R]]:
    def decorate(function: Callable[..., R]) -> Callable[P, R]:
        parameters = [p.replace(annotation=p.empty) for p in inspect.signature(declaration).parameters.values()]
        function.__dict__["__signature__"] = inspect.signature(function).replace(parameters=parameters)
        described = described_fields(declaration)
        lines = [f"{parameter}: {described[parameter.name][1]}" for parameter in parameters]
        arguments = textwrap.indent("\n".join(lines), "    ")
        function.__doc__ = f"{inspect.getdoc(function)}\n\nArgs:\n{arguments}"
        return function

    return decorate
