"""The smooth problem on one support, with every other counted entry exactly zero."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..engines.ipopt import solve_ipopt
from ..engines.presolve import Solver, cold, solve_reduced
from ..engines.qp import is_safely_convex, solve_qp
from ..engines.sqp import solve_sqp
from ..numerics.arrays import Array, dense, largest
from ..numerics.clock import Clock
from ..numerics.nlp import Nlp, Outcome, Solution
from ..numerics.problem import Problem

# The largest problems for dense linear algebra: variables, and entries of the Jacobian.
DENSE_VARIABLES, DENSE_ENTRIES = 400, 200_000
_DENSE_QP_VARIABLES = 1200


class Unbounded(Exception):
    """The objective falls without end on an allowed support."""


@dataclass
class Fit:
    """A feasible point. `state` is 0 for a unit at zero, -1 for one at or below -min_size, and otherwise 1."""

    state: Array
    x: Array
    multipliers: Array
    smooth: float
    value: float

    def beats(self, other: Fit | None) -> bool:
        return other is None or self.value < other.value - 1e-11 * abs(other.value) - 1e-13


@dataclass
class DenseQp:
    constant: float
    slope: Array
    hessian: Array
    matrix: Array
    offset: Array
    convex: bool


def is_small(nlp: Nlp, variables: int) -> bool:
    return variables <= DENSE_VARIABLES and variables * nlp.rows <= DENSE_ENTRIES


class Refitter:
    def __init__(self, problem: Problem, clock: Clock, large_solver: Solver | None = None) -> None:
        """`large_solver` takes the supports that are too large for dense algebra; by default that is IPOPT."""
        self.problem, self.nlp, self.counting, self.clock = problem, problem.nlp, problem.counting, clock
        self.large_solver = large_solver
        self._held = self.nlp.clip(np.zeros(self.nlp.tape.size))  # zeros, and the values of fixed variables
        self.work = 0.0  # a measure of effort that does not depend on the machine

    @cached_property
    def qp(self) -> DenseQp | None:
        """A quadratic problem as dense matrices, from which a support is a slice."""
        nlp = self.nlp
        if not nlp.is_qp or nlp.tape.size > _DENSE_QP_VARIABLES or nlp.tape.size * nlp.rows > DENSE_ENTRIES:
            return None
        if self._held[nlp.lower == nlp.upper].any():
            return None
        point = nlp.tape.at(np.zeros(nlp.tape.size))
        jacobian, hessian = dense(point.jacobian()), dense(point.hessian(np.eye(1, nlp.rows + 1)[0]))
        return DenseQp(point.values[0], jacobian[0], hessian, jacobian[1:], point.values[1:], is_safely_convex(hessian))

    def bounds(self, state: Array) -> tuple[Array, Array]:
        """The bounds of all variables on this support."""
        lower, upper, entries = self.nlp.lower.copy(), self.nlp.upper.copy(), self.problem.entries
        side, least = state[self.counting.unit_of], self.counting.min_size
        if self.counting.is_combinatorial:
            np.maximum(lower[:entries], least, out=lower[:entries], where=(side > 0) & (least > 0))
            np.minimum(upper[:entries], -least, out=upper[:entries], where=side < 0)
        lower[:entries][side == 0] = upper[:entries][side == 0] = 0.0
        return lower, upper

    def state_of(self, on: Array, x: Array) -> Array:
        """The state with the units `on`, each on the side of zero where x has it."""
        problem, counting = self.problem, self.counting
        on = (on | problem.always_on | ~counting.matters) & ~problem.never_on
        falls = (counting.min_size > 0) & problem.can_fall & ((x[: problem.entries] < 0) | ~problem.can_rise)
        return np.where(counting.per_unit(falls) > 0, -1, 1).astype(np.int8) * on

    def fit_at(self, x: Array, multipliers: Array, smooth: float) -> Fit:
        """Counts x as it is: a unit that landed on zero is no longer paid for."""
        nonzero = self.problem.magnitudes(x) > 0
        return Fit(self.state_of(nonzero, x), x, multipliers, smooth, smooth + self.counting.cost @ nonzero)

    def accept(self, x: Array, multipliers: Array) -> Fit | None:
        """The fit at x without a solve, if x is feasible for the sparse problem."""
        point, size = self.nlp.tape.at(x), abs(x[: self.problem.entries])
        fit = self.fit_at(x, multipliers, float(point.values[0]))
        allowed = self.counting.allows(fit.state) and ((size == 0) | (size >= self.counting.min_size)).all()
        return fit if allowed and self.nlp.is_feasible(x, point) else None

    def quick(self, state: Array, x: Array, multipliers: Array) -> Fit | None:
        """For the search: gives up early on a support that makes trouble."""
        return self._fit(state, x, multipliers, thorough=False)

    def thorough(self, state: Array, x: Array, multipliers: Array) -> Fit | None:
        """To full accuracy, with every fallback."""
        return self._fit(state, x, multipliers, thorough=True)

    def _fit(self, state: Array, x: Array, multipliers: Array, thorough: bool) -> Fit | None:
        lower, upper = self.bounds(state)
        columns = np.flatnonzero(lower < upper)
        x = np.minimum(np.maximum(x, lower), upper)
        qp = self.qp
        self.work += 1 + len(columns) ** 3 / 3e5
        if qp is not None and len(columns) and np.count_nonzero(x[columns]) == np.count_nonzero(x):
            hessian = qp.hessian.take(columns, axis=0).take(columns, axis=1)
            if qp.convex or is_safely_convex(hessian):
                fit = self._solve_qp(qp, hessian, columns, x, lower[columns], upper[columns])
                if not thorough or (fit is not None and self.nlp.is_feasible(fit.x)):
                    return fit
        nlp = self.nlp.within(lower, upper).restricted(columns, x)
        found = self._solve(nlp, x[columns], multipliers, thorough)
        if found is None:
            return None
        x[columns] = found.x
        return self.fit_at(x, found.multipliers, float(nlp.tape.at(found.x).values[0]))

    def _solve_qp(
        self, qp: DenseQp, hessian: Array, columns: Array, x: Array, lower: Array, upper: Array
    ) -> Fit | None:
        answer = solve_qp(
            hessian,
            qp.slope[columns],
            qp.matrix.take(columns, axis=1),
            np.concatenate([lower, self.nlp.row_lower - qp.offset]),
            np.concatenate([upper, self.nlp.row_upper - qp.offset]),
        )
        if answer is None:
            return None
        values, on_bounds = answer[0], answer[1][: len(columns)]
        values[abs(values) < 1e-13] = 0.0
        values = np.minimum(np.maximum(values, lower), upper)
        x[columns] = values = np.where(on_bounds > 0, upper, np.where(on_bounds < 0, lower, values))
        smooth = qp.constant + values @ (qp.slope[columns] + hessian @ values / 2)
        return self.fit_at(x, answer[1][len(columns) :], float(smooth))

    def _solve(self, nlp: Nlp, x: Array, multipliers: Array, thorough: bool) -> Solution | None:
        if not len(x):
            return cold(nlp, x) if nlp.is_feasible(x) else None
        start, small = cold(nlp, x, multipliers), is_small(nlp, len(x))
        found = self._sqp(nlp, start, thorough) if small else None
        if found is not None and (found.outcome is Outcome.CONVERGED or not thorough):
            return found
        if not thorough and not small:
            return None
        if not thorough and not nlp.nonlinear_rows.any() and nlp.tape.at(x).defined:
            return None
        if small and nlp.rows and found is None:
            # The linearised constraints can be inconsistent where the real ones are not.
            nearer = self.least_violation(nlp, x)
            if nlp.is_feasible(nearer):
                found = self._sqp(nlp, cold(nlp, nearer, multipliers), thorough)
                if found is not None and found.outcome is Outcome.CONVERGED:
                    return found
        if not thorough:
            return found
        candidates = [c for c in (found, self._large(nlp, start, small)) if c is not None]
        return min(candidates, key=lambda c: nlp.tape.at(c.x).values[0], default=None)

    def least_violation(self, nlp: Nlp, x: Array) -> Array:
        violation = nlp.violation_problem(x)
        found = solve_sqp(violation, cold(violation, x), 1e-16, 30, self.clock)
        self._count(nlp, found)
        return found.x

    def _count(self, nlp: Nlp, found: Solution) -> None:
        size = nlp.tape.size
        self.work += found.iterations * (3 + len(nlp.tape.layers) + nlp.tape.work * size / 2e6 + size**3 / 1e5)

    def _sqp(self, nlp: Nlp, start: Solution, thorough: bool) -> Solution | None:
        found = solve_sqp(nlp, start, *((1e-20, 100) if thorough else (1e-8, 25)), self.clock)
        self._count(nlp, found)
        return self._checked(nlp, found, 1e-13)

    def _large(self, nlp: Nlp, start: Solution, small: bool) -> Solution | None:
        solver = self.large_solver if self.large_solver and not small else None
        found = solve_reduced(solver or partial(solve_ipopt, tolerance=1e-10, clock=self.clock, extra={}), nlp, start)
        checked = self._checked(nlp, found, 0.0 if solver else 1e-8)
        if checked is not None and small:
            return self._sqp(nlp, checked, thorough=True) or checked
        return checked

    @staticmethod
    def _checked(nlp: Nlp, found: Solution, noise: float) -> Solution | None:
        """The solution if it is feasible, with values within `noise` of a bound or of zero moved there if possible."""
        if found.outcome is Outcome.UNBOUNDED and nlp.is_feasible(found.x):
            raise Unbounded
        if not np.isfinite(largest(found.x)):
            return None
        snapped = np.where(abs(found.x) <= noise, 0.0, found.x)
        for bound in (nlp.lower, nlp.upper):
            snapped = np.where(abs(snapped - bound) <= noise, bound, snapped)
        for x in (nlp.clip(snapped), found.x):
            if nlp.is_feasible(x):
                found.x = x
                return found
        return None
