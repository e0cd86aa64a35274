"""The start and the range of the variables that take up the violations of counted rows."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, as_csr, entries_of, finite_or_zero
from ...numerics.tape import Tape

_WIDER = 1 + 1e-9  # so that rounding cuts off no point


def tighten_violations(
    tape: Tape, columns: Array, limits: tuple[Array, Array], start: Array, bounds: tuple[Array, Array]
) -> None:
    """Starts each at its row's violation, and bounds it by the most that a linear row can have. That gives it an M."""
    if 0 not in tape.outputs.parts:
        return
    outputs, places, factors = entries_of(as_csr(tape.outputs.parts[0]))
    is_own = np.isin(places, columns)
    is_plain = is_own & (np.bincount(places)[places] == 1) & (factors == -1) & (outputs > 0)
    own, rows = places[is_plain], outputs[is_plain] - 1
    (row_lower, row_upper), (lower, upper) = (limit[rows] for limit in limits), bounds

    start[own] = 0.0
    bodies = tape.at(start).values[rows + 1]
    start[own] = np.clip(finite_or_zero(bodies - np.clip(bodies, row_lower, row_upper)), lower[own], upper[own])

    others, offsets = ~is_own & (factors != 0), tape.outputs.offset
    ends = np.sort(factors[others] * np.array([lower, upper])[:, places[others]], axis=0)
    least, most = ((offsets + np.bincount(outputs[others], end, len(offsets)))[rows + 1] for end in ends)
    is_linear = ~tape.nonlinear_outputs[rows + 1]
    lower[own] = np.where(is_linear, np.fmax(lower[own], _WIDER * np.minimum(least - row_lower, 0.0)), lower[own])
    upper[own] = np.where(is_linear, np.fmin(upper[own], _WIDER * np.maximum(most - row_upper, 0.0)), upper[own])
