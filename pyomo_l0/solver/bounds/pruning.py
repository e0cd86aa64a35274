"""What the tree does with the incumbent: it rounds relaxations, closes nodes, and fixes indicators by their margins."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Solution
from ..diagnosis.infeasibility import linear_part_is_infeasible
from ..incumbent import Incumbent
from ..subproblems.refit import Diverged, Refitter
from ..subproblems.rounding import within_limits
from .choices import OFF, OPEN, Domain, state_of_leaf
from .nodes import Relaxed

TREE = "branch and bound"


class Pruning:
    def __init__(self, refitter: Refitter, incumbent: Incumbent) -> None:
        self._refitter, self.incumbent = refitter, incumbent
        self.closed_bound = np.inf  # the least bound of the closed nodes
        self.nodes = self.open_bytes = 0  # that all trees have solved, and that their open nodes take
        self._rounded: set[int] = set()

    def close(self, bound: float) -> None:
        self.closed_bound = min(self.closed_bound, bound)

    def round(self, relaxed: Relaxed) -> None:
        """Refits on the indicators that the relaxation has mostly on, and offers that solution."""
        refitter, problem = self._refitter, self._refitter.problem
        is_wanted = (relaxed.on >= 0.5) | ((relaxed.on > 0) & (problem.sparsity.cost == 0) & ~problem.sparsity.sized)
        on = within_limits(problem, is_wanted, relaxed.on + problem.magnitudes(relaxed.x))
        state = problem.state_of(on, relaxed.x)
        if (key := hash(state.tobytes())) not in self._rounded:
            self._rounded.add(key)
            with suppress(Diverged):  # a loss that only levels off
                self.incumbent.offer(refitter.quick(state, relaxed.x, np.zeros(problem.nlp.rows)), TREE)
        if problem.nlp.nonlinear_rows.any():  # a refit fails at the apex of a cone, which a vertex can reach exactly
            self.incumbent.offer_point(np.clip(relaxed.x, *problem.bounds(state)), TREE)

    def solve_leaf(self, choices: Array, x: Array) -> Solution | None:
        """Refits a node in which every indicator is decided, and offers and returns that solution."""
        refitter, solution = self._refitter, None
        with suppress(Diverged):
            solution = refitter.accurate(state_of_leaf(choices), x, np.zeros(refitter.nlp.rows))
        self.incumbent.offer(solution, TREE)
        return solution

    def is_leaf_infeasible(self, choices: Array) -> bool:
        problem = self._refitter.problem
        return linear_part_is_infeasible(
            problem.nlp.within(*problem.bounds(state_of_leaf(choices))), self._refitter.clock
        )

    def with_forced_choices(self, choices: Array, relaxed: Relaxed, domain: Domain) -> Array:
        """Returns the choices, with each indicator fixed whose other choice would lift the bound to the cutoff."""
        bound, margins = relaxed.bound, relaxed.margins
        forced = (choices == OPEN) & (bound + abs(margins) >= self.incumbent.cutoff) & np.isfinite(bound)
        forced &= (margins > 0) | ~domain.two_sided
        if not forced.any():
            return choices
        self.close(bound + float(abs(margins[forced]).min()))
        return np.where(forced, np.where(margins > 0, OFF, domain.way_on), choices).astype(np.int8)
