"""The violated rows of a MatrixConstraint, as arrays. A file holds their bytes, so that no row needs an object."""

from __future__ import annotations

import base64
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ..errors import ModelError

_ROWS, _AMOUNTS = "<i8", "<f8"


def _array(given: Any, kind: str) -> Any:
    return np.frombuffer(base64.b64decode(given, validate=True), kind) if isinstance(given, str) else given


@dataclass(eq=False)
class ViolatedRows:
    rows: Annotated[Any, str]  # the rows' numbers, from 0 and in order
    amounts: Annotated[Any, str]  # by how much each row violates its bound

    def __post_init__(self) -> None:
        try:
            self.rows, self.amounts = _array(self.rows, _ROWS), _array(self.amounts, _AMOUNTS)
        except ValueError as error:
            raise ModelError(f"the result is damaged: violated_rows cannot be decoded ({error})") from None
        if len(self.rows) != len(self.amounts):
            raise ModelError("the result is damaged: violated_rows does not hold one amount for each row")

    @classmethod
    def of_pairs(cls, pairs: list[tuple[int, float]]) -> ViolatedRows:
        return cls(np.array([row for row, _ in pairs], dtype=int), np.array([amount for _, amount in pairs]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ViolatedRows) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, str]:
        arrays = {"rows": np.asarray(self.rows, _ROWS), "amounts": np.asarray(self.amounts, _AMOUNTS)}
        return {name: base64.b64encode(array.tobytes()).decode() for name, array in arrays.items()}
