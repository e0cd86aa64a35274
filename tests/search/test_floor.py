"""No answer is worse than the start, the smooth optimum or an l1 solution, even where the loop finds nothing."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import nearest
from scipy.optimize import linprog

import pyomo_l0 as l0
from pyomo_l0.search.improvement import Improvement
from pyomo_l0.solving import single_start


@pytest.fixture(autouse=True)
def only_the_floor(monkeypatch):
    monkeypatch.setattr(single_start._Start, "_run_loops", lambda *_: None)
    monkeypatch.setattr(Improvement, "run", lambda *_: None)


def test_the_start():
    m = nearest([3, 0.5, 0.6], initialize={0: 2.9, 1: 0, 2: 0})
    assert l0.solve(m, m.x, 1).objective == pytest.approx(1.61)


def test_the_smooth_optimum():
    m = nearest([3, -2, 1])
    m.c = pyo.Constraint(expr=m.x[0] * m.x[1] <= -6)
    assert l0.solve(m, m.x, 0.5).objective == pytest.approx(1.5)


def test_the_l1_solution_without_rows():
    m = nearest([3, -2, 0.1, -0.2], initialize=1)
    assert l0.solve(m, m.x, 1).objective == pytest.approx(2.05)


@pytest.mark.parametrize("curved", [False, True])
def test_the_l1_solution_under_rows(curved):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(16, 25))
    sides = matrix[:, :2] @ [1, -2]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(25), initialize=1)
    m.c = pyo.Constraint(range(16), rule=lambda m, i: l0.matvec(matrix, m.x)[i] == sides[i])
    if curved:
        m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 100)
    l1 = linprog(np.ones(50), A_eq=np.c_[matrix, -matrix], b_eq=sides).x
    assert l0.solve(m, m.x, 1).nonzeros == np.count_nonzero(l1 > 1e-9) == 2


@pytest.mark.parametrize("most_for_floor_first", [10, 0])
def test_the_floor_stands_in_for_a_point_that_the_model_itself_rejects(monkeypatch, most_for_floor_first):
    def run_off(improvement, solution):
        improvement.best = replace(solution, x=solution.x + 1e3, value=-1e9)

    monkeypatch.undo()  # the loop and the search run here
    monkeypatch.setattr(single_start, "_FLOOR_FIRST_IF_HARD", most_for_floor_first)
    monkeypatch.setattr(Improvement, "_search", run_off)
    monkeypatch.setattr("pyomo_l0.search.refit.Refitter.finished", lambda _, solution: solution)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.5)
    m.f = pyo.Objective(expr=(m.x - 2) ** 2)
    m.wave = pyo.Constraint(expr=pyo.exp(-(m.x**2)) >= 0.1)
    result = l0.solve(m, m.x, 0.1)
    assert result.status == "solved" and m.x.value == pytest.approx(np.sqrt(np.log(10)))
