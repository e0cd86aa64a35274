"""The numbers behind a certificate's verdicts, as plain data. None stands for one that could not be computed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Residuals:
    """How far a point is from the KKT conditions with its zeros fixed. Each is a largest entry, in the user's units."""

    violation: float | None  # of the constraints and bounds
    stationarity: float | None  # the Lagrangian's gradient in the variables that can move
    complementarity: float | None  # |min(-g, multiplier)| over the inequalities g <= 0
    kkt: float | None  # the largest of the three


@dataclass(frozen=True)
class ActiveGradients:
    """The gradients that a constraint qualification requires to be independent, with a unit vector for each zero."""

    count: int
    rank: int | None
    least_singular_value: float | None  # after scaling each gradient to length 1
