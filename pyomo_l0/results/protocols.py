"""The fields that text, HTML and plots read from a result.

The result classes import those renderers in order to print themselves, so the renderers know them only by these types.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from .figures import ActiveGradients, Residuals
from .status import Status
from .terms import Replacement, TermAnswer


class CheckLike(Protocol):
    holds: bool | None
    reason: str
    value: float | None
    tolerance: float | None
    witness: dict[str, float | None]

    @property
    def verdict(self) -> str: ...


class Answer(Protocol):
    """The figures that a result and a certificate both have."""

    objective: float | None
    smooth_objective: float | None
    bound: float | None
    gap: float | None


class CertificateLike(Answer, Protocol):
    conclusion: str
    explanation: str
    nonzeros: int
    support: dict[str, float | None]
    zero_tolerance: float
    read_as_zero: dict[str, float]
    alpha_star: float | None
    multipliers: dict[str, float]
    bound_multipliers: dict[str, float]
    sequence: list[dict[str, float | None]]
    versions: dict[str, str]
    residuals: Residuals | None
    given_residuals: Residuals | None
    licq_gradients: ActiveGradients | None
    mfcq_gradients: ActiveGradients | None
    correction: float | None
    about_bound: str | None
    integers_held: int | None
    better_support: dict[str, float] | None
    better_objective: float | None
    worth: dict[str, float | None] | None
    left_out: dict[str, float] | None
    replacements: dict[str, Replacement] | None
    terms: list[TermAnswer] | None

    @property
    def checks(self) -> Mapping[str, CheckLike]: ...
    @property
    def certified(self) -> bool: ...


class IterationLike(Protocol):
    iteration: int
    alpha: float
    tolerance: float
    objective: float | None
    nonzeros: int
    complementarity: float
    inner_iterations: int


class ResultLike(Answer, Protocol):
    status: Status
    message: str
    nonzeros: int | None
    engine: str | None
    found_by: str | None
    alpha0: float | None
    beta: float | None
    loop_solver: str | None
    switches: int | None
    seconds: float
    options: dict[str, Any]

    @property
    def history(self) -> Sequence[IterationLike]: ...
    @property
    def certificate(self) -> CertificateLike | None: ...


class PathPointLike(Protocol):
    nonzeros: int
    objective: float
    rho_min: float | None
    rho_max: float | None

    @property
    def result(self) -> ResultLike: ...
    @property
    def names(self) -> list[str]: ...


class FrontierLike(Protocol):
    status: Status
    message: str
    seconds: float

    @property
    def points(self) -> Sequence[PathPointLike]: ...
