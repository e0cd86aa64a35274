"""Removes what would stop a smooth solver: fixed variables, constant constraints and redundant equalities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array, dense
from ...numerics.definiteness import is_safely_convex
from ...numerics.least_squares import independent_rows, solve_least_squares
from ...numerics.magnitudes import row_max
from ...numerics.nlp import LEAST_ROW_SIZE, Nlp, NlpResult, Outcome
from ...numerics.tolerances import FEASIBILITY

Solver = Callable[[Nlp, NlpResult], NlpResult]
"""Solves a problem from a start, which is given like a solution so that it can carry multipliers."""

_DENSE_RANK_TEST = 300_000  # entries; a QR factorisation of more would take longer than the solve
_DEPENDENT = 1e-11  # a pivot of rows of size 1 that rounding alone can leave


def cold_start(nlp: Nlp, x: Array, multipliers: Array | None = None) -> NlpResult:
    return NlpResult(Outcome.STALLED, x, np.zeros(nlp.rows) if multipliers is None else multipliers)


def _redundant_equalities(nlp: Nlp, x: Array, candidates: Array) -> Array | None:
    """Returns the equalities among `candidates` that the others imply, or None if they contradict each other."""
    if len(candidates) < 2 or len(candidates) * nlp.tape.size > _DENSE_RANK_TEST:
        return candidates[:0]
    point = nlp.tape.at(x)
    matrix = dense(point.jacobian()[candidates + 1])
    norms = row_max(matrix)
    matrix = matrix / norms[:, None]
    missing = (nlp.row_lower - point.values[1:])[candidates] / norms
    if is_safely_convex(matrix @ matrix.T):  # the usual case, and far cheaper to see
        return candidates[:0]
    kept = independent_rows(matrix, _DEPENDENT)
    if len(kept) == len(candidates):
        return candidates[:0]
    step = solve_least_squares(matrix[kept], missing[kept], None)
    sizes = abs(matrix) @ abs(x + step) + abs(nlp.row_lower[candidates]) / norms + LEAST_ROW_SIZE
    allowed = FEASIBILITY * sizes + nlp.units.rounding[candidates].sum() / norms
    return np.delete(candidates, kept) if (abs(matrix @ step - missing) <= allowed).all() else None


def solve_reduced(solver: Solver, nlp: Nlp, start: NlpResult) -> NlpResult:
    """Runs `solver` on the presolved problem, and returns its answer for the original one."""
    x = nlp.clip(start.x)
    columns = np.flatnonzero(nlp.lower < nlp.upper)
    reduced = nlp if len(columns) == len(x) else nlp.restricted(columns, x)
    is_kept = reduced.tape.varying_outputs()[1:]
    point = reduced.tape.at(x[columns])
    excess = abs(reduced.excess(point.values))
    linear_equalities = np.flatnonzero(is_kept & (nlp.row_lower == nlp.row_upper) & ~reduced.nonlinear_rows)
    redundant = _redundant_equalities(reduced, x[columns], linear_equalities)
    allowed = FEASIBILITY * (nlp.limit_sizes(point.values) + LEAST_ROW_SIZE) + nlp.units.rounding
    if redundant is None or not (excess <= allowed)[~is_kept].all():
        return NlpResult(Outcome.INFEASIBLE, x, np.zeros(nlp.rows), detail="the constraints contradict each other")
    if not len(columns):
        return NlpResult(Outcome.CONVERGED if point.defined else Outcome.FAILED, x, np.zeros(nlp.rows))
    is_kept[redundant] = False
    rows = np.flatnonzero(is_kept)
    on_bounds = None if start.bound_multipliers is None else start.bound_multipliers[columns]
    result = solver(
        reduced if is_kept.all() else reduced.with_rows(rows),
        NlpResult(start.outcome, x[columns], start.multipliers[rows], on_bounds),
    )
    x[columns] = result.x
    multipliers, on_bounds = np.zeros(nlp.rows), np.zeros(len(x))
    multipliers[rows] = result.multipliers
    if result.bound_multipliers is not None:
        on_bounds[columns] = result.bound_multipliers
    return replace(result, x=x, multipliers=multipliers, bound_multipliers=on_bounds)
