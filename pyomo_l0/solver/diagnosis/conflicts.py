"""Finds a small set of constraints and bounds that no point satisfies together."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...backends.highs import Highs, LinearProgram
from ...numerics.arrays import Array, max_abs
from ...numerics.clock import Clock
from ...numerics.nlp import Nlp
from .infeasibility import farkas_weights, refutes

_NOISE = 1e-11  # of the largest multiplier, or of the terms in a slope


class Conflict(NamedTuple):
    rows: Array
    lower_bounds: Array  # the variables whose lower bound takes part
    upper_bounds: Array

    @classmethod
    def of_rows(cls, rows: Array) -> Conflict:
        return cls(rows, rows[:0], rows[:0])


def _weights_at_a_vertex(nlp: Nlp, clock: Clock) -> Array:
    """Minimises the largest violation. The multipliers of a vertex use no constraint that could be left out."""
    matrix, lower, upper = nlp.linear_rows()
    above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
    sides = sparse.vstack([matrix[above], -matrix[below]])
    count = len(above) + len(below)
    program = LinearProgram(
        cost=np.eye(1, nlp.tape.size + 1, nlp.tape.size)[0],
        matrix=sparse.hstack([sides, sparse.csr_array(-np.ones((count, 1)))]),
        row_lower=np.full(count, -np.inf),
        row_upper=np.append(upper[above], -lower[below]),
        lower=np.append(nlp.lower, 0.0),
        upper=np.append(nlp.upper, np.inf),
    )
    multipliers = Highs(program, clock).solve().multipliers
    weights = np.zeros(len(lower))
    weights[above] += multipliers[: len(above)]
    weights[below] -= multipliers[len(above) :]
    return np.where(abs(weights) > _NOISE * max_abs(weights), weights, 0.0)


def linear_conflict(nlp: Nlp, clock: Clock) -> Conflict | None:
    """Returns linear constraints and bounds that are proven to conflict, or None."""
    if nlp.nonlinear_rows.all():
        return None
    smallest = _weights_at_a_vertex(nlp, clock)
    if (weights := smallest if refutes(smallest, nlp) else farkas_weights(nlp, clock)) is None:
        return None
    matrix = nlp.linear_rows()[0]
    slopes = matrix.T @ weights
    slopes[abs(slopes) <= _NOISE * (abs(matrix).T @ abs(weights))] = 0.0
    rows = np.flatnonzero(~nlp.nonlinear_rows)[weights != 0]
    return Conflict(rows, np.flatnonzero(slopes > 0), np.flatnonzero(slopes < 0))


def filtered(rows: Array, are_infeasible: Callable[[Array], bool], clock: Clock) -> Conflict | None:
    """Runs a deletion filter: drops constraints while the rest stay infeasible, halves first and single ones last."""
    if not are_infeasible(rows):
        return None
    for length in 2 ** np.arange(max(len(rows) - 1, 1).bit_length())[::-1]:
        first = 0
        while first < len(rows) and not clock.expired:
            rest = np.delete(rows, slice(first, first + length))
            if are_infeasible(rest):
                rows = rest
            else:
                first += length
    return Conflict.of_rows(rows)
