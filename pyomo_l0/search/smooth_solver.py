"""Solves one smooth problem by the cheapest method that works, and returns feasible points only."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..engines.elimination import Eliminator
from ..engines.large import solve_large
from ..engines.presolve import cold_start, solve_reduced
from ..engines.sqp import eliminated_rows, solve_sqp
from ..numerics.arrays import Array, max_abs
from ..numerics.clock import Clock
from ..numerics.nlp import Nlp, NlpResult, Outcome
from ..numerics.slacks import Slacks, find_slacks
from .work import Work

# The largest problems for dense linear algebra: variables, and entries of the Jacobian.
DENSE_VARIABLES, DENSE_ENTRIES = 400, 200_000
_DENSE_ENTRIES_ONCE = 2e7  # a thorough refit runs once, and its exact landing on bounds is worth more time
_ELIMINATED_ENTRIES = 2e6  # of the equalities, whose basis comes from a dense factorisation
_ROWS_FOR_SLACKS = 10  # with fewer rows, finding the slacks takes longer than solving with them
# How far from a bound or from zero a value that belongs there can end.
ACTIVE_SET_NOISE = 1e-13
_BARRIER_NOISE, _LEAST_BARRIER_NOISE = 1e-8, 1e-11


@dataclass(frozen=True)
class _Accuracy:
    gain: float  # predicted by the last step, in units of rho
    iterations: int
    share: float = 0.0  # of the value, for that gain


_TO_RANK = _Accuracy(gain=1e-6, iterations=25)  # enough to compare two supports
# The squared violation must fall to rounding. On its way there, each step gains a good share of it.
_TO_RESTORE = _Accuracy(gain=1e-16, iterations=30, share=1e-3)
_TO_RETURN = _Accuracy(gain=1e-20, iterations=100)  # in effect, until the steps vanish


class RanOff(Exception):
    """The objective was still falling when a feasible point had become huge."""

    def __init__(self, x: Array) -> None:
        self.x = x


def is_small(nlp: Nlp, variables: int, entries: float = DENSE_ENTRIES) -> bool:
    """Whether SQP takes the problem with this many variables that can move."""
    eliminated = eliminated_rows(nlp, variables)
    left = variables - eliminated
    return left <= DENSE_VARIABLES and left * nlp.rows <= entries and variables * eliminated <= _ELIMINATED_ENTRIES


def _snapped_if_feasible(nlp: Nlp, found: NlpResult, noise: float, clock: Clock, *, polish: bool) -> NlpResult | None:
    """The solution if it is feasible, with values within `noise` of a bound or of zero moved there if possible."""
    if found.outcome is Outcome.UNBOUNDED and nlp.runs_off(found.x) and nlp.is_feasible(found.x):
        raise RanOff(found.x)
    if not np.isfinite(max_abs(found.x)):
        return None
    snapped = np.where(abs(found.x) <= noise, 0.0, found.x)
    for bound in (nlp.lower, nlp.upper):
        snapped = np.where(abs(snapped - bound) <= noise, bound, snapped)
    for x in (nlp.clip(snapped), found.x):
        if nlp.is_feasible(x):
            return replace(found, x=x)
    polished = nlp.polished(nlp.clip(snapped), clock) if polish else None
    return None if polished is None else replace(found, x=polished)


def _are_eliminated_anyway(nlp: Nlp, slacks: Slacks) -> bool:
    variables, in_equalities = len(nlp.movable), (nlp.row_lower == nlp.row_upper)[slacks.rows].all()
    return (
        in_equalities
        and nlp.tape.chain_rule is not None
        and is_small(nlp, variables)
        and eliminated_rows(nlp, variables) > 0
    )


class SmoothSolver:
    def __init__(self, clock: Clock, work: Work) -> None:
        self.clock, self.work, self._eliminator = clock, work, Eliminator()

    def solve(self, nlp: Nlp, x: Array, multipliers: Array, *, counted: Array, thorough: bool) -> NlpResult | None:
        """A `counted` slack frees its row, and then takes the least value that the row needs."""
        slacks = find_slacks(nlp, counted) if nlp.rows > _ROWS_FOR_SLACKS else None
        if slacks is None or not len(slacks.rows) or _are_eliminated_anyway(nlp, slacks):
            return self._solve(nlp, x, multipliers, thorough)
        x, columns = x.copy(), np.setdiff1d(nlp.movable, slacks.columns, assume_unique=True)
        x[slacks.columns] = 0.0
        (least, most), row_lower, row_upper = slacks.reach(nlp), nlp.row_lower.copy(), nlp.row_upper.copy()
        row_lower[slacks.rows] -= most
        row_upper[slacks.rows] -= least
        rows = np.flatnonzero(np.isfinite(row_lower) | np.isfinite(row_upper))
        rest = replace(nlp, row_lower=row_lower, row_upper=row_upper).with_rows(rows).restricted(columns, x)
        self.work.count_slack_removal()
        try:
            found = self._solve(rest, x[columns], multipliers[rows], thorough)
        except RanOff as far:
            x[columns] = far.x
            raise RanOff(slacks.at_least_values(nlp, x)) from None
        if found is None:
            return None
        del rest  # it can be as large as the data
        x[columns] = found.x
        x = slacks.at_least_values(nlp, x)
        multipliers = np.zeros(nlp.rows)
        multipliers[rows] = found.multipliers
        return NlpResult(found.outcome, x, multipliers) if nlp.is_feasible(x) else None

    def _solve(self, nlp: Nlp, x: Array, multipliers: Array, thorough: bool) -> NlpResult | None:
        if not len(x):
            return cold_start(nlp, x) if nlp.is_feasible(x) else None
        start = cold_start(nlp, x, multipliers)
        if not is_small(nlp, len(nlp.movable), _DENSE_ENTRIES_ONCE if thorough else DENSE_ENTRIES):
            return self._large(nlp, start)
        found = self._sqp(nlp, start, thorough)
        if found is not None and (found.outcome is Outcome.CONVERGED or not thorough):
            return found
        if found is None and nlp.nonlinear_rows.any() and not eliminated_rows(nlp, len(nlp.movable)):
            # The linearised constraints can be inconsistent where the real ones are not.
            nearer = self._least_violation(nlp, x)
            if nlp.is_feasible(nearer):
                found = self._sqp(nlp, cold_start(nlp, nearer, multipliers), thorough) or cold_start(nlp, nearer)
        if not thorough or (found is not None and found.outcome is Outcome.CONVERGED):
            return found
        if found is None and nlp.is_qp and not is_small(nlp, len(nlp.movable)):
            return None
        other = self._large(nlp, start)
        other = other and (self._sqp(nlp, other, thorough) or other)
        return min(filter(None, (found, other)), key=lambda c: nlp.tape.at(c.x).values[0], default=None)

    def _least_violation(self, nlp: Nlp, x: Array) -> Array:
        violation = nlp.violation_problem(x)
        return self._counted_sqp(violation, cold_start(violation, x), _TO_RESTORE).x

    def _counted_sqp(self, nlp: Nlp, start: NlpResult, accuracy: _Accuracy) -> NlpResult:
        found = solve_sqp(
            nlp,
            start,
            precision=accuracy.gain,
            iterations=accuracy.iterations,
            clock=self.clock,
            share=accuracy.share,
            eliminator=self._eliminator,
        )
        self.work.count_sqp(nlp, found.iterations, eliminated_rows(nlp, len(nlp.movable)))
        return found

    def _sqp(self, nlp: Nlp, start: NlpResult, thorough: bool) -> NlpResult | None:
        found = self._counted_sqp(nlp, start, _TO_RETURN if thorough else _TO_RANK)
        return _snapped_if_feasible(nlp, found, ACTIVE_SET_NOISE, self.clock, polish=thorough)

    def _large(self, nlp: Nlp, start: NlpResult) -> NlpResult | None:
        found = solve_reduced(partial(solve_large, clock=self.clock), nlp, start)
        self.work.count_large_solve(nlp.tape, found.iterations)
        noise = _BARRIER_NOISE * min(1.0, max_abs(found.x)) + _LEAST_BARRIER_NOISE
        return _snapped_if_feasible(nlp, found, noise, self.clock, polish=found.outcome is not Outcome.STOPPED)
