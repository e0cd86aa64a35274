"""The best support of a linear problem when only some indicators may change, by HiGHS within a limit on its nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...backends.highs import Highs, LinearProgram
from ...numerics.arrays import Array, max_abs
from ...numerics.nlp import Outcome
from ...numerics.problem import Solution
from ..subproblems.support_program import SupportProgram, implied_bounds, linear_program_of
from .local_search import LocalSearch

_BEYOND_SEEN = 10.0  # an M is at most this many times the largest magnitude that any indicator has had
_TINY_SHARE = 1e-3  # of that magnitude. A smaller indicator could be nonzero at a binary near 0, and gets a smaller M
_BOX = 1e3  # times the largest value, for every variable: HiGHS can only presolve safely where none is free
_AGREEMENT = 1e-6  # between the program's value and the refit's, if no entry is nonzero while its binary is off
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-7,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-6,
    # The search supplies a good point, and the programs are too small for these to pay.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
}


@dataclass(frozen=True)
class Explored:
    """The result of the search in one neighbourhood."""

    solution: Solution | None
    is_complete: bool  # whether no better support is left in the neighbourhood


def _big_m_bounds(search: LocalSearch, rows: LinearProgram) -> tuple[Array, Array]:
    """Returns the variables' implied bounds, cut down to a multiple of the magnitudes seen so far."""
    bottom, top = implied_bounds(rows.matrix, rows.row_lower, rows.row_upper, rows.lower, rows.upper)
    seen = search.largest_seen[search.sparsity.indicator_of]
    largest = seen.max() or 1.0
    big_m = _BEYOND_SEEN * np.where((seen > 0) & (seen < _TINY_SHARE * largest), _BEYOND_SEEN * seen, largest)
    most = np.full(len(top), np.inf)
    most[: len(seen)] = np.maximum(big_m, _BEYOND_SEEN * search.sparsity.min_size)
    return np.maximum(bottom, -most), np.minimum(top, most)


def explored(search: LocalSearch, solution: Solution, is_open: Array, nodes: int) -> Explored:
    """Returns the best solution that HiGHS finds when only the indicators in `is_open` may change."""
    refitter, nlp, on = search.refitter, search.problem.nlp, solution.state != 0
    lower, upper = refitter.problem.bounds(solution.state)
    supports = SupportProgram(search.problem, is_open=is_open, on=on)
    lower[supports.entries], upper[supports.entries] = nlp.lower[supports.entries], nlp.upper[supports.entries]
    box = _BOX * max(1.0, max_abs(solution.x))
    lower, upper = np.maximum(lower, -box), np.minimum(upper, box)
    rows = replace(linear_program_of(nlp), lower=lower, upper=upper)
    program = supports.program(rows, _big_m_bounds(search, rows), search.sparsity.cost)
    highs = Highs(program, refitter.clock, _OPTIONS | {"mip_max_nodes": nodes})
    start = supports.with_binaries(solution.x)
    highs.suggest(start)
    result = highs.solve()
    used = np.flatnonzero(program.lower < program.upper)
    refitter.work.count_mixed_integer(program.matrix[:, used].nnz, len(used), result.iterations)
    is_complete = result.outcome is Outcome.CONVERGED
    if result.x is None or (gain := program.cost @ (start - result.x)) < -_AGREEMENT:
        return Explored(None, False)
    x, chosen = result.x[: len(lower)], supports.support(result.x)
    better = search.vertex_on(refitter.problem.state_of(chosen, x), x)
    if better is None:  # an entry is nonzero although its binary is off
        better = search.vertex_on(refitter.problem.state_of(chosen | (search.problem.magnitudes(x) > 0), x), x)
    as_promised = better is not None and better.value <= solution.value - gain + _AGREEMENT * (1 + abs(solution.value))
    return Explored(better, is_complete and as_promised)
