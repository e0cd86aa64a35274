"""The relaxation of one node as a linear program, to which the tangents that its solution violates are added."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...backends.highs import LinearProgram, LinearSolution
from ...numerics.arrays import Array, max_abs, stacked_rows
from ...numerics.clock import Clock
from ...numerics.nlp import Outcome
from ...numerics.problem import Problem
from ...numerics.tolerances import FEASIBILITY
from ..subproblems.linear_dual import Box, least_violation, linear_bound, refined
from ..subproblems.support_program import implied_bounds, without_huge
from ..subproblems.work import Work
from .bound_tightening import CUTOFF_MARGIN
from .branching import INTEGRALITY
from .choices import OFF, ON, OPEN, Domain, support_of_leaf
from .cut_pool import LEAST_VIOLATION, CutPool
from .cuts import Cuts, Squares
from .extended import ExtendedFormulation
from .nodes import Relaxed, Start

_ROUNDS = 30  # of cuts at a node
_ROUGH = 0.5  # of the distance to the cutoff: if cuts cannot gain this much, the node is branched on instead
_ASSUMED_GAP = 0.05  # while there is no incumbent
_WEAK_CUT = 0.1  # of the mean gain of a round's cuts
_FIRST_BOX, _BOX_GROWTH, _LARGEST_BOX = 1e3, 1e2, 1e9  # artificial bounds, until tangents bound the free variables
_NONZERO = 1e-9
_LEAST_CONFLICT = FEASIBILITY / 10  # a smaller one can leave a point that counts as feasible


def _implied_box(program: LinearProgram, squares: Squares, value: float) -> Box:
    """Returns bounds on all columns that hold at every solution with an objective up to this value."""
    matrix = stacked_rows([program.matrix, program.cost[None]])
    sides = np.append(program.row_lower, -np.inf), np.append(program.row_upper, value)
    lower, upper = implied_bounds(matrix, *sides, program.lower, program.upper)
    is_of_norm = squares.is_of_norm
    denominators = np.where(is_of_norm, upper[squares.denominators], 1.0)
    radii = np.sqrt(np.maximum(upper[squares.epigraphs] * denominators, 0.0) / squares.factors)
    np.fmax.at(lower, squares.bases, -radii)
    np.fmin.at(upper, squares.bases, radii)
    lower, upper = implied_bounds(matrix, *sides, lower, upper)
    largest = squares.factors * np.maximum(lower**2, upper**2)[squares.bases]
    upper[squares.epigraphs] = np.fmin(upper[squares.epigraphs], np.where(is_of_norm, np.sqrt(largest), largest))
    return lower, upper


class CutRelaxation:
    """The LP relaxation. It cuts off the solutions above `value`, so its bounds are valid only up to that value."""

    def __init__(self, problem: Problem, extended: ExtendedFormulation, value: float, work: Work, clock: Clock) -> None:
        self._problem, self._extended, self._clock = problem, extended, clock
        nlp, size = problem.nlp, problem.nlp.tape.size
        value += CUTOFF_MARGIN * (1 + abs(value)) - extended.constant
        self._box = _implied_box(extended.program(without_huge(nlp.lower, nlp.upper)), extended.squares, value)
        implied = np.maximum(self._box[0][:size], nlp.lower), np.minimum(self._box[1][:size], nlp.upper)
        self.domain = Domain(problem, *implied)
        self._program = extended.program(without_huge(*implied))
        self._pool = CutPool(self._program, work, clock)
        self._epigraphs = np.concatenate([terms.epigraphs for terms in extended.terms])
        self._artificial_bound = _FIRST_BOX * max(1.0, max_abs(problem.start))
        self._multipliers = np.zeros(self._pool.first_cut)
        self.is_converged = False  # whether further cuts would have gained little in the last solve

    @property
    def multipliers(self) -> Array:
        """The multipliers of the problem's constraints in the last solve."""
        return self._extended.row_multipliers(self._multipliers[: self._pool.first_cut])

    def add_tangents_at(self, x: Array) -> None:
        """Adds the tangents of all terms at a point of the problem, apart from those that only say t >= 0."""
        cuts = self._tangents(self._extended.lifted(x))
        is_implied = (abs(cuts.matrix).sum(axis=1) <= 1) & (cuts.lower <= self._program.lower[self._epigraphs])
        self._pool.add(cuts, np.flatnonzero(~is_implied))

    def bound_at(self, choices: Array, x: Array, multipliers: Array) -> float:
        self.add_tangents_at(x)
        return self.solve(choices, None, cutoff=np.inf, accuracy=0.0, rounds=1).bound

    def solve(
        self,
        choices: Array,
        start: Start | None,
        *,
        cutoff: float,
        accuracy: float,
        rounds: int = _ROUNDS,
        rough: float = _ROUGH,
    ) -> Relaxed:
        bounds = self._bounds(choices)
        box, point = self._box_within(bounds), np.clip(0.0, *bounds)
        best = self._relaxed(choices, -np.inf, 0 * point, point)
        self.is_converged = False
        if (box[0] > box[1]).any():
            return replace(best, bound=np.inf)
        for _ in range(rounds):
            result = self._solve_within(bounds, box)
            if result.outcome is Outcome.INFEASIBLE and self._is_refuted(box):
                return replace(best, bound=np.inf)
            point = point if result.x is None else result.x
            bound, slopes = self._dual_bound(result.multipliers, box, point)
            if bound >= best.bound:
                best, self._multipliers = self._relaxed(choices, bound, slopes, point), result.multipliers
            if bound >= cutoff or self._clock.expired:
                break
            gap = cutoff - bound if cutoff < np.inf else _ASSUMED_GAP * abs(bound + self._problem.constant)
            may_be_rough = np.isfinite(gap) and (np.minimum(best.on, 1 - best.on) > INTEGRALITY).any()
            if self._separate(result, max(accuracy, rough * gap) if may_be_rough else accuracy):
                continue
            self.is_converged = (result.x is not None and bound > -np.inf) or self._artificial_bound >= _LARGEST_BOX
            if self.is_converged:
                break
            self._artificial_bound *= _BOX_GROWTH
        return best

    def _bounds(self, choices: Array) -> Box:
        problem, lower, upper = self._problem, self._program.lower.copy(), self._program.upper.copy()
        decided = np.flatnonzero((choices != OPEN)[problem.sparsity.indicator_of])
        least, most = problem.bounds(support_of_leaf(choices))
        lower[decided] = np.maximum(lower[decided], least[decided])
        upper[decided] = np.minimum(upper[decided], most[decided])
        binary_choices = choices[self._extended.supports.indicators]
        lower[self._extended.indicator_columns] = binary_choices >= ON
        upper[self._extended.indicator_columns] = binary_choices != OFF
        return lower, upper

    def _box_within(self, bounds: Box) -> Box:
        """Intersects the bounds with the implied ones. The indicators keep their own, for their reduced costs."""
        lower, upper = np.maximum(bounds[0], self._box[0]), np.minimum(bounds[1], self._box[1])
        indicators = self._extended.indicator_columns
        lower[indicators], upper[indicators] = bounds[0][indicators], bounds[1][indicators]
        return lower, upper

    def _solve_within(self, bounds: Box, box: Box) -> LinearSolution:
        """Solves the program with artificial bounds in place of the missing ones. The dual bound ignores them."""
        artificial = np.full(len(box[0]), self._artificial_bound)
        artificial[self._epigraphs] **= 2
        lower = np.where(np.isinf(box[0]), -artificial, bounds[0])
        upper = np.where(np.isinf(box[1]), artificial, bounds[1])
        result = self._pool.solve(lower, upper)
        if result.outcome in (Outcome.FAILED, Outcome.UNBOUNDED):
            return self._pool.solve(np.maximum(lower, box[0]), np.minimum(upper, box[1]), is_fresh=True)
        return result

    def _dual_bound(self, multipliers: Array, box: Box, point: Array) -> tuple[float, Array]:
        cost, rows = self._program.cost, self._pool.rows
        bound, slopes = linear_bound(cost, rows, multipliers, box, point)
        if bound == -np.inf:
            bound, slopes = linear_bound(cost, rows, refined(cost, rows, multipliers, box), box, point)
        return bound + self._extended.constant, slopes

    def _is_refuted(self, box: Box) -> bool:
        zeros, rows = np.zeros(len(self._program.cost)), self._pool.rows
        ray = refined(zeros, rows, self._pool.dual_ray(), box)
        return least_violation(rows, ray, box) > _LEAST_CONFLICT * max_abs(ray)

    def _relaxed(self, choices: Array, bound: float, slopes: Array, point: Array) -> Relaxed:
        problem, extended = self._problem, self._extended
        x = point[: problem.nlp.tape.size]
        reduced_costs, on = np.zeros((2, len(choices)))
        reduced_costs[extended.supports.indicators] = slopes[extended.indicator_columns]
        on[extended.supports.indicators] = np.clip(point[extended.indicator_columns], 0.0, 1.0)
        # The LP cannot force an entry without an M to zero, or one of either sign to its min_size. So branch there.
        sizes, min_size = problem.magnitudes(x), problem.sparsity.per_indicator(problem.sparsity.min_size)
        is_too_small = (on >= 1 - INTEGRALITY) & (sizes < min_size - _NONZERO)
        is_violated = np.where(on <= INTEGRALITY, sizes > _NONZERO, is_too_small)
        on = np.where(choices == OPEN, np.where(is_violated, 0.5, on), choices != OFF)
        return Relaxed(bound, reduced_costs, x, on)

    def _tangents(self, point: Array) -> Cuts:
        parts = [terms.tangents(point, self._program.lower, self._program.upper) for terms in self._extended.terms]
        if len(parts) == 1:
            return parts[0]
        matrices, lower_sides = zip(*parts, strict=True)
        return Cuts(stacked_rows(list(matrices)), np.concatenate(lower_sides))

    def _separate(self, result: LinearSolution, enough: float) -> bool:
        """Adds the cuts that the point violates most, unless all together promise no more than `enough`."""
        if result.x is None:
            return False
        cuts, violations = self._tangents(result.x), np.zeros(len(result.x))
        violations[self._epigraphs] = np.maximum(cuts.lower - cuts.matrix @ result.x, 0.0)
        violations[violations <= LEAST_VIOLATION] = 0.0
        term_matrix, rhs = self._extended.term_rows
        first_cut = self._pool.first_cut
        # A row with a zero multiplier still matters if the cuts would make it active.
        multipliers = np.maximum(result.multipliers[first_cut - len(rhs) : first_cut], 0.0)
        is_violated = (multipliers == 0) & (term_matrix @ (result.x + violations) > rhs + LEAST_VIOLATION)
        gains = (violations * (self._program.cost + (multipliers + is_violated) @ term_matrix))[self._epigraphs]
        if not (gains > 0).any() or (gains.sum() <= enough and not is_violated.any()):
            return False
        self._pool.drop_old_cuts(result.x)
        self._pool.add(cuts, np.flatnonzero(gains > _WEAK_CUT * gains[gains > 0].mean()))
        return True
