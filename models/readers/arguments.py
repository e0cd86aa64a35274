"""The arguments that every model takes for a table of data."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_l0 import ModelError


@dataclass(kw_only=True)
class TableArguments:
    columns: str | None = None
    table: int | None = None
    missing: str | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        if self.missing not in (None, "drop-rows", "drop-columns"):
            raise ModelError(f"missing must be drop-rows or drop-columns, not {self.missing!r}")
        if self.header not in (None, True, False):
            raise ModelError(f"header must be true or false, not {self.header!r}")


def takes_table_arguments(build_model: Callable[..., Any]) -> Callable[..., Any]:
    """Spells out a function's closing `**table_arguments` in its signature, which the command line reads."""
    *own, _ = inspect.signature(build_model).parameters.values()
    signature = inspect.Signature([*own, *inspect.signature(TableArguments).parameters.values()])

    @functools.wraps(build_model)
    def checked(*arguments: Any, **named: Any) -> Any:
        return build_model(**signature.bind(*arguments, **named).arguments)

    vars(checked)["__signature__"] = signature
    return checked
