"""The perspective relaxation of one node, solved on a working set until its bound prunes the node or stops rising.

The relaxation is the paper's penalised problem with one alpha for each entry, alpha_i**2 = 2 d_i, which keeps that
problem convex. `mu` always holds the Lagrange multipliers of the cardinality constraints.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics import limits
from ...numerics.arrays import Array, dense
from ...numerics.clock import Clock
from ...numerics.problem import Problem, SparsityStructure
from ..subproblems.work import Work
from .branching import INTEGRALITY
from .cardinality_multipliers import RelaxedCardinality, first_multiplier
from .choices import OFF, ON, OPEN, Domain, Ranges
from .dual import Dual, DualConstraints, DualFunction
from .envelope import Envelope, EnvelopeStep, newton_step
from .nodes import Relaxed, Start
from .objectives import Objective, QuadraticObjective, Value

_STEPS = 20  # at a node below the root
_IDLE_STEPS = 2  # without a better bound or a new variable
_ADMITTED = 10  # variables that enter in one step, or half as many as there are
_WATCHED = 8  # zeros with the best reduced costs stay in the working set, since a child often needs them
_ROUGH = 0.02  # of the distance to the cutoff: enough accuracy for a relaxation that cannot reach the cutoff
_BACKTRACKS, _BACKTRACK_FACTOR = 25, 4
_CURVATURE_SHARE = 0.75  # of move' H move, by which a step may end above the tangent; a quadratic ends at half
_VALUE_NOISE = 1e-13  # of the terms in a value
_LEAST_SHARE = 1e-3  # the least share of a group's cost that a member gets


class _OnColumns(NamedTuple):
    """What an envelope needs to know of the working set, apart from the multipliers."""

    columns: Array
    sides: Array
    is_open: Array
    shares: Array
    d: Array
    ranges: Ranges  # of all variables


class Relaxation:
    def __init__(
        self, problem: Problem, objective: Objective, bounds: tuple[Array, Array], work: Work, clock: Clock
    ) -> None:
        """The `bounds` on the variables must hold at every solution that is better than the incumbent."""
        self.problem, self.objective, self._bounds, self.work, self.clock = problem, objective, bounds, work, clock
        self.rows = DualConstraints(problem)
        self.domain = Domain(problem, *bounds)
        nlp, rows = problem.nlp, self.rows
        # Variables that are not counted belong to one more indicator, which is always on.
        self._indicator_of = np.append(problem.sparsity.indicator_of, np.full(nlp.tape.size - problem.entries, -1))
        self._costs = np.append(problem.sparsity.cost, 0.0)[self._indicator_of]
        self._cardinality = np.pad(rows.cardinality, ((0, 0), (0, 1)))[:, self._indicator_of]
        self._is_free = (self._costs == 0) & ~np.append(problem.sparsity.sized, True)[self._indicator_of]

    def with_sparsity(self, sparsity: SparsityStructure) -> Relaxation:
        return Relaxation(replace(self.problem, sparsity=sparsity), self.objective, self._bounds, self.work, self.clock)

    def start_at(self, x: Array) -> Start:
        columns = np.flatnonzero(x)
        return Start(columns, x[columns], np.sign(x[columns]), np.zeros(len(self.rows.most)))

    def solve(self, choices: Array, d: Array, start: Start, *, cutoff: float, accuracy: float, steps: int) -> Relaxed:
        """Takes up to `steps` Newton steps, until the bound passes `cutoff` or is accurate to `accuracy`."""
        problem, sparsity, rows = self.problem, self.problem.sparsity, self.rows
        ranges = self.domain.ranges(choices)
        dual_function = DualFunction(problem, rows, choices, ranges)
        variable_choices = np.append(choices, np.int8(-1))[self._indicator_of]
        is_open, is_fixed_on = variable_choices == OPEN, (variable_choices != OPEN) & (variable_choices != OFF)
        x, sides = np.zeros(len(variable_choices)), np.ones(len(variable_choices))
        x[start.columns], sides[start.columns] = start.x, start.sides
        x[variable_choices == OFF] = 0.0
        working = is_fixed_on.copy()
        working[start.columns] |= is_open[start.columns]
        has_side = ranges.near <= ranges.far
        mu, rhs = start.mu, rows.most - rows.cardinality @ (choices >= ON)
        at_x, shares = self.objective.at(x), self._shares(d * x**2)
        best = None
        idle, ever_working = 0, working.copy()
        for _ in range(steps):
            sides = np.where(has_side[0] & has_side[1], sides, np.where(has_side[0], 1.0, -1.0))
            columns = np.flatnonzero(working)
            node = _OnColumns(columns, sides[columns], is_open[columns], shares[columns], d[columns], ranges)
            cardinality = RelaxedCardinality(self._cardinality[:, columns] * (node.shares * node.is_open), rhs, mu)
            envelope = self._envelope(node, mu)
            step, x, at_x = self._step(envelope, columns, cardinality, x, at_x, d)
            multipliers, step_mu = np.zeros(len(rows.lower)), mu
            if step is not None:
                multipliers, step_mu = step.multipliers, step.mu
            if step is not None and step.is_feasible and len(rhs):
                breakpoint_costs = (node.d * envelope.breakpoints**2)[node.is_open]
                is_free_nonzero = self._is_free[columns] & (x[columns] != 0)
                step_mu = mu = cardinality.next_multipliers(step_mu, breakpoint_costs, is_free_nonzero)
                envelope = self._envelope(node, mu)
            dual = dual_function.dual(x, at_x, d, multipliers, step_mu, sparsity.cost)
            if step is not None and not step.is_feasible and self._is_refuted(dual_function, step, x):
                dual = replace(dual, bound=np.inf)
            on = self._indicators(choices, envelope, columns, x, shares)
            idle = idle + 1 if best is not None and dual.bound <= best.bound + accuracy else 0
            if best is None or dual.bound >= best.bound:
                best = Relaxed(dual.bound, dual.reduced_costs, x, on, self._start(dual, is_open, x, sides, mu))
            if dual.bound >= cutoff or step is None or self.clock.expired:
                break

            # Estimate by how much the relaxation's optimum can still exceed the bound.
            smooth = at_x.value - d @ x**2 + envelope.value(x[columns])
            gap = smooth + sparsity.cost @ (choices >= ON) - mu @ rhs - dual.bound if step.is_feasible else np.inf
            excess = rows.cardinality @ on - rows.most
            gap += abs(mu - cardinality.multipliers) @ abs(excess)
            enough = max(accuracy, _ROUGH * (cutoff - dual.bound)) if np.isfinite(cutoff - dual.bound) else accuracy
            has_free_members = cardinality.matrix @ (envelope.breakpoints == 0) > 0
            needs_multiplier = (mu == 0) & (excess > INTEGRALITY) & has_free_members
            if needs_multiplier.any():
                gains = np.where((rows.cardinality > 0) & (choices == OPEN) & (on > 0), abs(dual.reduced_costs), np.nan)
                mu = np.where(needs_multiplier, list(map(first_multiplier, gains, np.maximum(rhs, 0))), mu)
            elif gap <= enough or len(columns) > limits.RELAXATION_COLUMNS:
                break
            sides = np.where(x != 0, np.sign(x), np.where(dual.slopes > 0, -1.0, 1.0))
            working = self._working_set(dual, is_open, is_fixed_on, x, working)
            if idle >= _IDLE_STEPS and not (working & ~ever_working).any():
                break  # entries of either sign can change sides for ever
            ever_working |= working
            if sparsity.has_groups:
                shares = self._shares(np.maximum(dual.gains, 0.0))
        assert best is not None
        return best

    def bound_at(self, choices: Array, d: Array, x: Array, multipliers: Array) -> float:
        """Returns the dual bound from a point and multipliers that were found elsewhere."""
        dual_function = DualFunction(self.problem, self.rows, choices, self.domain.ranges(choices))
        zero_mu = np.zeros(len(self.rows.most))
        splits = [(self.objective, d)]
        if isinstance(self.objective, QuadraticObjective) and self.objective.as_written is not None:
            splits.append((self.objective.as_written, 0 * d))  # the squared equalities lose digits that a leaf needs
        costs = self.problem.sparsity.cost
        duals = (dual_function.dual(x, f.at(x), diagonal, multipliers, zero_mu, costs) for f, diagonal in splits)
        return max(dual.bound for dual in duals)

    def _envelope(self, node: _OnColumns, mu: Array) -> Envelope:
        costs = (self._costs[node.columns] + mu @ self._cardinality[:, node.columns]) * node.shares
        return Envelope.on(node.columns, node.sides, node.is_open, costs, node.d, node.ranges)

    def _step(
        self, envelope: Envelope, columns: Array, cardinality: RelaxedCardinality, x: Array, at_x: Value, d: Array
    ) -> tuple[EnvelopeStep | None, Array, Value]:
        """Returns the Newton step, the new point and its value. A loss that is not quadratic may shorten the step."""
        hessian = self.objective.hessian_at(x, columns)
        if not np.isfinite(at_x.value + hessian.sum()):
            return None, x, at_x
        hessian.flat[:: len(columns) + 1] -= 2 * d[columns]
        gradient = (at_x.gradient - 2 * d * x)[columns]
        step = newton_step(envelope, x[columns], gradient, hessian, self.rows, columns, cardinality)
        size = 0 if step is None else step.size
        self.work.count_relaxation_step(len(x), self.objective.work, size, len(self.rows.lower))
        if step is None:
            return None, x, at_x
        target = np.zeros(len(x))
        target[columns] = step.x
        at_target = self.objective.at(target)
        move, length = target - x, 1.0
        allowed = _CURVATURE_SHARE * move[columns] @ hessian @ move[columns] + _VALUE_NOISE * at_x.magnitude
        if self.objective.is_quadratic:
            return step, target, at_target
        for _ in range(_BACKTRACKS):
            above_tangent = at_target.value - at_x.value - length * at_x.gradient @ move - length**2 * d @ move**2
            if above_tangent <= length * allowed:
                break
            length /= _BACKTRACK_FACTOR
            target = x + length * move
            at_target = self.objective.at(target)
        return step, target, at_target

    def _is_refuted(self, dual_function: DualFunction, step: EnvelopeStep, x: Array) -> bool:
        """Returns whether the multipliers prove the node infeasible.

        The multipliers of elastic rows also balance the objective's gradient. That leaves a slope on variables without
        bounds, so the multipliers are also tried with that part projected out.
        """
        is_unbounded = (x != 0) & np.isinf(dual_function.ranges.far).any(axis=0)
        unbounded = dense(self.rows.matrix[:, np.flatnonzero(is_unbounded)])
        multipliers, active = step.multipliers, step.multipliers != 0
        projected = multipliers.copy()
        projected[active] -= unbounded[active] @ np.linalg.lstsq(unbounded[active], multipliers[active], rcond=None)[0]
        return any(dual_function.is_refuted_by(candidate, step.mu) for candidate in (projected, multipliers))

    def _shares(self, weights: Array) -> Array:
        """Returns each variable's share of its indicator's cost. In a group, the shares follow the weights."""
        sparsity, entries, shares = self.problem.sparsity, self.problem.entries, np.ones(len(weights))
        if sparsity.has_groups:
            of_entries = np.nan_to_num(weights[:entries], posinf=1 / _LEAST_SHARE)
            group_totals = sparsity.per_indicator(of_entries)[sparsity.indicator_of]
            of_entries = of_entries + _LEAST_SHARE * group_totals + np.finfo(float).tiny
            shares[:entries] = of_entries / sparsity.per_indicator(of_entries)[sparsity.indicator_of]
        return shares

    def _indicators(self, choices: Array, envelope: Envelope, columns: Array, x: Array, shares: Array) -> Array:
        of_variables = np.zeros(len(x))
        of_variables[columns] = envelope.relaxed_indicators(x[columns])
        on = self.problem.sparsity.per_indicator((of_variables * shares)[: self.problem.entries])
        return np.where(choices == OPEN, on, choices != OFF)

    def _most_wanted(self, dual: Dual, candidates: Array, count: int) -> Array:
        """Returns up to `count` of the candidates, those with the least reduced costs."""
        indices = np.flatnonzero(candidates)
        if len(indices) <= count:
            return indices
        return indices[np.argpartition(dual.reduced_costs[self._indicator_of[indices]], count)[:count]]

    def _working_set(self, dual: Dual, is_open: Array, is_fixed_on: Array, x: Array, before: Array) -> Array:
        wanted = is_open & (x == 0) & (np.append(dual.reduced_costs, 0.0)[self._indicator_of] < 0)
        working = is_fixed_on | (x != 0) | (before & wanted)
        count = max(_ADMITTED, int(working.sum()) // 2) if wanted.any() else _WATCHED
        working[self._most_wanted(dual, is_open & ~working, count)] = True
        return working

    def _start(self, dual: Dual, is_open: Array, x: Array, sides: Array, mu: Array) -> Start:
        columns = np.concatenate([np.flatnonzero(x), self._most_wanted(dual, is_open & (x == 0), _WATCHED)])
        start_sides = np.where(x[columns] != 0, np.sign(x[columns]), np.where(dual.slopes[columns] > 0, -1.0, 1.0))
        return Start(columns, x[columns], start_sides, mu)


@dataclass(frozen=True)
class WithDiagonal:
    """The relaxation with the d that the root has chosen."""

    relaxation: Relaxation
    d: Array

    @property
    def domain(self) -> Domain:
        return self.relaxation.domain

    def solve(self, choices: Array, start: Start | None, *, cutoff: float, accuracy: float) -> Relaxed:
        assert start is not None
        return self.relaxation.solve(choices, self.d, start, cutoff=cutoff, accuracy=accuracy, steps=_STEPS)

    def bound_at(self, choices: Array, x: Array, multipliers: Array) -> float:
        return self.relaxation.bound_at(choices, self.d, x, multipliers)
