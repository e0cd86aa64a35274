"""A quadratic function as dense arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

from .arrays import Array, inverse_or_one, max_abs

_Quadratic = TypeVar("_Quadratic", bound="DenseQuadratic")


@dataclass(frozen=True)
class DenseQuadratic:
    """The function constant + slope @ x + x @ hessian @ x / 2."""

    constant: float
    slope: Array
    hessian: Array

    def plus_squares(self: _Quadratic, rows: Array, sides: Array, weight: float) -> _Quadratic:
        """Adds the squares of `rows @ x - sides`, which vanish where those equalities hold.

        Each square's curvature is `weight` times the largest diagonal entry of the Hessian.
        """
        weights = weight * max_abs(self.hessian.diagonal()) * inverse_or_one((rows**2).sum(axis=1))
        return replace(
            self,
            constant=self.constant + weights @ sides**2 / 2,
            slope=self.slope - (weights * sides) @ rows,
            hessian=self.hessian + rows.T @ (weights[:, None] * rows),
        )
