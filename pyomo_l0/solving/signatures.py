"""Gives a function that takes `**options` the signature of a dataclass, for `help`, editors and type checkers."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, get_args, get_type_hints

P = ParamSpec("P")
R = TypeVar("R")


def described_fields(declaration: Any) -> dict[str, tuple[Any, str]]:
    """The type and the help of each field that is declared as `Annotated[type, help]`."""
    hints = {name: get_args(hint) for name, hint in get_type_hints(declaration, include_extras=True).items()}
    return {name: (parts[0], parts[1]) for name, parts in hints.items() if parts}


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
