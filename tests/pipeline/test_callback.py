"""`callback=` sees each iterate of the penalty loop."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import EVERY_ENGINE, many_rows, nearest, values
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_l0 as l0


def watched(solve, m, **options):
    seen = []
    return solve(m, callback=lambda *arguments: seen.append(arguments), **options), seen


@pytest.mark.parametrize("options", EVERY_ENGINE)
def test_each_iterate_minimises_the_penalised_problem_in_y(options):
    """For the quadratic p, the best y is max(0, sqrt(2 rho) - alpha * |x|)."""
    m = nearest([30, -12, 1])
    result, seen = watched(l0.solve, m, sparse=m.x, rho=50, alpha0=0.2, beta=2, search=False, **options)
    assert [iteration for iteration, _, _ in seen] == result.history and len(seen) > 2
    for iteration, x, y in seen:
        assert list(x) == ["x[0]", "x[1]", "x[2]"]
        assert y == pytest.approx(np.maximum(0, 10 - iteration.alpha * np.abs(list(x.values()))), abs=0.05)
    assert list(seen[-1][1].values()) == pytest.approx([30, -12, 0], abs=1e-3)


@pytest.mark.parametrize("solve", [l0.solve, l0.path, pyo.SolverFactory("l0").solve, SolverFactory("l0").solve])
def test_a_callback_makes_the_loop_run_where_the_tree_would_have_ended_the_solve(solve):
    m = nearest([3, 0.1])
    assert watched(solve, m, sparse=m.x, rho=1)[1]


def test_only_the_users_own_variables_are_named():
    m = nearest([3, 0.1])
    m.cap = pyo.Constraint(expr=m.x[0] <= 1)
    m.f.expr += abs(m.x[1] - 1)
    _, seen = watched(l0.solve, m, sparse=[m.cap, m.x[0] + m.x[1]], rho=1)
    assert sorted(seen[0][1]) == ["x[0]", "x[1]"] and seen[0][2].shape == (2,)


def test_the_iterates_of_starts_in_other_processes_arrive():
    m = nearest([3, 0.1])
    with ProcessPoolExecutor(1) as pool:
        _, seen = watched(l0.solve, m, sparse=m.x, rho=1, starts=3, search=False, beta=3, executor=pool)
    assert [iteration.iteration for iteration, _, _ in seen].count(1) == 3


def test_the_loop_on_arrays_gives_a_y_for_each_row():
    result, seen = watched(l0.solve, many_rows())
    _, x, y = seen[-1]
    assert [iteration for iteration, _, _ in seen] == result.history and list(x) == ["x[0]", "x[1]"]
    assert y.shape == (20_001,) and (y.min(), y.max()) == (0, pytest.approx(0.02**0.5))


def test_an_error_in_the_callback_reaches_the_caller_and_changes_nothing():
    m = nearest([3, 0.1], initialize=7)
    with pytest.raises(ZeroDivisionError):
        l0.solve(m, m.x, 1, callback=lambda *_: 1 / 0)
    assert values(m.x) == [7, 7]
    with pytest.raises(l0.ModelError, match="callback must be a function"):
        l0.solve(m, m.x, 1, callback=True)


def test_stop_iteration_reaches_the_caller_as_it_is():
    m = nearest([3, 0.1])
    with pytest.raises(StopIteration):
        l0.solve(m, m.x, 1, search=False, callback=lambda *_: next(iter(())))
