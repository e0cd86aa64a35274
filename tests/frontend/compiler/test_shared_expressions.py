"""A recursion that uses each step twice has 2**60 paths, so any walk that follows them all never ends."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_l0 as l0
from pyomo_l0.frontend.compiler.expression_reader import Reader

HOURS, KEPT = 60, 0.98


def battery(is_named=True, **inflow):
    """Returns the model, and the last level. One inflow of 4 in the last hour is the best way to reach 4."""
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(HOURS), bounds=(0, 5), initialize=0, **inflow)
    m.level, level = pyo.Expression(range(HOURS)), 0
    for hour in range(HOURS):
        level = level - (1 - KEPT) * level + m.u[hour] if is_named else KEPT / 2 * level + level * KEPT / 2 + m.u[hour]
        m.level[hour] = level
        level = m.level[hour] if is_named else level
    m.f = pyo.Objective(expr=sum(m.u.values()))
    return m, level


@pytest.mark.parametrize("is_named", [True, False])
def test_solve_and_certify(is_named):
    m, level = battery(is_named)
    m.full = pyo.Constraint(expr=level >= 8)
    assert l0.solve(m, m.u, 1).objective == pytest.approx(2 + 5 + 3 / KEPT)
    assert l0.certify(m, m.u, 1).multipliers["full"] == pytest.approx(1 / KEPT)


@pytest.mark.parametrize("spelling", ["kink", "disjunction", "counted change", "counted constraint", "exponent"])
def test_other_uses(spelling):
    m, level = battery()
    counted = [m.u]
    if spelling == "kink":
        m.f.expr += 9 * abs(level - 4)
    elif spelling == "disjunction":
        m.choice = Disjunction(expr=[[level >= 4], [level >= 6]])
    elif spelling == "exponent":
        m.full = pyo.Constraint(expr=2**level >= 16)
    else:
        m.full = pyo.Constraint(expr=level >= 4)
        counted.append(level - 4 if spelling == "counted change" else m.full)
    weights = [1] * HOURS + [9] * (len(counted) - 1)
    assert l0.solve(m, counted, 1, weights=weights).objective == pytest.approx(5)


@pytest.mark.parametrize("name", ["exact_penalty", "complementarity", "mixed_integer"])
def test_the_transformations(name):
    m, level = battery(units=pyo.units.kg) if name == "complementarity" else battery()
    m.f.expr += level
    pyo.TransformationFactory(f"l0.{name}").apply_to(m, sparse=[m.u, 2 * level], rho=1)
    assert len(m.l0_reformulation.component("z" if name == "mixed_integer" else "y")) == HOURS + 1


def test_the_factors_of_a_recursion():
    m, level = battery()
    form = Reader(list(m.u.values())).form(level, "level")
    assert np.bincount(form.symbols, form.factors) == pytest.approx(KEPT ** np.arange(HOURS)[::-1])
    assert len(form.symbols) == HOURS


def test_a_chain_keeps_no_form_for_each_link():
    _model, level = battery()
    reader = Reader([])
    reader.form(level, "level")
    assert sum(len(form.symbols) for _, form in reader._known.values()) == HOURS
