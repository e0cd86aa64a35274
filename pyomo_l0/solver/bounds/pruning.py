"""The tree's use of the incumbent: rounding relaxations, closing nodes, and reduced-cost fixing of indicators."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...numerics.arrays import Array
from ...numerics.problem import Solution
from ..diagnosis.infeasibility import linear_part_is_infeasible
from ..incumbent import Incumbent
from ..subproblems.refit import Diverged, Refitter
from ..subproblems.rounding import within_limits
from .choices import OFF, OPEN, Domain, support_of_leaf
from .nodes import Relaxed

TREE = "branch and bound"


class Pruning:
    def __init__(self, refitter: Refitter, incumbent: Incumbent) -> None:
        self._refitter, self.incumbent = refitter, incumbent
        self.closed_bound = np.inf  # the least bound of the closed nodes
        self.nodes = 0  # solved by all trees
        self.open_bytes = 0  # the memory of their open nodes
        self._rounded: set[int] = set()

    def close(self, bound: float) -> None:
        self.closed_bound = min(self.closed_bound, bound)

    def round(self, relaxed: Relaxed) -> None:
        """Refits on the indicators that the relaxation has mostly on, and offers that solution."""
        refitter, problem = self._refitter, self._refitter.problem
        is_wanted = (relaxed.on >= 0.5) | ((relaxed.on > 0) & (problem.sparsity.cost == 0) & ~problem.sparsity.sized)
        on = within_limits(problem, is_wanted, relaxed.on + problem.magnitudes(relaxed.x))
        support = problem.state_of(on, relaxed.x)
        if (key := hash(support.tobytes())) not in self._rounded:
            self._rounded.add(key)
            with suppress(Diverged):  # as with a loss that has no minimum
                self.incumbent.offer(refitter.quick(support, relaxed.x, np.zeros(problem.nlp.rows)), TREE)
        if problem.nlp.nonlinear_rows.any():  # a refit fails at the apex of a cone, where an LP's solution can lie
            self.incumbent.offer_point(np.clip(relaxed.x, *problem.bounds(support)), TREE)

    def solve_leaf(self, choices: Array, x: Array) -> Solution | None:
        """Refits a node in which every indicator is decided, and offers and returns that solution."""
        refitter, solution = self._refitter, None
        with suppress(Diverged):
            solution = refitter.accurate(support_of_leaf(choices), x, np.zeros(refitter.nlp.rows))
        self.incumbent.offer(solution, TREE)
        return solution

    def is_leaf_infeasible(self, choices: Array) -> bool:
        problem = self._refitter.problem
        nlp = problem.nlp.within(*problem.bounds(support_of_leaf(choices)))
        return linear_part_is_infeasible(nlp, self._refitter.clock)

    def with_forced_choices(self, choices: Array, relaxed: Relaxed, domain: Domain) -> Array:
        """Returns the choices, with each indicator fixed whose other choice would lift the bound to the cutoff."""
        bound, reduced_costs = relaxed.bound, relaxed.reduced_costs
        forced = (choices == OPEN) & (bound + abs(reduced_costs) >= self.incumbent.cutoff) & np.isfinite(bound)
        forced &= (reduced_costs > 0) | ~domain.two_sided
        if not forced.any():
            return choices
        self.close(bound + float(abs(reduced_costs[forced]).min()))
        return np.where(forced, np.where(reduced_costs > 0, OFF, domain.on_choice), choices).astype(np.int8)
