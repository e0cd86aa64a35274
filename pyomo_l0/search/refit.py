"""The smooth problem on one support, with every other counted entry exactly zero."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..engines.l1_program import L1Program
from ..engines.qp import is_safely_convex, is_semidefinite, solve_qp
from ..engines.sqp import eliminated_rows
from ..numerics.arrays import Array, dense
from ..numerics.clock import Clock
from ..numerics.convexity import is_convex
from ..numerics.nlp import Nlp, NlpResult, Outcome
from ..numerics.problem import Counting, Problem
from ..numerics.slacks import Slacks, find_slacks, prevailing_slacks
from ..numerics.tape import Evaluation
from .memory import SAME_VALUE, Memory
from .smooth_solver import ACTIVE_SET_NOISE, DENSE_ENTRIES, RanOff, SmoothSolver, is_small
from .work import Work

_DENSE_QP_VARIABLES = 1200  # the Hessian then takes about 10 MB, and stays in the cache
_LEAST_QP_SECONDS, _NO_TIME_LIMIT = 0.1, 1e9  # a small QP is worth finishing after the limit
_RELATIVE_TIE, _ABSOLUTE_TIE = 1e-11, 1e-13  # two refits of one support differ by this much


@dataclass(frozen=True)
class Solution:
    """A feasible point. `state` is 0 for an indicator at zero, -1 for one at or below -min_size, and otherwise 1."""

    state: Array
    x: Array
    multipliers: Array
    smooth: float
    value: float

    def beats(self, other: Solution | None) -> bool:
        return other is None or self.value < other.value - _RELATIVE_TIE * abs(other.value) - _ABSOLUTE_TIE


def best_of(solutions: Iterable[Solution | None]) -> Solution | None:
    """The first of the best."""
    best = None
    for solution in solutions:
        if solution is not None and solution.beats(best):
            best = solution
    return best


@dataclass
class DenseQp:
    constant: float
    slope: Array
    hessian: Array
    matrix: Array
    offset: Array
    convex: bool


class Refitter:
    def __init__(self, problem: Problem, clock: Clock, work: Work | None = None, qp: DenseQp | None = None) -> None:
        """`work` is a meter to share, and `qp` the dense form if another refitter of this model has made it."""
        self.problem, self.nlp, self.counting, self.clock = problem, problem.nlp, problem.counting, clock
        self.work = work or Work()
        self._solver = SmoothSolver(clock, self.work)
        self._given_qp = qp
        self._held = self.nlp.clip(np.zeros(self.nlp.tape.size))  # zeros, and the values of fixed variables
        self._diagonal: Array | None = None
        self._is_watched = False

    def watched(self) -> Refitter:
        """Marks this as the problem whose values the progress shows, unlike those that a search makes up."""
        self._is_watched = True
        return self

    def announce(self, solution: Solution) -> None:
        activity = self.clock.activity
        if self._is_watched and solution.value < activity.best and self.counting.allows(solution.state):
            activity.best = solution.value

    def recounted(self, counting: Counting) -> Refitter:
        """For other prices or limits on the same model."""
        return Refitter(replace(self.problem, counting=counting), self.clock, qp=self.qp)

    def diagonal(self, point: Evaluation, weights: Array) -> Array:
        """Of the Lagrangian's Hessian."""
        if self._diagonal is None or not self.nlp.is_qp:
            self._diagonal = point.hessian_diagonal(weights)
        return self._diagonal

    @cached_property
    def qp(self) -> DenseQp | None:
        """A quadratic problem as dense matrices, from which a support is a slice."""
        nlp = self.nlp
        if self._given_qp is not None:
            return self._given_qp
        if not nlp.is_qp or nlp.tape.size > _DENSE_QP_VARIABLES or nlp.tape.size * nlp.rows > DENSE_ENTRIES:
            return None
        if self._held[nlp.lower == nlp.upper].any():
            return None
        point = nlp.tape.at(np.zeros(nlp.tape.size))
        jacobian, hessian = dense(point.jacobian()), dense(point.hessian(nlp.objective_only))
        return DenseQp(point.values[0], jacobian[0], hessian, jacobian[1:], point.values[1:], is_safely_convex(hessian))

    @cached_property
    def is_convex(self) -> bool:
        """Whether the problem on each support is known to be."""
        return is_convex(self.nlp) or (self.qp is not None and (self.qp.convex or is_semidefinite(self.qp.hessian)))

    @cached_property
    def is_dear(self) -> bool:
        """Whether each refit must solve a large system of curved equations, as in a grid or a discretised plant."""
        return bool(self.nlp.nonlinear_rows.any()) and eliminated_rows(self.nlp, len(self.nlp.movable)) > 0

    def without_limits(self) -> Refitter:
        """For the same model without max_nonzeros and min_nonzeros."""
        free = replace(self.counting, limits=[], quotas=[])
        return Refitter(replace(self.problem, counting=free), self.clock, self.work, self.qp)

    def without_counts(self) -> Refitter:
        """For the same model without prices, counts and minimum sizes."""
        free = Counting(self.counting.indicator_of, 0 * self.counting.cost, 0 * self.counting.min_size)
        return Refitter(replace(self.problem, counting=free), self.clock, self.work, self.qp)

    @cached_property
    def program(self) -> L1Program:
        """For a linear problem."""
        return L1Program(self.nlp, self.problem.entries, self.clock)

    def vertex(self, lower: Array, upper: Array, weights: Array | None = None, *, insist: bool = False) -> NlpResult:
        found = self.program.solve(lower, upper, weights, insist=insist)
        self.work.count_simplex(self.nlp, found.iterations)
        return found

    def bounds(self, state: Array) -> tuple[Array, Array]:
        """The bounds of all variables on this support."""
        lower, upper, entries = self.nlp.lower.copy(), self.nlp.upper.copy(), self.problem.entries
        side, least = state[self.counting.indicator_of], self.counting.min_size
        if self.counting.is_combinatorial:
            np.maximum(lower[:entries], least, out=lower[:entries], where=(side > 0) & (least > 0))
            np.minimum(upper[:entries], -least, out=upper[:entries], where=side < 0)
        lower[:entries][side == 0] = upper[:entries][side == 0] = 0.0
        return lower, upper

    def state_of(self, on: Array, x: Array) -> Array:
        """The state with the indicators `on`, each on the side of zero where x has it."""
        problem, counting = self.problem, self.counting
        on = (on | problem.always_on | ~counting.matters) & ~problem.never_on
        falls = (counting.min_size > 0) & problem.can_fall & ((x[: problem.entries] < 0) | ~problem.can_rise)
        return np.where(counting.per_indicator(falls) > 0, -1, 1).astype(np.int8) * on

    def solution_at(self, x: Array, multipliers: Array, smooth: float) -> Solution:
        """Counts x as it is: an indicator that landed on zero is no longer paid for."""
        nonzero = self.problem.magnitudes(x) > 0
        return Solution(self.state_of(nonzero, x), x, multipliers, smooth, smooth + self.counting.cost @ nonzero)

    def accept(self, x: Array, multipliers: Array) -> Solution | None:
        """The solution at x without a solve, if x is feasible for the sparse problem."""
        point, size = self.nlp.tape.at(x), abs(x[: self.problem.entries])
        solution = self.solution_at(x, multipliers, float(point.values[0]))
        allowed = self.counting.allows(solution.state) and ((size == 0) | (size >= self.counting.min_size)).all()
        return solution if allowed and self.nlp.is_feasible(x, point) else None

    def quick(self, state: Array, x: Array, multipliers: Array) -> Solution | None:
        """For the search: gives up early on a support that makes trouble."""
        return self._solution(state, x, multipliers, thorough=False)

    def remembered(self, state: Array, x: Array, multipliers: Array) -> Solution | None:
        """Like `quick`, for a start nearby: an earlier solution on this support will do."""
        self.work.count_lookup()
        return self._memory.solution_on(state, lambda: self.quick(state, x, multipliers))

    def from_afar(self, state: Array, x: Array, multipliers: Array) -> Solution | None:
        """Like `quick`, for a start that may lie in another basin."""
        self._memory.compare(state, solution := self.quick(state, x, multipliers))
        return solution

    @cached_property
    def _memory(self) -> Memory[Solution]:
        return Memory(self.nlp.tape.size + self.nlp.rows, self.is_convex)

    def thorough(self, state: Array, x: Array, multipliers: Array) -> Solution | None:
        """To full accuracy, with every fallback."""
        return self._solution(state, x, multipliers, thorough=True)

    def finished(self, solution: Solution) -> Solution | None:
        """A quick solution brought to full accuracy, or at least checked."""
        try:
            exact = None if self.clock.expired else self.thorough(solution.state, solution.x, solution.multipliers)
        except RanOff:  # a huge solution that was found to be final
            exact = None
        if exact is not None and exact.value <= solution.value + SAME_VALUE * (1 + abs(solution.value)):
            return exact
        return self.accept(solution.x, solution.multipliers) or exact

    def _solution(self, state: Array, x: Array, multipliers: Array, thorough: bool) -> Solution | None:
        lower, upper = self.bounds(state)
        if self.counting.is_combinatorial and (lower > upper).any():
            return None
        if self.nlp.is_linear:
            found = self.vertex(lower, upper, insist=thorough)
            if found.outcome is Outcome.CONVERGED and (not thorough or self.nlp.is_feasible(found.x)):
                return self.solution_at(found.x, found.multipliers, float(self.nlp.tape.at(found.x).values[0]))
            if found.outcome is Outcome.UNBOUNDED and not self.counting.allows(state):
                return None
            if found.outcome in (Outcome.INFEASIBLE, Outcome.STOPPED) or (
                found.outcome is Outcome.FAILED and not thorough
            ):
                return None
        return self._curved_solution(lower, upper, x, multipliers, thorough)

    def _curved_solution(
        self, lower: Array, upper: Array, x: Array, multipliers: Array, thorough: bool
    ) -> Solution | None:
        columns = np.flatnonzero(lower < upper)
        x = np.minimum(np.maximum(x, lower), upper)
        qp = self.qp
        self.work.count_refit(free=len(columns), variables=len(x))
        if qp is not None and len(columns) and np.count_nonzero(x[columns]) == np.count_nonzero(x):
            hessian = qp.hessian.take(columns, axis=0).take(columns, axis=1)
            if qp.convex or is_safely_convex(hessian):
                solution = self._solve_qp(qp, hessian, columns, x, lower[columns], upper[columns])
                if not thorough or (solution is not None and self.nlp.is_feasible(solution.x)):
                    return solution
        nlp = self.nlp.within(lower, upper)
        if self._needs_no_copy(nlp):
            columns = np.arange(len(x))
        else:
            nlp = nlp.restricted(columns, x)
        counted = columns < self.problem.entries
        try:
            found = self._solver.solve(nlp, x[columns], multipliers, counted=counted, thorough=thorough)
        except RanOff as far:
            x[columns] = far.x
            if not self.counting.allows(self.problem.magnitudes(x)):
                return None  # it says nothing about the supports that the counts allow
            if not self.problem.is_far_out:
                raise RanOff(x) from None
            found = NlpResult(Outcome.STALLED, far.x, multipliers)
        if found is None:
            return self._with_more_slacks(x, multipliers) if thorough and not is_small(nlp, len(nlp.movable)) else None
        x[columns] = found.x
        return self.solution_at(x, found.multipliers, float(nlp.tape.at(found.x).values[0]))

    def _needs_no_copy(self, nlp: Nlp) -> bool:
        """An elimination skips fixed variables, and shares the chain rule. Taking out slacks makes its own copy."""
        if nlp.tape.chain_rule is not None and eliminated_rows(nlp, len(nlp.movable)):
            return True
        return self._slacks is not None and bool((nlp.lower < nlp.upper)[self._slacks.columns].any())

    @cached_property
    def _slacks(self) -> Slacks | None:
        return prevailing_slacks(self.nlp, self.problem.entries)

    def _with_more_slacks(self, x: Array, multipliers: Array) -> Solution | None:
        """A first-order solve that ran out of iterations would do so on any support. So x stays, and rows give way."""
        slacks = find_slacks(self.nlp, np.arange(len(x)) < self.problem.entries)
        return self.accept(slacks.at_least_values(self.nlp, x), multipliers) if len(slacks.rows) else None

    def _solve_qp(
        self, qp: DenseQp, hessian: Array, columns: Array, x: Array, lower: Array, upper: Array
    ) -> Solution | None:
        answer = solve_qp(
            hessian,
            qp.slope[columns],
            qp.matrix.take(columns, axis=1),
            np.concatenate([lower, self.nlp.row_lower - qp.offset]),
            np.concatenate([upper, self.nlp.row_upper - qp.offset]),
            time_limit=min(self.clock.remaining + _LEAST_QP_SECONDS, _NO_TIME_LIMIT),
        )
        if answer is None:
            return None
        values, on_bounds = answer[0], answer[1][: len(columns)]
        values[abs(values) < ACTIVE_SET_NOISE] = 0.0
        values = np.minimum(np.maximum(values, lower), upper)
        x[columns] = values = np.where(on_bounds > 0, upper, np.where(on_bounds < 0, lower, values))
        smooth = qp.constant + values @ (qp.slope[columns] + hessian @ values / 2)
        return self.solution_at(x, answer[1][len(columns) :], float(smooth))
