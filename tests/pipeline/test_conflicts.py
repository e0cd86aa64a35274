"""An infeasible result names rows and bounds that conflict."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_l0 as l0


def plant(domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 4), within=domain)
    m.harmless = pyo.Constraint(expr=m.x[0] - m.x[2] <= 10)
    return m


def test_rows_and_bounds_are_named_with_the_way_on():
    m = plant()
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 7)
    m.cap = pyo.Constraint(expr=m.x[1] <= 2)
    result = l0.solve(m, m.x, rho=1)
    assert result.conflict == ["need", "cap", "upper bound of x[0]"]
    assert "need, cap, upper bound of x[0]" in result.message and "sparse=" in result.message
    assert l0.Result.from_dict(result.to_dict()).conflict == result.conflict
    assert "need, cap" in l0.path(m, m.x).message


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_conflict_is_infeasible_and_needs_every_row(seed):
    random = np.random.default_rng(seed)
    matrix, right = random.normal(size=(30, 4)), random.normal(size=30) - 1
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    rows = l0.matvec(matrix, m.x)
    m.rows = pyo.Constraint(range(30), rule=lambda m, i: rows[i] <= right[i])
    named = [m.find_component(name).index() for name in l0.solve(m, m.x, rho=1).conflict]

    def is_feasible(kept):
        return linprog(np.zeros(4), matrix[kept], right[kept], bounds=(None, None)).status == 0

    assert not is_feasible(named)
    assert all(is_feasible([row for row in named if row != dropped]) for dropped in named)


def test_rows_that_conflict_with_a_count():
    m = plant()
    m.need = pyo.Constraint(expr=sum(m.x.values()) >= 7)
    result = l0.solve(m, m.x, max_nonzeros=1)
    assert result.conflict == ["need"] and "counts" in result.message


def test_rows_that_conflict_in_whole_numbers():
    m = plant(pyo.Integers)
    m.odd = pyo.Constraint(expr=2 * m.x[0] + 2 * m.x[1] == 3)
    assert l0.solve(m, m.x, rho=1).conflict == ["odd"]


@pytest.mark.parametrize("factor", [1, 1e4])
def test_nonlinear_rows_that_conflict(factor):
    m = plant()
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    m.far = pyo.Constraint(expr=factor * (m.x[0] + m.x[1]) >= 3 * factor)
    m.wide = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 100)
    result = l0.solve(m, m.x, rho=1)
    assert result.status == "infeasible" and sorted(result.conflict) == ["disc", "far"]
