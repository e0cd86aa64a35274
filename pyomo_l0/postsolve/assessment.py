"""How good a point's support is: its gap, what each nonzero is worth, and a better support nearby."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..certificates.judge import Examination
from ..errors import NUMERICAL_FAILURES
from ..frontend.compiler.model import CompiledModel
from ..frontend.forms import MixedIntegerForm
from ..modeling.counted import label
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.problem import Solution
from ..results.certificate import Certificate
from ..results.terms import Replacement
from ..solver.subproblems.neighbours import examine_neighbours
from ..solver.subproblems.refit import Diverged, Refitter
from .integer_neighbours import with_integer_neighbours
from .solved import Solved
from .terms import key_of, name_of_a_replacement

_MOST_GAIN_OF_POLISH = 1e-6  # the most that a polish can gain, relative to the objective and rho


def with_bound(certificate: Certificate, compiled: CompiledModel, bound: float | None, remark: str) -> Certificate:
    """Adds a scaled bound to the certificate. A bound that the polish has slightly undercut is moved along."""
    if bound is None or certificate.objective is None:
        return replace(certificate, about_bound=remark or "no method gave one")
    sign, objective = compiled.view.sign, certificate.objective
    distance = float(sign * (objective - compiled.user_objective(bound)))
    if distance < -_MOST_GAIN_OF_POLISH * (abs(objective) + compiled.scales.objective):
        return replace(certificate, about_bound="the one that was computed contradicts this point")
    distance = max(distance, 0.0)
    gap = distance / (abs(objective) or compiled.scales.objective)
    return replace(certificate, bound=objective - sign * distance, gap=gap, about_bound=remark)


def _members(compiled: CompiledModel, indicator: int) -> list[Any]:
    places = np.flatnonzero(compiled.problem.sparsity.indicator_of == indicator)
    return [compiled.view.counted.entries[at] for at in places.tolist()]


def _key(compiled: CompiledModel, indicator: int) -> str:
    return key_of(_members(compiled, indicator))


def with_neighbours(
    certificate: Certificate,
    solved: Solved,
    solution: Solution,
    clock: Clock,
    examine: Callable[[Array], Examination],
    work: float,
    with_swaps: bool = False,
) -> Certificate:
    """Adds what each nonzero is worth, and any better neighbour that `examine` accepts on the user's model."""
    form, compiled = solved.form, solved.form.compiled
    problem = compiled.problem
    refitter = Refitter(problem, solved.structure, clock)
    is_optimal = solved.run.is_closed and not any(best.clearly_beats(solution) for best in solved.run.solutions[:1])
    if isinstance(form, MixedIntegerForm):
        return with_integer_neighbours(certificate, form, refitter, solution, is_optimal)
    is_one_weighted_term = len(compiled.view.counted.terms) == 1 and problem.sparsity.cost.all()
    if is_optimal and problem.nlp.is_flat and is_one_weighted_term:  # the least count is proven, so no nonzero can go
        needed = np.flatnonzero((solution.state != 0) & problem.movable).tolist()
        return replace(certificate, worth=dict.fromkeys(_key(compiled, indicator) for indicator in needed), left_out={})
    try:
        nearby = examine_neighbours(refitter, solution, work, with_swaps=with_swaps, own_costs=form.costs_of_binaries)
    except (Diverged, *NUMERICAL_FAILURES):
        return certificate
    scale = compiled.scales.objective

    def replacement(indicator: int, loss: float) -> Replacement:
        return Replacement(name_of_a_replacement(_members(compiled, indicator)), float(scale * loss))

    certificate = replace(
        certificate,
        worth={
            _key(compiled, indicator): None if loss is None else float(scale * max(loss, 0.0))
            for indicator, loss in nearby.worth.items()
        },
        left_out={_key(compiled, indicator): float(scale * gain) for indicator, gain in nearby.left_out.items()},
        replacements={_key(compiled, indicator): replacement(*swap) for indicator, swap in nearby.replacements.items()},
    )
    if nearby.better is None or certificate.objective is None:
        return certificate
    examination, sign = examine(nearby.better.x), compiled.view.sign
    given = examination.given
    value = given.point.values[0] + given.user_model.sparsity.cost @ given.on
    if not examination.feasible.holds or not value < sign * certificate.objective:
        return certificate
    written = given.user_model.view.counted.entries
    support = {label(written[at]): float(given.entry_values[at]) for at in np.flatnonzero(~given.zero)}
    return replace(certificate, better_support=support, better_objective=float(sign * value))
