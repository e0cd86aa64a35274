"""Slack variables, which only relax one constraint, such as the margin violations of a support vector machine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .arrays import Array, count_entries
from .nlp import LEAST_ROW_SIZE, Nlp
from .tolerances import FEASIBILITY

_NEGLIGIBLE = FEASIBILITY / 10  # a constraint that is violated by less needs no slack, and stays feasible without one
# Nonzeros of the linear terms, from which eliminating the slacks is several times as fast as IPOPT, or as HiGHS.
_LARGE, _LARGE_IF_LINEAR = 1.5e4, 5e4


@dataclass
class Slacks:
    """Variables that each appear linearly in one constraint, and nowhere else. No constraint has two."""

    columns: Array
    rows: Array
    factors: Array

    @classmethod
    def none(cls) -> Slacks:
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))

    def ranges(self, nlp: Nlp) -> tuple[Array, Array]:
        """Returns the least and the most that each slack adds to its constraint."""
        ends = self.factors * nlp.lower[self.columns], self.factors * nlp.upper[self.columns]
        return np.minimum(*ends), np.maximum(*ends)

    def at_least_values(self, nlp: Nlp, x: Array) -> Array:
        """Returns x with each slack at the value nearest to zero that satisfies its constraint."""
        x = x.copy()
        x[self.columns] = 0.0
        values = nlp.tape.at(x).values
        needed = -nlp.excess(values)[self.rows]
        needed[abs(needed) < _NEGLIGIBLE * (nlp.limit_sizes(values)[self.rows] + LEAST_ROW_SIZE)] = 0.0
        x[self.columns] = np.clip(needed / self.factors, nlp.lower[self.columns], nlp.upper[self.columns])
        return x


def find_slacks(nlp: Nlp, eligible: Array) -> Slacks:
    """Returns the slacks among the variables of the mask `eligible`."""
    eligible = eligible & ~nlp.tape.nonlinear_variables & (nlp.lower < nlp.upper)
    columns, linear = np.flatnonzero(eligible), nlp.tape.outputs.parts.get(0)
    if linear is None or not len(columns):
        return Slacks.none()
    matrix = sparse.csc_array(linear[:, columns])
    matrix.eliminate_zeros()
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    single = single[matrix.indices[matrix.indptr[single]] > 0]
    outputs, first, counts = np.unique(matrix.indices[matrix.indptr[single]], return_index=True, return_counts=True)
    single = single[first[counts == 1]]
    return Slacks(columns[single], outputs[counts == 1] - 1, matrix.data[matrix.indptr[single]])


def prevailing_slacks(nlp: Nlp, entries: int) -> Slacks | None:
    """Returns the slacks among the first `entries` variables, if most constraints of a large problem have one."""
    if count_entries(nlp.tape.outputs.parts.get(0, np.zeros(0))) <= (_LARGE_IF_LINEAR if nlp.is_linear else _LARGE):
        return None
    slacks = find_slacks(nlp, np.arange(nlp.tape.size) < entries)
    return slacks if 2 * len(slacks.rows) > nlp.rows else None
