"""The transformation, the recipe's loop and `certify`, with the ipopt executable at its default options."""

import pyomo.environ as pyo
import pytest
from problems import nearest, needs_ipopt
from shared.recipe_loop import run_the_recipe

import pyomo_l0 as l0

pytestmark = needs_ipopt


def free_entries():
    m = nearest([300, -120, 0.6, 0.1])
    m.count = l0.L0Penalty(m.x, rho=1)
    return m


def no_objective(**variable):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), **variable)
    m.demand = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] + m.x[2] >= 1000)
    m.count = l0.L0Penalty(m.x, rho=100)
    return m


def counted_constraints():
    m = nearest([1])
    m.need = pyo.Constraint([2, 30, 40], rule=lambda m, least: m.x[0] >= least)
    m.count = l0.L0Penalty(m.need, rho=5)
    return m


MODELS = {
    "entries of either sign": free_entries,
    "free entries that cost nothing": no_objective,
    "positive entries that cost nothing": lambda: no_objective(bounds=(0, None)),
    "bounds that are far away": lambda: no_objective(bounds=(-1e12, 1e12)),
    "violations": counted_constraints,
}


@pytest.mark.parametrize("name", MODELS)
def test_no_variable_runs_away_although_ipopt_relaxes_the_bounds(name):
    m = MODELS[name]()
    ending = run_the_recipe(m)
    assert ending["ending"] == "optimal" and abs(ending["complementarity"]) <= 1e-6
    assert max(abs(x.value) for x in m.x.values()) < 1e6


def test_the_parts_of_a_split_entry_do_not_overlap():
    m = free_entries()
    pyo.TransformationFactory("l0.exact_penalty").apply_to(m, alpha=1)
    pyo.SolverFactory("ipopt").solve(m)
    assert (m.l0_reformulation.plus[0].value, m.l0_reformulation.minus[0].value) == pytest.approx((300, 0), abs=1e-4)
