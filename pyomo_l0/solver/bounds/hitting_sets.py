"""A bound without a big M, for linear constraints and a constant objective: the cheapest hitting set of the cores.

A hitting set has an indicator from every known core. Either it has a solution, which is then optimal, or it misses a
further core.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...backends.highs import Highs, LinearProgram
from ...numerics.arrays import Array
from ...numerics.nlp import Outcome
from ..state import SolveState
from ..subproblems.work import Work
from .bound_tightening import entries_beyond, propagated_bounds
from .choices import OFF, ON, first_choices
from .cores import CoreFinder
from .method import BoundMethod, Obstacle, Timing, is_for_the_named_library, is_too_large, nodes_within

_LARGEST_M = 1e4  # a larger M lets entries be nonzero within a binary's tolerance
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
}


class HittingSets(BoundMethod):
    name, is_exclusive = "hitting sets", True

    def __init__(self, solve: SolveState) -> None:
        super().__init__(solve)
        refitter = solve.refitter
        self._work, self._clock, self._incumbent = Work(), refitter.clock, solve.incumbent
        self._refitter, self._sparsity = replace(refitter, work=self._work), refitter.sparsity
        self._finder = CoreFinder(refitter.problem, self._work, refitter.clock)
        self._choices, self._random = first_choices(refitter.problem), np.random.default_rng(0)
        self._cores: list[Array] = []
        self._cheapest = self._choices >= ON
        self._frequencies = np.zeros(self._sparsity.indicators)
        self._obstacle: Obstacle | None = None

    @classmethod
    def create(cls, solve: SolveState, timing: Timing) -> BoundMethod | None:
        structure, problem = solve.structure, solve.problem
        only_counts = structure.is_linear and structure.has_constant_objective and not problem.sparsity.min_size.any()
        if not only_counts or is_too_large(solve, timing) or is_for_the_named_library(solve, timing):
            return None
        if cls in solve.bound_methods:
            return cls.shared(solve)
        bounds = propagated_bounds(solve.refitter, solve.settings.known_bounds(), solve.incumbent.value)
        return cls.shared(solve) if len(entries_beyond(problem, bounds, _LARGEST_M)) else None

    @property
    def obstacle(self) -> Obstacle | None:
        return self._obstacle

    def run(self, work: float) -> None:
        while not self._is_over(work):
            known = len(self._cores)
            self._complete(self._cheapest.copy(), work)
            if self._incumbent.is_closed or self._clock.expired:
                return
            if len(self._cores) == known and self._incumbent.dual_bound > -np.inf:
                self._obstacle = Obstacle("the constraints on one support could be neither met nor proven to conflict")
                return
            self._solve_exactly(work)
            self.report_for(work)(len(self._cores), self._incumbent.value, self._incumbent.dual_bound)

    def _is_over(self, work: float) -> bool:
        return self._work.spent > work or self.solve.is_over or self._obstacle is not None

    def _best_member(self, core: Array) -> int:
        """Returns a member of the core that is cheap, and that is in many other cores."""
        members = np.flatnonzero(core)
        merits = self._frequencies[members] * self._random.uniform(0.5, 1, len(members))
        return int(members[np.argmax(merits / (self._sparsity.cost[members] + np.finfo(float).eps))])

    def _complete(self, on: Array, work: float) -> None:
        """Adds a member of each new core to `on` until that support has a solution, and offers the solution."""
        while (core := self._finder.core_outside(on)) is not None:
            self._cores.append(core)
            self._frequencies += core
            if core.any():  # this bound alone often proves that one nonzero is optimal
                self._incumbent.offer_bound(float(self._sparsity.cost[core].min()))
            if not core.any() or self._is_over(work):
                return
            on[self._best_member(core)] = True
        problem = self._refitter.problem
        support = problem.state_of(on, problem.start)
        self._incumbent.offer(self._refitter.accurate(support, problem.start, np.zeros(problem.nlp.rows)), self.name)

    def _solve_exactly(self, work: float) -> None:
        """Finds the cheapest hitting set of the known cores by HiGHS, and offers its cost as a bound."""
        cardinality, incumbent = self._sparsity.rows, self._incumbent
        cores = sparse.csr_array(np.reshape(self._cores, (len(self._cores), len(self._choices))), dtype=float)
        program = LinearProgram(
            cost=self._sparsity.cost,
            matrix=sparse.vstack([cores, sparse.csr_array(cardinality.matrix)], format="csr"),
            row_lower=np.append(np.ones(len(self._cores)), np.full(len(cardinality.most), -np.inf)),
            row_upper=np.append(np.full(len(self._cores), np.inf), cardinality.most),
            lower=1.0 * (self._choices >= ON),
            upper=1.0 * (self._choices != OFF),
            integer=np.ones(len(self._choices), dtype=bool),
        )
        nodes = nodes_within(work - self._work.spent, program)
        highs = Highs(program, self._clock, _OPTIONS | ({} if nodes is None else {"mip_max_nodes": nodes}))
        if incumbent.best is not None:
            highs.suggest(1.0 * (incumbent.best.state != 0))
        result = highs.solve()
        self._work.count_hitting_set(cores.nnz, result.iterations)
        if result.outcome is Outcome.INFEASIBLE:
            incumbent.offer_bound(np.inf)
        elif result.outcome is Outcome.FAILED:
            self._obstacle = Obstacle("HiGHS failed on a hitting set")
        else:
            incumbent.offer_bound(result.bound)
        if result.x is not None:
            self._cheapest = result.x > 0.5
