"""The arguments that every model takes for a table of data."""

from dataclasses import dataclass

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
