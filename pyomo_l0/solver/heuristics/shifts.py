"""Moves a counted difference to its neighbour in a sequence, as a control move is made one step earlier or later."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...numerics.problem import Problem, Solution
from ..state import SolveState
from ..subproblems.refit import Refitter
from ..subproblems.work import search_budget


def neighbouring_differences(problem: Problem) -> dict[int, list[int]]:
    """Returns the neighbours of each entry that equals a difference of two variables: those that share a variable."""
    nlp, entries = problem.nlp, problem.entries
    rows = nlp.equalities[~nlp.nonlinear_rows[nlp.equalities]]
    if not len(rows) or 0 not in nlp.tape.outputs.parts or problem.sparsity.has_groups:
        return {}
    matrix = sparse.csr_array(nlp.tape.outputs.parts[0][rows + 1])
    matrix.eliminate_zeros()
    matrix.sort_indices()
    sharing: dict[int, list[int]] = defaultdict(list)
    for row in np.flatnonzero(np.isin(np.diff(matrix.indptr), (2, 3))).tolist():
        entry, *others = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
        if entry < entries <= others[0]:
            for variable in others:
                sharing[variable].append(entry)
    neighbours: dict[int, list[int]] = defaultdict(list)
    for first, second in (pair for pair in sharing.values() if len(pair) == 2):
        neighbours[first].append(second)
        neighbours[second].append(first)
    return dict(neighbours)


def has_differences(refitter: Refitter) -> bool:
    return not refitter.structure.has_constant_objective and bool(neighbouring_differences(refitter.problem))


def shifts(solve: SolveState) -> Iterator[Solution]:
    """Shifts each nonzero by one place, and starts over after each gain."""
    refitter, problem, best = solve.refitter, solve.problem, solve.best
    neighbours, indicator_of = neighbouring_differences(problem), problem.sparsity.indicator_of
    last_work = refitter.work.spent + search_budget(problem.nlp.tape)

    def shifted_from(solution: Solution) -> Iterator[Solution | None]:
        for entry in np.flatnonzero(solution.x[: problem.entries]).tolist():
            for neighbour in neighbours.get(entry, ()):
                on, x = solution.state != 0, solution.x.copy()
                if on[indicator_of[neighbour]] or refitter.work.spent > last_work or refitter.clock.expired:
                    continue
                on[indicator_of[entry]], on[indicator_of[neighbour]] = False, True
                x[neighbour] = x[entry]
                if problem.sparsity.allows(state := problem.state_of(on, x)):
                    yield refitter.cached(state, x, solution.multipliers)

    while better := next((other for other in shifted_from(best) if other and other.clearly_beats(best)), None):
        best = better
        yield best
