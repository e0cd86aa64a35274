"""A bound is never above the optimum, and a proof reaches it."""

import numpy as np
import pytest
from enumerated import Enumerated

import pyomo_l0 as l0
from pyomo_l0.bounds import envelope, root, tree
from pyomo_l0.bounds.bounding import Bounding
from pyomo_l0.compiler.model import compile_model
from pyomo_l0.modeling.term import Term
from pyomo_l0.modeling.view import view_of
from pyomo_l0.numerics import limits
from pyomo_l0.numerics.clock import Clock
from pyomo_l0.search.incumbent import Incumbent
from pyomo_l0.search.refit import Refitter


def bounds_along_the_way(problem, work):
    """From no point at all, as a minimum in the model's units."""
    with np.errstate(all="ignore"):
        compiled, seen = compile_model(view_of(problem.model(), Term())), []
        refitter = Refitter.of(compiled.problem, Clock())
        Bounding(refitter, Incumbent(refitter, 1e-7)).run(work, lambda _nodes, _value, bound: seen.append(bound))
        return [problem.sense * compiled.user_objective(bound) for bound in seen]


@pytest.mark.parametrize("seed", range(0, 60, 3))
def test_against_enumeration(seed, monkeypatch):
    problem = Enumerated(seed)
    optimum = problem.optimum()
    highest = optimum + 1e-9 * (abs(optimum) + problem.unit)
    result = l0.solve(problem.model(), prove=True)
    assert problem.sense * result.bound <= highest
    assert problem.sense * result.objective == pytest.approx(optimum, rel=2e-6)
    assert result.gap <= 1e-6
    assert bounds_along_the_way(problem, 1e5)[-1] == pytest.approx(optimum, rel=1e-5)

    monkeypatch.setattr(limits, "RELAXATION_HESSIAN_ORDER", 0 if problem.ridge else 1500)
    monkeypatch.setattr(tree, "_STEPS", 1)
    monkeypatch.setattr(root, "_STEPS", 1)
    assert max(bounds_along_the_way(problem, 300)) <= highest

    try_qp, random = envelope.try_qp, np.random.default_rng(seed)

    def sloppy(*arguments, **settings):
        answer = try_qp(*arguments, **settings)
        return answer and tuple(part * random.normal(1, 0.1, len(part)) for part in answer)

    monkeypatch.setattr(envelope, "try_qp", sloppy)
    assert max(bounds_along_the_way(problem, 300)) <= highest


def test_a_full_memory_changes_the_order_and_not_the_bound(monkeypatch):
    problem = Enumerated(12)
    monkeypatch.setattr(tree, "MOST_BYTES", 1500)
    seen = bounds_along_the_way(problem, 1e5)
    assert max(seen) == seen[-1] == pytest.approx(problem.optimum(), rel=1e-6)


@pytest.mark.parametrize("seed", [3, 18, 21])
def test_leaves_close_without_any_help_from_the_relaxation(seed, monkeypatch):
    problem = Enumerated(seed)
    monkeypatch.setattr(envelope, "try_qp", lambda *_, **__: None)
    seen = bounds_along_the_way(problem, 1e5)
    assert max(seen) == seen[-1] == pytest.approx(problem.optimum(), rel=1e-6)
