"""Pyomo's physical units in our arguments, components and transformations."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent

import pyomo_l0 as l0

pytest.importorskip("pint")
u = pyo.units


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), units=u.kg, bounds=lambda _, i: (-4 * i, 4))
    m.f = pyo.Objective(expr=(m.x[0] - 1 * u.kg) ** 2 + (m.x[1] - 0.4 * u.kg) ** 2)
    return m


@pytest.mark.parametrize("as_param", [False, True])
def test_a_min_size_is_converted(m, as_param):
    m.least = pyo.Param(range(2), initialize=500, units=u.g, mutable=True)
    l0.solve(m, m.x, min_size=m.least if as_param else 500 * u.g)
    assert (m.x[0].value, m.x[1].value) == pytest.approx((1, 0.5))


def test_rho_is_converted(m):
    assert l0.solve(m, m.x, rho=5e5 * u.g**2).objective == pytest.approx(0.5 + 0.16)


def test_units_of_another_kind_are_refused(m):
    with pytest.raises(l0.ModelError, match="min_size is in m, which cannot be converted to kg"):
        l0.solve(m, m.x, min_size=1 * u.m)


def test_the_checker_takes_our_components(m):
    m.count = l0.L0Penalty(m.x, rho=1)
    m.soft = pyo.Constraint(expr=l0.softplus(m.x[0] / u.kg) <= 4)
    m.rows = l0.MatrixConstraint(np.ones((2, 2)), m.x, lower=[0, 1], upper=3)
    m.form = pyo.Constraint(expr=l0.quadratic_form(np.eye(2), m.x) <= 9 * u.kg**2)
    assert_units_consistent(m)


@pytest.mark.parametrize("counted", ["variables", "sizes", "a change", "a constraint"])
@pytest.mark.parametrize("name", ["exact_penalty", "complementarity", "mixed_integer"])
def test_a_transformation_keeps_the_units_consistent(m, name, counted):
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 2 * u.kg)
    sparse = {"a change": [m.x[0] - 2 * u.kg], "a constraint": m.need}.get(counted, m.x)
    m.count = l0.L0Penalty(sparse, rho=1, min_size=200 * u.g if counted == "sizes" else None)
    pyo.TransformationFactory(f"l0.{name}").apply_to(m)
    assert_units_consistent(m)
