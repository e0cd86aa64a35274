"""The perspective relaxation of one node, solved on a working set until its bound decides or stops rising.

It is the paper's penalised problem with one alpha for each entry, alpha_i**2 = 2 d_i, which keeps that problem convex.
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
from .branching import WHOLE
from .cardinality_multipliers import Counts, first_price
from .choices import OFF, ON, OPEN, Domain, Ranges
from .dual import Dual, DualConstraints, Pricing
from .envelope import Envelope, EnvelopeStep, newton_step
from .nodes import Relaxed, Start
from .objectives import Objective, QuadraticObjective, Value

_STEPS = 20  # at a node below the root
_IDLE_STEPS = 2  # without a better bound or a new variable
_ADMITTED = 10  # variables that enter in one step, or half as many as there are
_WATCHED = 8  # zeros that nearly pay stay in the working set: in a child they often do
_ROUGH = 0.02  # of the distance to the cutoff: a relaxation that cannot reach it need not be solved better
_SHORTENINGS, _SHORTER = 25, 4
_CURVATURE_SHARE = 0.75  # of move' H move, by which a step may end above the tangent; a quadratic ends at half
_VALUE_NOISE = 1e-13  # of the terms in a value
_NO_SHARE = 1e-3  # the least part of a group's price that a member bears


class _OnColumns(NamedTuple):
    """What an envelope needs to know of the working set, apart from the prices."""

    columns: Array
    sides: Array
    is_open: Array
    shares: Array
    d: Array
    ranges: Ranges  # of all variables


class Relaxation:
    def __init__(
        self, problem: Problem, objective: Objective, reach: tuple[Array, Array], work: Work, clock: Clock
    ) -> None:
        """`reach` holds bounds on the variables that no better solution than the incumbent exceeds."""
        self.problem, self.objective, self.work, self.rows = problem, objective, work, DualConstraints(problem)
        self.clock, nlp, rows = clock, problem.nlp, self.rows
        self.domain, self._reach = Domain(problem, *reach), reach
        # Variables that are not counted belong to one more indicator, which is always on.
        self._indicator_of = np.append(problem.sparsity.indicator_of, np.full(nlp.tape.size - problem.entries, -1))
        self._costs = np.append(problem.sparsity.cost, 0.0)[self._indicator_of]
        self._counts = np.pad(rows.counts, ((0, 0), (0, 1)))[:, self._indicator_of]
        self._is_free = (self._costs == 0) & ~np.append(problem.sparsity.sized, True)[self._indicator_of]

    def with_sparsity(self, sparsity: SparsityStructure) -> Relaxation:
        return Relaxation(replace(self.problem, sparsity=sparsity), self.objective, self._reach, self.work, self.clock)

    def start_at(self, x: Array) -> Start:
        columns = np.flatnonzero(x)
        return Start(columns, x[columns], np.sign(x[columns]), np.zeros(len(self.rows.most)))

    def solve(self, choices: Array, d: Array, start: Start, *, cutoff: float, accuracy: float, steps: int) -> Relaxed:
        """Solves the node until its bound passes `cutoff` or is within `accuracy` of its value, in at most `steps`."""
        problem, sparsity, rows = self.problem, self.problem.sparsity, self.rows
        pricing = Pricing(problem, rows, choices, self.domain.ranges(choices))
        own = np.append(choices, np.int8(-1))[self._indicator_of]
        is_open, is_held = own == OPEN, (own != OPEN) & (own != OFF)
        x, sides = np.zeros(len(own)), np.ones(len(own))
        x[start.columns], sides[start.columns] = start.x, start.sides
        x[own == OFF] = 0.0
        working = is_held.copy()
        working[start.columns] |= is_open[start.columns]
        has_side = pricing.ranges.near <= pricing.ranges.far
        prices, room = start.prices, rows.most - rows.counts @ (choices >= ON)
        at_x, shares, best = self.objective.at(x), self._shares(d * x**2), None
        idle, ever_working = 0, working.copy()
        for _ in range(steps):
            sides = np.where(has_side[0] & has_side[1], sides, np.where(has_side[0], 1.0, -1.0))
            columns = np.flatnonzero(working)
            node = _OnColumns(columns, sides[columns], is_open[columns], shares[columns], d[columns], pricing.ranges)
            counts = Counts(self._counts[:, columns] * (node.shares * node.is_open), room, prices)
            envelope = self._envelope(node, prices)
            step, x, at_x = self._step(envelope, columns, counts, x, at_x, d)
            multipliers, priced = np.zeros(len(rows.lower)), prices
            if step is not None:
                multipliers, priced = step.multipliers, step.of_counts
            if step is not None and step.meets_rows and len(room):
                priced = prices = counts.next_prices(
                    priced, (node.d * envelope.knees**2)[node.is_open], self._is_free[columns] & (x[columns] != 0)
                )
                envelope = self._envelope(node, prices)
            dual = pricing.dual(x, at_x, d, multipliers, priced, sparsity.cost)
            if step is not None and not step.meets_rows and self._is_refuted(pricing, step, x):
                dual = replace(dual, bound=np.inf)
            on = self._indicators(choices, envelope, columns, x, shares)
            idle = idle + 1 if best is not None and dual.bound <= best.bound + accuracy else 0
            if best is None or dual.bound >= best.bound:
                best = Relaxed(dual.bound, dual.margins, x, on, self._start(dual, is_open, x, sides, prices))
            if dual.bound >= cutoff or step is None or self.clock.expired:
                break

            # What the relaxation's value can still exceed the bound by.
            smooth = at_x.value - d @ x**2 + envelope.value(x[columns])
            left = smooth + sparsity.cost @ (choices >= ON) - prices @ room - dual.bound if step.meets_rows else np.inf
            excess = rows.counts @ on - rows.most
            left += abs(prices - counts.prices) @ abs(excess)
            enough = max(accuracy, _ROUGH * (cutoff - dual.bound)) if np.isfinite(cutoff - dual.bound) else accuracy
            is_unpriced = (prices == 0) & (excess > WHOLE) & (counts.matrix @ (envelope.knees == 0) > 0)
            if is_unpriced.any():
                gains = np.where((rows.counts > 0) & (choices == OPEN) & (on > 0), abs(dual.margins), np.nan)
                prices = np.where(is_unpriced, list(map(first_price, gains, np.maximum(room, 0))), prices)
            elif left <= enough or len(columns) > limits.RELAXATION_COLUMNS:
                break
            sides = np.where(x != 0, np.sign(x), np.where(dual.slopes > 0, -1.0, 1.0))
            working = self._working_set(dual, is_open, is_held, x, working)
            if idle >= _IDLE_STEPS and not (working & ~ever_working).any():
                break  # entries of either sign can change sides for ever
            ever_working |= working
            shares = self._shares(np.maximum(dual.gains, 0.0)) if sparsity.has_groups else shares
        assert best is not None
        return best

    def bound_at(self, choices: Array, d: Array, x: Array, multipliers: Array) -> float:
        """Returns the dual bound from a point and multipliers that were found elsewhere."""
        pricing = Pricing(self.problem, self.rows, choices, self.domain.ranges(choices))
        no_prices = np.zeros(len(self.rows.most))
        splits = [(self.objective, d)]
        if isinstance(self.objective, QuadraticObjective) and self.objective.as_written is not None:
            splits.append((self.objective.as_written, 0 * d))  # the heavy squares cost digits that a leaf may need
        costs = self.problem.sparsity.cost
        return max(pricing.dual(x, one.at(x), own, multipliers, no_prices, costs).bound for one, own in splits)

    def _envelope(self, node: _OnColumns, prices: Array) -> Envelope:
        costs = (self._costs[node.columns] + prices @ self._counts[:, node.columns]) * node.shares
        return Envelope.on(node.columns, node.sides, node.is_open, costs, node.d, node.ranges)

    def _step(
        self, envelope: Envelope, columns: Array, counts: Counts, x: Array, at_x: Value, d: Array
    ) -> tuple[EnvelopeStep | None, Array, Value]:
        """Returns the Newton step, the new point and its value. A loss that is not quadratic may shorten the step."""
        hessian = self.objective.hessian_at(x, columns)
        if not np.isfinite(at_x.value + hessian.sum()):
            return None, x, at_x
        hessian.flat[:: len(columns) + 1] -= 2 * d[columns]
        step = newton_step(
            envelope, x[columns], (at_x.gradient - 2 * d * x)[columns], hessian, self.rows, columns, counts
        )
        self.work.count_relaxation_step(
            len(x), self.objective.work, 0 if step is None else step.size, len(self.rows.lower)
        )
        if step is None:
            return None, x, at_x
        target = np.zeros(len(x))
        target[columns] = step.x
        at_target = self.objective.at(target)
        move, length = target - x, 1.0
        allowed = _CURVATURE_SHARE * move[columns] @ hessian @ move[columns] + _VALUE_NOISE * at_x.magnitude
        for _ in range(0 if self.objective.is_quadratic else _SHORTENINGS):
            above_tangent = at_target.value - at_x.value - length * at_x.gradient @ move - length**2 * d @ move**2
            if above_tangent <= length * allowed:
                break
            length /= _SHORTER
            target = x + length * move
            at_target = self.objective.at(target)
        return step, target, at_target

    def _is_refuted(self, pricing: Pricing, step: EnvelopeStep, x: Array) -> bool:
        """Returns whether the multipliers prove the node infeasible.

        Elastic rows leave the objective's gradient in them, which a variable without bounds cannot take.
        """
        unbounded = dense(self.rows.matrix[:, np.flatnonzero((x != 0) & np.isinf(pricing.ranges.far).any(axis=0))])
        multipliers, active = step.multipliers, step.multipliers != 0
        cleaned = multipliers.copy()
        cleaned[active] -= unbounded[active] @ np.linalg.lstsq(unbounded[active], multipliers[active], rcond=None)[0]
        return any(pricing.is_refuted_by(numbers, step.of_counts) for numbers in (cleaned, multipliers))

    def _shares(self, weights: Array) -> Array:
        """Returns each variable's share of its indicator's price, which in a group follows what the members gain."""
        sparsity, entries, shares = self.problem.sparsity, self.problem.entries, np.ones(len(weights))
        if sparsity.has_groups:
            own = np.nan_to_num(weights[:entries], posinf=1 / _NO_SHARE)
            own = own + _NO_SHARE * sparsity.per_indicator(own)[sparsity.indicator_of] + np.finfo(float).tiny
            shares[:entries] = own / sparsity.per_indicator(own)[sparsity.indicator_of]
        return shares

    def _indicators(self, choices: Array, envelope: Envelope, columns: Array, x: Array, shares: Array) -> Array:
        of_variables = np.zeros(len(x))
        of_variables[columns] = envelope.shares_on(x[columns])
        on = self.problem.sparsity.per_indicator((of_variables * shares)[: self.problem.entries])
        return np.where(choices == OPEN, on, choices != OFF)

    def _most_wanted(self, dual: Dual, candidates: Array, count: int) -> Array:
        places = np.flatnonzero(candidates)
        if len(places) <= count:
            return places
        return places[np.argpartition(dual.margins[self._indicator_of[places]], count)[:count]]

    def _working_set(self, dual: Dual, is_open: Array, is_held: Array, x: Array, before: Array) -> Array:
        wanted = is_open & (x == 0) & (np.append(dual.margins, 0.0)[self._indicator_of] < 0)
        working = is_held | (x != 0) | (before & wanted)
        count = max(_ADMITTED, int(working.sum()) // 2) if wanted.any() else _WATCHED
        working[self._most_wanted(dual, is_open & ~working, count)] = True
        return working

    def _start(self, dual: Dual, is_open: Array, x: Array, sides: Array, prices: Array) -> Start:
        columns = np.concatenate([np.flatnonzero(x), self._most_wanted(dual, is_open & (x == 0), _WATCHED)])
        own_sides = np.where(x[columns] != 0, np.sign(x[columns]), np.where(dual.slopes[columns] > 0, -1.0, 1.0))
        return Start(columns, x[columns], own_sides, prices)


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
