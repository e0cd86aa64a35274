"""The table of primal heuristics. A solve runs those that apply, stage by stage and in this order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum

from ...numerics import limits
from ...numerics.problem import Solution
from ..state import SolveState
from ..subproblems.refit import Refitter
from . import (
    baselines,
    beam,
    earlier_supports,
    feasibility_search,
    flips,
    linear_search,
    penalty_method,
    repair,
    restarts,
    shifts,
    tabu,
)
from . import lagrangian_search as lagrangian_search
from .gram import has_gram_form


class Stage(Enum):
    START = "the user's start, and the supports of earlier solves"
    METHOD = "the paper's method, which runs even with search=False"
    FROM_THE_ROOT = "from the solution of a root node that has run without waiting for an incumbent"
    REPAIR = "while a first solution is lacking"
    CONSTRUCT = "after the root node, or before it while a first solution is lacking"
    IMPROVE = "from the incumbent"
    REFUTE = "from a library's optimum of a nonconvex problem, before its bound is accepted"


@dataclass(frozen=True)
class Heuristic:
    """`run` yields candidates for the incumbent. It is stopped at a yield once the gap is closed or the time is up."""

    name: str
    stage: Stage
    run: Callable[[SolveState], Iterator[Solution | None]]
    applies: Callable[[Refitter], bool] = lambda _: True
    repeats: bool = False  # whether it runs again after another heuristic has improved the incumbent


def _may_depend_on_scales(model: Refitter) -> bool:
    return not model.structure.is_convex and model.structure.hessian_entries <= limits.HESSIAN_FOR_UNSCALED_IPOPT


def _is_combinatorial(model: Refitter) -> bool:
    return model.sparsity.is_combinatorial


def _is_nonlinear_and_combinatorial(model: Refitter) -> bool:
    return not model.structure.is_linear and model.sparsity.is_combinatorial


def _is_linear(model: Refitter) -> bool:
    return model.structure.is_linear


def _only_counts(model: Refitter) -> bool:
    """Returns whether a nonlinear problem can gain nothing from a move but one nonzero fewer."""
    costs = model.sparsity.cost
    return not model.structure.is_linear and model.structure.has_constant_objective and costs.min() == costs.max()


def _has_move_scores(model: Refitter) -> bool:
    return not model.structure.is_linear and not _only_counts(model)


def _is_small_and_nonconvex(model: Refitter) -> bool:
    return not model.structure.is_convex and model.structure.is_small and not model.structure.has_costly_refits


def _is_large_and_nonconvex(model: Refitter) -> bool:
    return not model.structure.is_convex and not _is_small_and_nonconvex(model)


def _is_nonconvex_with_integers(model: Refitter) -> bool:
    return model.problem.integers is not None and not model.structure.is_linear and not model.structure.is_convex


def _continuous(
    name: str,
    stage: Stage,
    run: Callable[[SolveState], Iterator[Solution | None]],
    applies: Callable[[Refitter], bool] = lambda _: True,
    repeats: bool = False,
) -> Heuristic:
    """Returns a heuristic that moves the support alone, and so applies to no problem with integer variables."""
    return Heuristic(name, stage, run, lambda model: model.problem.integers is None and applies(model), repeats)


HEURISTICS = (
    _continuous("start", Stage.START, baselines.given_start),
    _continuous("earlier supports", Stage.START, earlier_supports.earlier_supports),
    _continuous("penalty loop", Stage.METHOD, penalty_method.penalty_method),
    _continuous(
        "Lagrangian search", Stage.FROM_THE_ROOT, lagrangian_search.lagrangian_search, lagrangian_search.has_convex_rows
    ),
    _continuous("least violation", Stage.REPAIR, repair.least_violation, _is_nonlinear_and_combinatorial),
    _continuous("support from HiGHS", Stage.REPAIR, repair.support_from_highs, _is_combinatorial),
    _continuous("unscaled IPOPT", Stage.CONSTRUCT, baselines.unscaled_ipopt, _may_depend_on_scales),
    _continuous("smooth optimum", Stage.CONSTRUCT, baselines.smooth_optimum),
    _continuous("l1", Stage.CONSTRUCT, baselines.l1_solution),
    _continuous("random points", Stage.CONSTRUCT, restarts.random_points, _is_small_and_nonconvex),
    _continuous("beam search", Stage.IMPROVE, beam.beam_search, has_gram_form),
    _continuous("tabu search", Stage.IMPROVE, tabu.tabu_search, _has_move_scores, repeats=True),
    _continuous("linear search", Stage.IMPROVE, linear_search.linear_search, _is_linear, repeats=True),
    _continuous("shifts", Stage.IMPROVE, shifts.shifts, shifts.has_differences, repeats=True),
    _continuous("greedy drops", Stage.IMPROVE, feasibility_search.greedy_drops, _only_counts, repeats=True),
    _continuous("restarts", Stage.IMPROVE, restarts.restarts, restarts.has_several_basins),
    _continuous("flat variables", Stage.IMPROVE, restarts.flat_variables, _is_large_and_nonconvex),
    _continuous("other minima", Stage.IMPROVE, restarts.other_minima, _is_small_and_nonconvex),
    Heuristic("flips", Stage.REFUTE, flips.flips, _is_nonconvex_with_integers),
)


def heuristics_for(refitter: Refitter) -> list[Heuristic]:
    return [heuristic for heuristic in HEURISTICS if heuristic.applies(refitter)]
