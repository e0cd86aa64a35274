"""One Newton step on a node's relaxation, as a small dense QP on the variables that are likely to be nonzero.

The convex envelope of d * x**2 plus a cost for x != 0 is linear from zero to a breakpoint, and the parabola beyond. So
an open entry is the sum of two variables, one for each piece.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends.qp import try_qp
from ...numerics.arrays import Array, dense, max_abs
from .cardinality_multipliers import RelaxedCardinality
from .choices import Ranges
from .dual import DualConstraints

_RIDGE = 1e-9  # of the largest curvature: a proximal term, since the rest of the objective can be singular
_NEAR_THE_BREAKPOINT = 0.8
_DEGENERATE = {"primal_tol": 1e-9, "cycle_tol": 1000}  # for DAQP: at a breakpoint, both pieces have one slope
_ELASTIC_PENALTY = 1e6  # on violated rows, relative to the largest curvature


@dataclass(frozen=True)
class Envelope:
    """The convex envelope of each variable of the working set. A variable that is not open has its breakpoint at 0."""

    sides: Array  # 1 or -1
    breakpoints: Array
    slopes: Array  # of the linear piece
    lower: Array  # of side * x - breakpoint
    upper: Array
    d: Array
    breakpoint_rates: Array  # the relative change of the breakpoint per unit of cost

    @classmethod
    def on(cls, columns: Array, sides: Array, is_open: Array, costs: Array, d: Array, ranges: Ranges) -> Envelope:
        """Returns the envelope on the columns. The arguments before `ranges` have one value for each column."""
        side = (sides < 0).astype(int)
        near, far = ranges.near[side, columns], ranges.far[side, columns]
        unclipped = np.sqrt(np.maximum(costs, 0.0) / d)
        breakpoints = np.where(is_open, np.fmin(np.fmax(unclipped, near), far), 0.0)
        rates = np.where((breakpoints == unclipped) & (breakpoints > 0), 0.5 / costs, 0.0)
        slopes = np.where(np.isfinite(breakpoints) & (breakpoints > 0), d * breakpoints + costs / breakpoints, 0.0)
        other_near, other_far = ranges.near[1 - side, columns], ranges.far[1 - side, columns]
        lower = np.where(is_open, 0.0, np.where((other_near <= other_far) & (near == 0), -other_far, near))
        upper = np.where(np.isfinite(breakpoints), far - breakpoints, 0.0)
        return cls(sides, breakpoints, slopes, lower, upper, d, rates)

    def value(self, x: Array) -> float:
        along = self.sides * x
        offsets = (self.slopes - self.d * self.breakpoints) * self.breakpoints  # make the two pieces meet
        of_open = np.where(along < self.breakpoints, self.slopes * along, offsets + self.d * x**2)
        return float(of_open[self.breakpoints > 0].sum() + (self.d * x**2)[self.breakpoints == 0].sum())

    def needs_parabola(self, x: Array) -> Array:
        """Returns a mask of the entries that get their parabola. One far below its breakpoint waits for now."""
        return (self.breakpoints == 0) | ((self.upper > 0) & (abs(x) >= _NEAR_THE_BREAKPOINT * self.breakpoints))

    def relaxed_indicators(self, x: Array) -> Array:
        """Returns the relaxed indicators."""
        return np.where(self.breakpoints > 0, np.minimum(abs(x) / self.breakpoints, 1.0), x != 0)


@dataclass(frozen=True)
class EnvelopeStep:
    x: Array  # on the working set
    multipliers: Array
    mu: Array  # the multipliers of the cardinality constraints
    is_feasible: bool  # whether x satisfies the linear constraints
    size: int  # of the QP


class _Qp(NamedTuple):
    matrix: Array
    slope: Array
    row_matrix: Array
    lower: Array  # of the variables, and then of the rows
    upper: Array


def newton_step(
    envelope: Envelope,
    x: Array,
    gradient: Array,
    hessian: Array,
    rows: DualConstraints,
    columns: Array,
    cardinality: RelaxedCardinality,
) -> EnvelopeStep | None:
    """Returns the step from x, or None. `gradient` and `hessian` are those of the convex rest, on the columns."""
    linear, parabolic = np.flatnonzero(envelope.breakpoints > 0), np.flatnonzero(envelope.needs_parabola(x))
    owners, count = np.concatenate([linear, parabolic]), len(linear)
    signs, along = envelope.sides[owners], envelope.sides * x
    breakpoints = np.where(np.isfinite(envelope.breakpoints), envelope.breakpoints, 0.0)
    beyond = np.where(envelope.breakpoints > 0, np.maximum(along - envelope.breakpoints, 0), along)
    current = np.concatenate([np.minimum(along, envelope.breakpoints)[linear], beyond[parabolic]])

    matrix = hessian.take(owners, axis=0).take(owners, axis=1) * signs * signs[:, None]
    curvatures = np.append(np.zeros(count), 2 * envelope.d[parabolic])
    largest = max_abs(matrix.diagonal() + curvatures) or 1.0
    matrix.flat[:: len(owners) + 1] += curvatures + _RIDGE * largest
    slope = signs * (gradient - hessian @ x)[owners] - _RIDGE * largest * current
    slope += np.append(envelope.slopes[linear], 2 * (envelope.d * breakpoints)[parabolic])
    lower = np.concatenate([np.zeros(count), envelope.lower[parabolic], rows.lower])
    upper = np.concatenate([envelope.breakpoints[linear], envelope.upper[parabolic], rows.upper])
    row_matrix = np.ascontiguousarray(dense(rows.matrix[:, columns[owners]]) * signs)

    qp, size = _Qp(matrix, slope, row_matrix, lower, upper), len(owners)
    if len(cardinality.rhs):
        qp = _with_cardinality(qp, cardinality, envelope, x, linear, largest)

    answer = try_qp(qp.matrix, qp.slope, qp.row_matrix, qp.lower, qp.upper, **_DEGENERATE) if size else None
    is_feasible = answer is not None
    if answer is None:
        answer = _with_elastic_rows(*qp, largest)
    if answer is None:
        return None
    pieces, bound_multipliers = np.clip(answer[0][:size], lower[:size], upper[:size]), answer[1][:size]
    pieces = np.where(bound_multipliers < 0, lower[:size], np.where(bound_multipliers > 0, upper[:size], pieces))
    multipliers = answer[1][len(answer[1]) - len(qp.row_matrix) :]
    of_rows, mu = multipliers[: len(row_matrix)], np.maximum(multipliers[len(row_matrix) :], 0.0)
    return EnvelopeStep(
        np.bincount(owners, signs * pieces, len(x)), of_rows, mu, is_feasible or not multipliers.any(), size
    )


def _with_cardinality(
    qp: _Qp, cardinality: RelaxedCardinality, envelope: Envelope, x: Array, linear: Array, curvature: float
) -> _Qp:
    """Adds each cardinality constraint as a row on the linear pieces, so that the QP gives its next multiplier.

    A larger multiplier moves the breakpoints outwards, and so lowers the relaxed indicators. One more variable in each
    row models that.
    """
    size, added, rows = len(qp.slope), len(cardinality.rhs), len(qp.row_matrix)
    on_pieces = cardinality.matrix[:, linear] / envelope.breakpoints[linear]
    indicator_rates = envelope.breakpoint_rates * envelope.relaxed_indicators(x) * ~envelope.needs_parabola(x)
    rates = cardinality.matrix**2 @ indicator_rates
    factors = np.sqrt(rates * curvature)
    matrix, row_matrix = np.diag(np.full(size + added, curvature)), np.zeros((rows + added, size + added))
    matrix[:size, :size], row_matrix[:rows, :size] = qp.matrix, qp.row_matrix
    row_matrix[rows:, : len(linear)], row_matrix[rows:, size:] = on_pieces, -np.diag(factors)
    slope, infinite = np.append(qp.slope, cardinality.multipliers * factors), np.full(added, np.inf)
    slope[: len(linear)] -= cardinality.multipliers @ on_pieces
    lower = np.concatenate([qp.lower[:size], -infinite, qp.lower[size:], -infinite])
    upper = np.concatenate([qp.upper[:size], infinite, qp.upper[size:], cardinality.rhs])
    return _Qp(matrix, slope, row_matrix, lower, upper)


def _with_elastic_rows(
    matrix: Array, slope: Array, row_matrix: Array, lower: Array, upper: Array, curvature: float
) -> tuple[Array, Array] | None:
    """Solves the QP with a penalty on violated rows.

    The large multipliers then bring variables that help into the working set, or prove that none can.
    """
    size, count = len(slope), len(row_matrix)
    if not size + count:
        return np.zeros(0), np.zeros(0)
    widened = np.diag(np.full(size + count, curvature))
    widened[:size, :size] = matrix
    return try_qp(
        widened,
        np.append(slope, np.zeros(count)),
        np.hstack([row_matrix, np.eye(count) / np.sqrt(_ELASTIC_PENALTY)]),
        np.concatenate([lower[:size], np.full(count, -np.inf), lower[size:]]),
        np.concatenate([upper[:size], np.full(count, np.inf), upper[size:]]),
        **_DEGENERATE,
    )
