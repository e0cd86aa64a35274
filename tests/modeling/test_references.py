"""Entries of a Reference or of a slice through blocks go by its keys, and not by their own index."""

import pyomo.environ as pyo
import pytest
from problems import values

import pyomo_l0 as l0


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.tank = pyo.Block([1, 2, 3], rule=lambda tank, _: tank.add_component("flow", pyo.Var([1, 2], bounds=(-5, 5))))
    m.first = pyo.Reference(m.tank[:].flow[1])
    m.f = pyo.Objective(expr=sum((flow - 2) ** 2 for flow in m.first.values()))
    return m


@pytest.fixture(params=["Reference", "slice", "slice in a list"])
def flows(request, m):
    return {"Reference": m.first, "slice": m.tank[:].flow[1], "slice in a list": [m.tank[:].flow[1]]}[request.param]


def test_weights_and_the_results_indices(m, flows):
    result = l0.solve(m, flows, 1, weights={1: 10, 2: 1, 3: 1})
    assert values(m.first) == pytest.approx([0, 2, 2])
    assert [term.indices for term in result.terms.values()] == [[2, 3]]


def test_min_size(m, flows):
    l0.solve(m, flows, min_size={1: 1, 2: 3, 3: 3})
    assert values(m.first) == pytest.approx([2, 3, 3])


def test_min_size_in_a_group(m, flows):
    l0.solve(m, groups=[flows], rho=0.1, min_size={1: 1, 2: 3, 3: 3})
    assert values(m.first) == pytest.approx([2, 3, 3])


@pytest.mark.parametrize("as_slice", [False, True])
def test_indicators(m, flows, as_slice):
    m.on = pyo.Var([3, 2, 1], within=pyo.Binary)
    m.only_the_third = pyo.Constraint(expr=m.on[1] + m.on[2] == 0)
    l0.solve(m, flows, indicators=m.on[:] if as_slice else m.on)
    assert values(m.first) == pytest.approx([0, 0, 2])


def test_a_missing_key_is_not_replaced_by_the_own_index(m, flows):
    with pytest.raises(l0.ModelError, match=r"no value for tank\[3\].flow\[1\]"):
        l0.solve(m, flows, 1, weights={1: 1, 2: 1})


def test_a_part_of_one_variable_also_goes_by_its_full_index():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], [1, 2])
    m.f = pyo.Objective(expr=sum((x - 2) ** 2 for x in m.x.values()))
    for part in (m.x[:, 1], pyo.Reference(m.x[:, 1])):
        l0.solve(m, part, 1, weights={(1, 1): 10, (2, 1): 1})
        assert (m.x[1, 1].value, m.x[2, 1].value) == pytest.approx((0, 2))
