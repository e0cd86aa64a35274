import numpy as np
import pytest
from problems import compiled_problem, nearest

from pyomo_l0.errors import NumericalFailure
from pyomo_l0.numerics.clock import Clock
from pyomo_l0.numerics.problem import Solution
from pyomo_l0.solver.subproblems import table as solver_table
from pyomo_l0.solver.subproblems.cache import RefitCache
from pyomo_l0.solver.subproblems.refit import Refitter

STATE = np.array([1, 0], dtype=np.int8)


def worth(value):
    return Solution(STATE, np.zeros(2), np.zeros(0), value, value)


def solves_made(values, is_convex):
    """When one support is asked for as often as there are values."""
    cache, left = RefitCache(2, is_convex), list(values)
    for _ in values:
        if not (cache.is_trusted and STATE in cache):
            cache.store(STATE, worth(left.pop(0)))
    return len(values) - len(left)


def test_a_convex_support_is_solved_once():
    assert solves_made([1.0] * 20, is_convex=True) == 1


def test_without_convexity_a_solution_is_trusted_after_it_has_repeated():
    assert 1 < solves_made([1.0] * 20, is_convex=False) < 20


def test_a_second_minimum_ends_the_trust_for_good():
    assert solves_made([1.0, 2.0] + [2.0] * 18, is_convex=False) == 20


@pytest.mark.parametrize(("from_afar", "is_trusted"), [(3.0, True), (1.0, False)])
def test_a_better_solution_from_far_away_ends_the_trust(from_afar, is_trusted):
    cache = RefitCache(2, is_convex=True)
    cache.store(STATE, worth(2.0))
    cache.compare(STATE, worth(from_afar))
    assert cache.is_trusted == is_trusted


def test_a_failure_is_not_remembered_as_an_infeasible_support(monkeypatch):
    failures = [NumericalFailure("once")]

    def failing_once(task):
        if failures:
            raise failures.pop()
        return solver_table.by_active_set(task)

    monkeypatch.setattr(solver_table, "SMOOTH_SOLVERS", [solver_table.SmoothSolver("only", failing_once)])
    m = nearest([3, 2])
    refitter = Refitter.of(compiled_problem(m, sparse=m.x, rho=1), Clock())
    assert refitter.cached(STATE, np.zeros(2), np.zeros(0)) is None
    assert refitter.cached(STATE, np.zeros(2), np.zeros(0)).value == pytest.approx(5)
    assert refitter.statistics.methods["only"].failures == 1
