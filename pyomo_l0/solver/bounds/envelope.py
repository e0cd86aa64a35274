"""One Newton step on a node's relaxation, as a small dense QP on the variables that are likely to be nonzero.

The convex envelope of d * x**2 plus a price for x != 0 is a straight line from zero to a knee, and the parabola beyond.
So an open entry is the sum of two variables, one for each piece.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends.qp import try_qp
from ...numerics.arrays import Array, dense, max_abs
from .cardinality_multipliers import Counts
from .choices import Ranges
from .dual import DualConstraints

_RIDGE = 1e-9  # of the largest curvature, around the last point: the rest of the objective can be singular
_NEAR_THE_KNEE = 0.8
_DEGENERATE = {"primal_tol": 1e-9, "cycle_tol": 1000}  # for DAQP: at a knee, both pieces have the same slope
_ELASTIC_PENALTY = 1e6  # on rows that cannot be met, beside that curvature


@dataclass(frozen=True)
class Envelope:
    """The convex envelope of each variable of the working set. One that is not open has a knee at zero."""

    sides: Array  # 1 or -1
    knees: Array
    slopes: Array  # up to the knee
    lower: Array  # of side * x - knee
    upper: Array
    d: Array
    knee_rates: Array  # the relative change of the knee for each unit of price

    @classmethod
    def on(cls, columns: Array, sides: Array, is_open: Array, prices: Array, d: Array, ranges: Ranges) -> Envelope:
        """Returns the envelope on the columns. The arguments before `ranges` have one value for each column."""
        own = (sides < 0).astype(int)
        near, far = ranges.near[own, columns], ranges.far[own, columns]
        unclipped = np.sqrt(np.maximum(prices, 0.0) / d)
        knees = np.where(is_open, np.fmin(np.fmax(unclipped, near), far), 0.0)
        rates = np.where((knees == unclipped) & (knees > 0), 0.5 / prices, 0.0)
        slopes = np.where(np.isfinite(knees) & (knees > 0), d * knees + prices / knees, 0.0)
        other_near, other_far = ranges.near[1 - own, columns], ranges.far[1 - own, columns]
        lower = np.where(is_open, 0.0, np.where((other_near <= other_far) & (near == 0), -other_far, near))
        return cls(sides, knees, slopes, lower, np.where(np.isfinite(knees), far - knees, 0.0), d, rates)

    def value(self, x: Array) -> float:
        along = self.sides * x
        return float(
            np.where(along < self.knees, self.slopes * along, self._at_knees() + self.d * x**2)[self.knees > 0].sum()
            + (self.d * x**2)[self.knees == 0].sum()
        )

    def _at_knees(self) -> Array:
        return (self.slopes - self.d * self.knees) * self.knees

    def needs_parabola(self, x: Array) -> Array:
        """Returns a mask of the entries that get their second piece. One far below its knee waits for the next step."""
        return (self.knees == 0) | ((self.upper > 0) & (abs(x) >= _NEAR_THE_KNEE * self.knees))

    def shares_on(self, x: Array) -> Array:
        """Returns the relaxed indicators."""
        return np.where(self.knees > 0, np.minimum(abs(x) / self.knees, 1.0), x != 0)


@dataclass(frozen=True)
class EnvelopeStep:
    x: Array  # on the working set
    multipliers: Array
    of_counts: Array  # the multipliers of the counts
    meets_rows: bool
    size: int  # of the QP


class _Qp(NamedTuple):
    matrix: Array
    slope: Array
    on_rows: Array
    lower: Array  # of the variables, and then of the rows
    upper: Array


def newton_step(
    envelope: Envelope, x: Array, gradient: Array, hessian: Array, rows: DualConstraints, columns: Array, counts: Counts
) -> EnvelopeStep | None:
    """Returns the step from x, or None. `gradient` and `hessian` are those of the convex rest, on the columns."""
    first, second = np.flatnonzero(envelope.knees > 0), np.flatnonzero(envelope.needs_parabola(x))
    owners, count = np.concatenate([first, second]), len(first)
    signs, along = envelope.sides[owners], envelope.sides * x
    knees = np.where(np.isfinite(envelope.knees), envelope.knees, 0.0)
    now = np.concatenate(
        [
            np.minimum(along, envelope.knees)[first],
            np.where(envelope.knees > 0, np.maximum(along - envelope.knees, 0), along)[second],
        ]
    )

    matrix = hessian.take(owners, axis=0).take(owners, axis=1) * signs * signs[:, None]
    curvatures = np.append(np.zeros(count), 2 * envelope.d[second])
    largest = max_abs(matrix.diagonal() + curvatures) or 1.0
    matrix.flat[:: len(owners) + 1] += curvatures + _RIDGE * largest
    slope = signs * (gradient - hessian @ x)[owners] - _RIDGE * largest * now
    slope += np.append(envelope.slopes[first], 2 * (envelope.d * knees)[second])
    lower = np.concatenate([np.zeros(count), envelope.lower[second], rows.lower])
    upper = np.concatenate([envelope.knees[first], envelope.upper[second], rows.upper])
    on_rows = np.ascontiguousarray(dense(rows.matrix[:, columns[owners]]) * signs)

    qp, size = _Qp(matrix, slope, on_rows, lower, upper), len(owners)
    if len(counts.room):
        qp = _with_counts(qp, counts, envelope, x, first, largest)

    answer = try_qp(qp.matrix, qp.slope, qp.on_rows, qp.lower, qp.upper, **_DEGENERATE) if size else None
    meets_rows = answer is not None
    if answer is None:
        answer = _with_elastic_rows(*qp, largest)
    if answer is None:
        return None
    parts, on_bounds = np.clip(answer[0][:size], lower[:size], upper[:size]), answer[1][:size]
    parts = np.where(on_bounds < 0, lower[:size], np.where(on_bounds > 0, upper[:size], parts))
    multipliers = answer[1][len(answer[1]) - len(qp.on_rows) :]
    of_rows, of_counts = multipliers[: len(on_rows)], np.maximum(multipliers[len(on_rows) :], 0.0)
    return EnvelopeStep(
        np.bincount(owners, signs * parts, len(x)), of_rows, of_counts, meets_rows or not multipliers.any(), size
    )


def _with_counts(qp: _Qp, counts: Counts, envelope: Envelope, x: Array, first: Array, curvature: float) -> _Qp:
    """Adds a row on the first pieces for each count, whose multiplier then stands for its price.

    A higher price moves the knees outwards and so lowers the count. One more variable in each row models that.
    """
    size, added, rows = len(qp.slope), len(counts.room), len(qp.on_rows)
    on_pieces = counts.matrix[:, first] / envelope.knees[first]
    rates = counts.matrix**2 @ (envelope.knee_rates * envelope.shares_on(x) * ~envelope.needs_parabola(x))
    factors = np.sqrt(rates * curvature)
    matrix, on_rows = np.diag(np.full(size + added, curvature)), np.zeros((rows + added, size + added))
    matrix[:size, :size], on_rows[:rows, :size] = qp.matrix, qp.on_rows
    on_rows[rows:, : len(first)], on_rows[rows:, size:] = on_pieces, -np.diag(factors)
    slope, endless = np.append(qp.slope, counts.prices * factors), np.full(added, np.inf)
    slope[: len(first)] -= counts.prices @ on_pieces
    lower = np.concatenate([qp.lower[:size], -endless, qp.lower[size:], -endless])
    return _Qp(matrix, slope, on_rows, lower, np.concatenate([qp.upper[:size], endless, qp.upper[size:], counts.room]))


def _with_elastic_rows(
    matrix: Array, slope: Array, on_rows: Array, lower: Array, upper: Array, curvature: float
) -> tuple[Array, Array] | None:
    """Solves the QP with elastic rows, whose large multipliers admit the variables that help or show that none can."""
    size, count = len(slope), len(on_rows)
    if not size + count:
        return np.zeros(0), np.zeros(0)
    widened = np.diag(np.full(size + count, curvature))
    widened[:size, :size] = matrix
    return try_qp(
        widened,
        np.append(slope, np.zeros(count)),
        np.hstack([on_rows, np.eye(count) / np.sqrt(_ELASTIC_PENALTY)]),
        np.concatenate([lower[:size], np.full(count, -np.inf), lower[size:]]),
        np.concatenate([upper[:size], np.full(count, np.inf), upper[size:]]),
        **_DEGENERATE,
    )
