"""The root node of the tree. It raises its bound by choosing the diagonal d, and fixes indicators by reduced costs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...errors import NumericalFailure
from ...numerics.arrays import Array, inverse_or_one
from ...numerics.problem import MinNonzeros, SparsityStructure
from ..incumbent import Guess
from ..subproblems.hints import Hints
from .choices import OFF, OPEN, first_choices
from .diagonal import Diagonal
from .nodes import NodeSolver, Relaxed, Start
from .objectives import QuadraticObjective
from .pruning import Pruning
from .relaxation import Relaxation, WithDiagonal

_STEPS = 30  # of one relaxation
_MEMORY = 0.4  # the bound is nonsmooth in d, so its supergradient is averaged with the earlier ones
_BARRIER, _BARRIER_DECAY = 0.5, 0.85  # the barrier costs at most this share of the gap, and less in each round
_SHRUNK = 0.7  # once only this share of its entries is open, d is chosen again, since it can then be larger
_LEAST_GAIN, _ROUNDS_WITHOUT_GAIN = 0.02, 3  # of the gap
_FRACTIONAL = 0.05
RIDGE_KEPT = 1e-9  # the share of a ridge that stays in the convex rest, to cover rounding


class Root:
    def __init__(
        self, relaxation: Relaxation, pruning: Pruning, ridge: Array, d: Array | None = None, hints: Hints | None = None
    ) -> None:
        """Starts from a `d` that is known to be safe, and by default from the ridge."""
        self._relaxation, self._problem = relaxation, relaxation.problem
        self._pruning, self._incumbent = pruning, pruning.incumbent
        self.choices, self.bound = first_choices(self._problem), -np.inf
        self.start: Start | None = None
        self.is_finished = self.chooses_d = False
        self._ridge, self._hints = ridge, hints
        self._own_bound = -np.inf  # without the bound that a parent has passed on
        self._on = np.zeros(len(self.choices))  # the last relaxed indicators
        self._idle = 0  # rounds without a gain
        self._slopes, self._barrier = np.zeros(0), np.inf
        self.d = (1 - RIDGE_KEPT) * ridge if d is None else d  # the d of the best round
        self._diagonal: Diagonal | None = None
        self._has_begun = False

    def _begin(self) -> None:
        if not self._has_begun:
            self._has_begun, self._diagonal = True, self._new_diagonal()
            if self._diagonal is not None:
                self.d, self.chooses_d = self._diagonal.d, True

    def child(
        self, choices: Array, bound: float, start: Start | None, sparsity: SparsityStructure | None = None
    ) -> Root:
        """Returns the root of a part of this root's problem. `bound` is known to hold for that part."""
        relaxation = self._relaxation if sparsity is None else self._relaxation.with_sparsity(sparsity)
        child = Root(relaxation, self._pruning, self._ridge, self.d)
        child.choices, child.bound, child.start = choices, bound, start
        return child

    def restarted(self, bound: float) -> Root:
        """Returns a root that chooses d anew. A d that was chosen for a wide gap is a worse start than none."""
        root = Root(self._relaxation, self._pruning, self._ridge)
        root.choices, root.bound, root.start = self.choices, bound, self.start
        return root

    @property
    def may_pause(self) -> bool:
        return self.start is not None

    @property
    def without_curvature(self) -> Array:
        self._begin()
        entries, largest = self._entries(self.choices == OPEN), self._relaxation.domain.ranges(self.choices).far
        return largest.max(axis=0)[entries[self.d[entries] == 0]]

    def node_solver(self) -> NodeSolver:
        return WithDiagonal(self._relaxation, self.d)

    def split_by_count(self) -> list[Root]:
        """Branches on the number of nonzero entries with a min_size. Returns two roots, or none if it is integral.

        The minimum sizes compete as in a knapsack, which leaves a gap that branching on single indicators closes
        slowly.
        """
        sparsity, count = self._problem.sparsity, float(self._on[self._problem.sparsity.sized].sum())
        if abs(count - round(count)) < _FRACTIONAL or not self._problem.nlp.rows or self._problem.two_sided.any():
            return []
        fewer = sparsity.with_at_most(math.floor(count), sparsity.sized)
        more = replace(sparsity, min_nonzeros=[*sparsity.min_nonzeros, MinNonzeros(sparsity.sized, math.ceil(count))])
        return [self.child(self.choices, self.bound, None, half) for half in (fewer, more)]

    def _entries(self, indicators: Array) -> Array:
        return np.flatnonzero(indicators[self._problem.sparsity.indicator_of])

    def _new_diagonal(self) -> Diagonal | None:
        objective, nlp = self._relaxation.objective, self._problem.nlp
        if not isinstance(objective, QuadraticObjective):
            return None
        columns = self._entries(self.choices == OPEN)
        others = np.setdiff1d(np.flatnonzero(nlp.lower < nlp.upper), self._entries(self.choices <= OFF))
        self._relaxation.work.count_diagonal_step(len(columns) + len(others))
        shares = None if self._hints is None else self._hints.diagonal_shares
        earlier = [] if shares is None or len(shares) != len(self.d) else [shares * objective.hessian.diagonal()]
        diagonal = Diagonal(objective.hessian, columns, others, [*earlier, self.d])
        return diagonal if diagonal.exists else None

    def round(self) -> None:
        """Solves one relaxation, and takes one step in d."""
        self._begin()
        relaxation, incumbent, diagonal = self._relaxation, self._incumbent, self._diagonal
        d = self.d if diagonal is None else diagonal.d
        self._check_convexity(d)
        start = self.start or relaxation.start_at(
            self._problem.nlp.clip(0 * d) if incumbent.best is None else incumbent.best.x
        )
        relaxed = relaxation.solve(
            self.choices, d, start, cutoff=incumbent.cutoff, accuracy=incumbent.allowed_gap / 10, steps=_STEPS
        )
        is_first = self.start is None
        self.start, self._on = relaxed.start, relaxed.on
        gain = relaxed.bound - self._own_bound
        if gain > 0:
            self._own_bound, self.d = relaxed.bound, d
            if self._hints is not None and isinstance(relaxation.objective, QuadraticObjective):
                self._hints.diagonal_shares = d * inverse_or_one(relaxation.objective.hessian.diagonal())
        self.bound = max(self.bound, relaxed.bound)
        if self.bound < incumbent.cutoff:
            incumbent.relaxed = Guess(relaxed.x, np.zeros(self._problem.nlp.rows), relaxed.on > 0)
            self._pruning.round(relaxed)
        gap = incumbent.cutoff - self.bound
        if is_first and gap == np.inf:
            return  # d is chosen by the gap, and a heuristic may find a solution before the next round
        self._idle = 0 if gain > _LEAST_GAIN * gap else self._idle + 1
        self.is_finished = diagonal is None or not 0 < gap < np.inf or self._idle >= _ROUNDS_WITHOUT_GAIN
        if gap > 0:
            self.choices = self._pruning.with_forced_choices(self.choices, relaxed, relaxation.domain)
        if diagonal is not None and not self.is_finished:
            self._step_in_d(diagonal, relaxed, gap)
        if self.is_finished:
            self._diagonal = None  # its matrices would add up over many roots

    def _check_convexity(self, d: Array) -> None:
        """Checks that the objective minus sum(d * x**2) is convex, however d was found. Every bound needs that."""
        objective, nlp = self._relaxation.objective, self._problem.nlp
        if isinstance(objective, QuadraticObjective) and (d > self._ridge).any():
            columns = np.setdiff1d(nlp.movable, self._entries(self.choices == OFF))
            if not objective.is_convex_without(d, columns):
                raise NumericalFailure("the objective is not convex without the diagonal that was chosen")

    def _step_in_d(self, diagonal: Diagonal, relaxed: Relaxed, gap: float) -> None:
        if len(self._entries(self.choices == OPEN)) < _SHRUNK * len(diagonal.columns):
            self._hints = None  # a d for fewer entries would not fit the next solve's root
            self._diagonal, self._idle = self._new_diagonal(), -_ROUNDS_WITHOUT_GAIN
            if self._diagonal is None:
                return
            diagonal = self._diagonal
        on, slopes = relaxed.on[self._problem.sparsity.indicator_of], np.zeros(len(relaxed.x))
        slopes[: len(on)] = np.where(on > 0, relaxed.x[: len(on)] ** 2 * (1 / on - 1), 0.0)
        self._slopes = _MEMORY * self._slopes + (1 - _MEMORY) * slopes if len(self._slopes) else slopes
        self._barrier = min(_BARRIER_DECAY * self._barrier, _BARRIER * gap / len(diagonal.columns))
        self._relaxation.work.count_diagonal_step(len(diagonal.columns))
        diagonal.step(self._slopes, self._barrier)
