"""What is ordinary in process models gets a verdict: units that are off, flows of nothing, and no objective."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import judged

import pyomo_l0 as l0


@pytest.mark.parametrize("duty", [0.0, 1e-17])
def test_a_heat_exchanger_that_is_off_is_no_plateau(duty):
    """Its area is duty / dT, so the temperature difference has no effect. It is no function that levels off."""
    found = judged(
        [duty, 30, 100],
        lambda x: 150 * x[0] / x[1] - x[2],
        lambda x: [x[0] + x[2] == 100],
        bounds={0: (None, None), 1: (10, 80), 2: (0, 100)},
        zero_tolerance=0,
    )
    assert found.s_stationary.holds


def test_a_quotient_that_levels_off_is_still_noticed():
    assert not judged([1e200], lambda x: 1 / x[0], bounds=(1, 1e201)).certified


def test_a_flow_that_is_only_rounding_gives_its_composition_no_slope():
    m = pyo.ConcreteModel()
    m.flow, m.rest = pyo.Var(initialize=3e-16), pyo.Var(bounds=(0, 1), initialize=1)
    m.fraction, m.z = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(initialize=0)
    m.balance = pyo.Constraint(expr=m.flow + m.rest == 1)
    m.cost = pyo.Objective(expr=m.flow * m.fraction - m.rest + m.z**2)
    assert l0.certify(m, m.z, 1).s_stationary.holds


def test_saturated_terms_that_cancel_leave_no_doubt():
    assert judged(
        [50, 50], lambda x: pyo.exp(-x[0]) - pyo.exp(-x[1]) + x[0] - x[1], lambda x: [x[0] == x[1]]
    ).s_stationary.holds


def test_rows_that_are_only_nearly_active_get_no_multipliers():
    """The tangents of a circle, so close together that the neighbours of the optimal vertex are within 1e-6."""
    angles = math.pi / 4 + 4e-4 * np.arange(-5.5, 6)
    vertex = [math.sqrt(0.5) / math.cos(2e-4)] * 2
    found = judged(
        vertex, lambda x: -x[0] - x[1], lambda x: [math.cos(a) * x[0] + math.sin(a) * x[1] <= 1 for a in angles]
    )
    assert [name for name, multiplier in found.multipliers.items() if multiplier] == ["c[6]", "c[7]"]


def flash_with_unmeasured_properties(seed):
    """A chain of properties hangs on each measured variable. Their multipliers are zero, but for rounding."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.flow = pyo.Var(range(3), initialize=1)
    m.property = pyo.Var(range(3), range(4), initialize=1)
    m.bias = pyo.Var(initialize=0)
    m.rows = pyo.ConstraintList()
    m.rows.add(m.flow[0] == m.flow[1] + m.flow[2])
    for i, k in m.property:
        source = m.property[i, k - 1] if k else m.flow[i] + m.flow[(i + 1) % 3]
        m.rows.add(m.property[i, k] == pyo.log(1 + source) + random.uniform(1, 2) / (1 + source))
    m.f = pyo.Objective(expr=sum((m.flow[i] - reading) ** 2 for i, reading in enumerate([5, 2, 2])) + m.bias**2)
    return m


@pytest.mark.parametrize("seed", range(3))
def test_multipliers_that_are_only_rounding_do_not_hide_a_clear_curvature(seed):
    m = flash_with_unmeasured_properties(seed)
    assert l0.solve(m, m.bias, 1).certificate.conclusion == "strict local minimum"


def test_without_an_objective_a_feasible_point_is_a_local_minimum():
    m = pyo.ConcreteModel()
    m.duty, m.flow = pyo.Var(bounds=(50, 400), initialize=100), pyo.Var(bounds=(0.95, 1.05), initialize=1)
    m.plant = pyo.Constraint(expr=1 - pyo.exp(-m.duty / 100 / m.flow) >= 0.75)
    m.wear = pyo.Var(initialize=0)
    m.curve = pyo.Constraint(expr=m.wear == pyo.sin(m.duty / 100))
    m.changes = l0.L0Penalty([m.duty - 100, m.flow - 1], rho=1)
    assert l0.certify(m).conclusion == "infeasible"
    found = l0.solve(m).certificate
    assert (found.conclusion, found.certified, found.nonzeros) == ("local minimum (constant objective)", True, 1)


@pytest.mark.parametrize("area", [0, 1.4e-11])
def test_an_infinite_slope_holds_a_unit_that_is_switched_off(area):
    m = pyo.ConcreteModel()
    m.area, m.bought = pyo.Var(bounds=(0, None), initialize=area), pyo.Var(bounds=(0, None), initialize=2 - area)
    m.z = pyo.Var(initialize=0)
    m.demand = pyo.Constraint(expr=m.area + m.bought == 2)
    m.cost = pyo.Objective(expr=10 * m.area**0.6 + 3 * m.bought + m.z)
    assert l0.certify(m, m.z, 1).conclusion == "strict local minimum"
    m.cost.expr -= 20 * m.area**0.6
    assert not l0.certify(m, m.z, 1).certified


def test_an_infinite_slope_proves_no_minimum_beside_an_irregular_constraint():
    """Along gain = area**(1 / 8), the gain outweighs the cost."""
    m = pyo.ConcreteModel()
    m.area, m.gain, m.z = pyo.Var(bounds=(0, None), initialize=0), pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.limit = pyo.Constraint(expr=m.gain**8 <= m.area)
    m.cost = pyo.Objective(expr=m.area**0.6 + m.z - m.gain**4)
    assert "minimum" not in l0.certify(m, m.z, 1).conclusion
