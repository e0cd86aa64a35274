"""Solves one smooth problem by the cheapest method that works, and returns feasible points only."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..engines.large import solve_large
from ..engines.presolve import cold, solve_reduced
from ..engines.sqp import solve_sqp
from ..numerics.arrays import Array, largest
from ..numerics.clock import Clock
from ..numerics.nlp import Nlp, Outcome, Solution
from ..numerics.slacks import find_slacks

# The largest problems for dense linear algebra: variables, and entries of the Jacobian.
DENSE_VARIABLES, DENSE_ENTRIES = 400, 200_000
_DENSE_ENTRIES_ONCE = 2e7


class Unbounded(Exception):
    """The objective falls without end on an allowed support."""


def is_small(nlp: Nlp, variables: int) -> bool:
    return variables <= DENSE_VARIABLES and variables * nlp.rows <= DENSE_ENTRIES


def _feasible(nlp: Nlp, found: Solution, noise: float) -> Solution | None:
    """The solution if it is feasible, with values within `noise` of a bound or of zero moved there if possible."""
    if found.outcome is Outcome.UNBOUNDED and nlp.runs_off(found.x) and nlp.is_feasible(found.x):
        raise Unbounded
    if not np.isfinite(largest(found.x)):
        return None
    snapped = np.where(abs(found.x) <= noise, 0.0, found.x)
    for bound in (nlp.lower, nlp.upper):
        snapped = np.where(abs(snapped - bound) <= noise, bound, snapped)
    for x in (nlp.clip(snapped), found.x):
        if nlp.is_feasible(x):
            return replace(found, x=x)
    return None


class SmoothSolver:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.work = 0.0  # a measure of effort that does not depend on the machine; 1 is about one tiny QP

    def solve(self, nlp: Nlp, x: Array, multipliers: Array, counted: Array, thorough: bool) -> Solution | None:
        """A `counted` slack frees its row, and then takes the least value that the row needs."""
        slacks = find_slacks(nlp, counted) if nlp.rows > 10 else None
        if slacks is None or not len(slacks.rows):
            return self._solve(nlp, x, multipliers, thorough)
        x, columns = x.copy(), np.setdiff1d(np.arange(len(x)), slacks.columns, assume_unique=True)
        x[slacks.columns] = 0.0
        rest, (least, most) = nlp.restricted(columns, x), slacks.reach(nlp)
        widened = replace(rest, row_lower=nlp.row_lower.copy(), row_upper=nlp.row_upper.copy())
        widened.row_lower[slacks.rows] -= most
        widened.row_upper[slacks.rows] -= least
        rows = np.flatnonzero(np.isfinite(widened.row_lower) | np.isfinite(widened.row_upper))
        self.work += 10
        found = self._solve(widened.with_rows(rows), x[columns], multipliers[rows], thorough)
        if found is None:
            return None
        x[columns], x[slacks.columns] = found.x, slacks.smallest(nlp, rest.tape.at(found.x).values[1:])
        multipliers = np.zeros(nlp.rows)
        multipliers[rows] = found.multipliers
        return Solution(found.outcome, x, multipliers) if nlp.is_feasible(x) else None

    def _solve(self, nlp: Nlp, x: Array, multipliers: Array, thorough: bool) -> Solution | None:
        if not len(x):
            return cold(nlp, x) if nlp.is_feasible(x) else None
        start = cold(nlp, x, multipliers)
        small = len(x) <= DENSE_VARIABLES and len(x) * nlp.rows <= (_DENSE_ENTRIES_ONCE if thorough else DENSE_ENTRIES)
        if not small:
            return self._large(nlp, start)
        found = self._sqp(nlp, start, thorough)
        if found is not None and (found.outcome is Outcome.CONVERGED or not thorough):
            return found
        if found is None and nlp.nonlinear_rows.any():
            # The linearised constraints can be inconsistent where the real ones are not.
            nearer = self._least_violation(nlp, x)
            if nlp.is_feasible(nearer):
                found = self._sqp(nlp, cold(nlp, nearer, multipliers), thorough) or cold(nlp, nearer)
        if not thorough or (found is not None and found.outcome is Outcome.CONVERGED):
            return found
        if found is None and nlp.is_qp and not is_small(nlp, len(x)):
            return None
        other = self._large(nlp, start)
        other = other and (self._sqp(nlp, other, thorough) or other)
        return min(filter(None, (found, other)), key=lambda c: nlp.tape.at(c.x).values[0], default=None)

    def _least_violation(self, nlp: Nlp, x: Array) -> Array:
        violation = nlp.violation_problem(x)
        return self._counted_sqp(violation, cold(violation, x), 1e-16, 30).x

    def _counted_sqp(self, nlp: Nlp, start: Solution, precision: float, iterations: int) -> Solution:
        found, size = solve_sqp(nlp, start, precision, iterations, self.clock), nlp.tape.size
        each = 3 + len(nlp.tape.layers) + nlp.tape.work * (size + 20) / 1e6 + size**2 * (size + nlp.rows) / 1e5
        self.work += found.iterations * each
        return found

    def _sqp(self, nlp: Nlp, start: Solution, thorough: bool) -> Solution | None:
        return _feasible(nlp, self._counted_sqp(nlp, start, *((1e-20, 100) if thorough else (1e-6, 25))), 1e-13)

    def _large(self, nlp: Nlp, start: Solution) -> Solution | None:
        found = solve_reduced(partial(solve_large, clock=self.clock), nlp, start)
        self.work += (
            100 + min(found.iterations, 50) * (20 + nlp.tape.work / 100) + found.iterations * nlp.tape.work / 2e4
        )
        return _feasible(nlp, found, 1e-8 * min(1.0, largest(found.x)) + 1e-11)
