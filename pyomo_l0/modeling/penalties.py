"""The penalty functions p: convex, with one minimiser s > 0 (P.1), and with p(0) - p(s) = rho (P.2)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import Expr_if

from ..errors import ModelError

if TYPE_CHECKING:
    from ..numerics.arrays import Array

_DIFFERENCE_STEP = 1e-4  # of s; a second-order difference is then exact to about eight digits
_KNOTS = 128  # of a response: the first-order engines only need y to within a percent
_KNOT_INCREASE = 1e-9  # keeps the knots strictly increasing where p is linear
_LAST_KNOT = 1.004  # times the knot before it, which is about half a step further
_HUBER_WIDTH = 0.1  # times sqrt(rho)

# For the check of a user's p.
_OCTAVES = 50  # s is looked for between 2**-50 and 2**50, which covers any scale of rho
_MINIMISER_ERROR = 1e-12  # in effect, as accurate as the values of p allow
_CONVEX_UP_TO, _SAMPLES = 4, 401  # times s; y stays near or below s
_CONVEXITY_TOLERANCE = 1e-9  # of the largest value, in a second difference
_UNIQUENESS_STEP = 0.1  # of s: at this distance from s, even a flat quartic has risen
_RHO_TOLERANCE = 1e-6  # lets a p with constants of six digits pass


class Penalty:
    """A function p(y, rho), whose `expression` takes a Pyomo variable or a number as y."""

    name = ""
    capped = False  # whether the formula holds on 0 <= y <= s only

    def expression(self, y: Any, rho: float) -> Any:
        raise NotImplementedError

    def minimiser(self, rho: float) -> float:
        raise NotImplementedError

    def minimum(self, rho: float) -> float:
        return float(value(self.expression(self.minimiser(rho), rho)))

    def slope_at_zero(self, rho: float) -> float:
        step = _DIFFERENCE_STEP * self.minimiser(rho)
        first, second, third = (value(self.expression(k * step, rho)) for k in range(3))
        return float((4 * second - 3 * first - third) / (2 * step))

    def response(self, rho: float) -> tuple[Array, Array]:
        """Returns knots (v, t) of the piecewise linear t(v) that minimises p(s * t) / rho + v * t over t >= 0."""
        grid = np.linspace(0.0, 1.0, _KNOTS + 1)
        heights = np.array([value(self.expression(float(t) * self.minimiser(rho), rho)) for t in grid]) / rho
        slopes = np.maximum.accumulate(-np.diff(heights)[::-1] / grid[1]) * (1 + _KNOT_INCREASE * np.arange(_KNOTS))
        midpoints = (grid[1:] + grid[:-1])[::-1] / 2
        return np.concatenate([[0.0], slopes, [slopes[-1] * _LAST_KNOT]]), np.concatenate([[1.0], midpoints, [0.0]])


class Quadratic(Penalty):
    name = "quadratic"

    def expression(self, y: Any, rho: float) -> Any:
        return 0.5 * (y - self.minimiser(rho)) ** 2

    def minimiser(self, rho: float) -> float:
        return math.sqrt(2 * rho)

    def response(self, rho: float) -> tuple[Array, Array]:
        return np.array([0.0, 2.0]), np.array([1.0, 0.0])


class Parabola(Quadratic):
    name = "parabola"

    def expression(self, y: Any, rho: float) -> Any:
        return rho * y * (y - 2)

    def minimiser(self, rho: float) -> float:
        return 1.0


class Absolute(Penalty):
    """rho * |y - 1|, which is smooth on 0 <= y <= 1."""

    name = "absolute"
    capped = True

    def expression(self, y: Any, rho: float) -> Any:
        return rho * (1 - y)

    def minimiser(self, rho: float) -> float:
        return 1.0


@dataclass
class Huber(Penalty):
    """Quadratic within `epsilon` of sqrt(2 rho) and linear beyond. The default epsilon is 0.1 * sqrt(rho)."""

    epsilon: float | None = None
    name = "huber"

    def expression(self, y: Any, rho: float) -> Any:
        s = self.minimiser(rho)
        width = _HUBER_WIDTH * math.sqrt(rho) if self.epsilon is None else self.epsilon
        if not 0 < width < s:
            raise ModelError(f"Huber's epsilon must lie between 0 and sqrt(2 rho) = {s:g}, but is {width:g}")
        height = rho / (width * s - width**2 / 2)
        below, above = (height * width * (distance - width / 2) for distance in (s - y, y - s))
        return Expr_if(y <= s - width, below, Expr_if(y >= s + width, above, height / 2 * (y - s) ** 2))

    def minimiser(self, rho: float) -> float:
        return math.sqrt(2 * rho)


class Custom(Penalty):
    """A user's function p(y, rho), which is checked numerically once for each rho."""

    def __init__(self, function: Callable[[Any, float], Any]) -> None:
        self.function = function
        self.name = getattr(function, "__name__", "custom")
        self._minimisers: dict[float, float] = {}

    def expression(self, y: Any, rho: float) -> Any:
        return self.function(y, rho)

    def minimiser(self, rho: float) -> float:
        if rho not in self._minimisers:
            self._minimisers[rho] = self._checked_minimiser(rho)
        return self._minimisers[rho]

    def _checked_minimiser(self, rho: float) -> float:
        from scipy.optimize import minimize_scalar

        def height(y: float) -> float:
            try:
                return float(value(self.function(float(y), rho)))
            except OverflowError:
                return math.inf
            except Exception as error:
                raise ModelError(f"penalty {self.name}(y={y:g}, rho={rho:g}) failed: {error}") from None

        def broken(condition: str, how: str) -> ModelError:
            return ModelError(f"penalty {self.name} breaks {condition} at rho = {rho:g}: {how}")

        grid = np.concatenate([[0.0], 2.0 ** np.arange(-_OCTAVES, _OCTAVES + 1)])
        heights = np.array([height(y) for y in grid])
        best = int(np.argmin(heights))
        if np.isnan(heights).any() or best in (0, len(grid) - 1):
            raise broken("(P.1)", "it has no minimum at a positive y")
        refined = minimize_scalar(
            lambda t: height(t * grid[best]), bounds=(0.5, 2.0), method="bounded", options={"xatol": _MINIMISER_ERROR}
        )
        s = float(refined.x * grid[best]) if refined.fun < heights[best] else float(grid[best])
        sampled = np.array([height(y) for y in np.linspace(0, _CONVEX_UP_TO * s, _SAMPLES)])
        if (np.diff(sampled, 2) < -_CONVEXITY_TOLERANCE * abs(sampled).max()).any():
            raise broken("(P.1)", "it is not convex")
        if min(height((1 - _UNIQUENESS_STEP) * s), height((1 + _UNIQUENESS_STEP) * s)) <= height(s):
            raise broken("(P.1)", "its minimum is not unique")
        if not math.isclose(height(0.0) - height(s), rho, rel_tol=_RHO_TOLERANCE):
            raise broken("(P.2)", f"p(0) - p(s) is {height(0.0) - height(s):g}, and must be rho")
        return s


NAMED: dict[str, Callable[[], Penalty]] = {kind.name: kind for kind in (Quadratic, Parabola, Absolute, Huber)}


def penalty_from(given: object) -> Penalty:
    """Returns the Penalty for a name, a function p(y, rho) or a Penalty."""
    if isinstance(given, Penalty):
        return given
    if isinstance(given, str) and given in NAMED:
        return NAMED[given]()
    if callable(given):
        return Custom(given)
    raise ModelError(f"penalty must be one of {', '.join(NAMED)} or a function p(y, rho), not {given!r}")
