import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import nearest, needs_pounce, needs_scip, pounce, snapshot, values

import pyomo_l0 as l0

PENALTIES = ["quadratic", "parabola", "absolute", "huber", l0.Huber(0.05), lambda y, rho: rho * (y - 1) ** 4]


def transform(name, model, **options):
    return pyo.TransformationFactory(f"l0.{name}").apply_to(model, **options)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("name", ["exact_penalty", "complementarity"])
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([0.0, 0.0, 0.3, -1.5, 2.0]), min_size=3, max_size=3), st.floats(0.01, 50))
def test_a_reformulation_has_the_value_of_the_l0_problem(penalty, name, point, rho):
    m = nearest([1, 2, 3], initialize=dict(enumerate(point)))
    m.sparsity = l0.L0Penalty(m.x, rho=rho, weights=[1, 2, 1])
    expected = pyo.value(m.f) + rho * np.dot([1, 2, 1], np.array(point) != 0)
    transform(name, m, penalty=penalty)
    block = m.l0_reformulation
    for i in np.flatnonzero(point):
        block.y[i].value = 0.0
    assert pyo.value(block.complementarity) == 0
    assert pyo.value(block.objective) == pytest.approx(expected)
    for i in np.flatnonzero(np.array(point) == 0):
        block.y[i].value *= 0.9
        assert pyo.value(block.objective) > expected


def test_alpha_is_mutable_and_the_transformation_can_be_undone():
    m = nearest([1, 2], bounds=(0, 5), initialize=1.0)
    m.sparsity = l0.L0Penalty(m.x, rho=2)
    before = snapshot(m)
    token = transform("exact_penalty", m, alpha=1)
    assert pyo.value(m.l0_reformulation.objective) == pytest.approx(1 + 4)
    m.l0_reformulation.alpha = 10
    assert pyo.value(m.l0_reformulation.objective) == pytest.approx(1 + 40)
    transform("exact_penalty", m, reverse=token)
    assert snapshot(m) == before


@needs_pounce
@pytest.mark.parametrize(
    ("name", "options"),
    [("exact_penalty", {"alpha": 1.5}), ("complementarity", {}), ("complementarity", {"form": "ref"})],
)
def test_an_ordinary_solver_takes_the_transformed_model(name, options):
    m = nearest([3, 0.01], bounds=(0, None), initialize={0: 3, 1: 0})
    clone = pyo.TransformationFactory(f"l0.{name}").create_using(m, sparse=m.x, rho=0.5, **options)
    pounce().solve(clone)
    assert values(clone.x) == pytest.approx([3, 0], abs=1e-3)
    assert pyo.value(clone.l0_reformulation.objective) == pytest.approx(0.5, abs=1e-3)
    assert m.component("l0_reformulation") is None


@pytest.mark.parametrize(
    "route",
    [
        "nl",
        "lp",
        "gms",
        "bar",
        pytest.param("scip_direct", marks=needs_scip),
        pytest.param("pounce", marks=needs_pounce),
    ],
)
def test_an_ordinary_solver_refuses_an_untransformed_penalty(route, tmp_path):
    m = nearest([1, 2], bounds=(0, 5))
    m.sparsity = l0.L0Penalty(m.x, rho=2)
    with pytest.raises(Exception, match=r"L0Penalty|sparsity\.guard"):
        if route in ("pounce", "scip_direct"):
            (pounce() if route == "pounce" else pyo.SolverFactory(route)).solve(m)
        else:
            m.write(str(tmp_path / f"model.{route}"))


@pytest.mark.parametrize(
    ("penalty", "broken"),
    [
        (lambda y, rho: (y - 1) ** 2, "P.2"),
        (lambda y, rho: rho * y**2, "P.1"),
        (lambda y, rho: rho * (y**2 - 1) ** 2, "P.1"),
        (l0.Huber(5), "epsilon"),
        ("cubic", "must be one of"),
    ],
)
def test_a_bad_p_is_refused(penalty, broken):
    m = nearest([1, 2])
    before = snapshot(m)
    with pytest.raises(l0.ModelError, match=broken):
        transform("exact_penalty", m, sparse=m.x, rho=0.5, penalty=penalty)
    assert snapshot(m) == before


def test_a_users_p_solves():
    def catenary(y, rho):
        return rho * (pyo.cosh(y - 1) - 1) / (math.cosh(1) - 1)

    m = nearest([3, 0.05])
    l0.solve(m, sparse=m.x, rho=0.5, search=False, penalty=catenary)
    assert values(m.x) == [pytest.approx(3), 0.0]


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_a_model_counts_its_own_variables(copy):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    m.rho = pyo.Param(initialize=1, mutable=True)
    m.f = pyo.Objective(expr=sum((row - b) ** 2 for row, b in zip(l0.matvec(np.eye(2), m.x), (3, 0.5), strict=True)))
    m.sparsity = l0.L0Penalty(m.x[:], rho=m.rho)
    twin = copy(m)
    twin.rho = 0.1
    assert (l0.solve(twin).nonzeros, values(m.x)) == (2, [None, None])
    assert l0.solve(m).nonzeros == 1


def named_inside(expression):
    pending, found = [expression], []
    while pending:
        node = pending.pop()
        if getattr(node, "is_named_expression_type", bool)():
            found.append(node)
        else:
            pending += getattr(node, "args", ())
    return found


@pytest.mark.parametrize("penalty", PENALTIES[:4])
@pytest.mark.parametrize(("name", "options"), [("exact_penalty", {}), ("complementarity", {}), ("mixed_integer", None)])
def test_no_named_expression_of_ours_holds_another(name, options, penalty):
    """The AMPL solver library, which the ipopt executable reads models with, can drop those from a gradient."""
    m = nearest([1, 2, 3, 4], bounds=(-5, 5))
    m.f.expr += l0.quadratic_form(np.eye(4), m.x)
    m.change = pyo.Expression(expr=m.x[3] - 1)
    m.few = l0.L0Penalty([m.x[0], m.change], rho=1, max_nonzeros=1, min_size=0.1)
    m.together = l0.L0Penalty(groups=[[m.x[1], m.x[2]]], rho=2)
    transform(name, m, **({} if options is None else {"penalty": penalty}))
    used = m.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
    named = [node for component in used for node in named_inside(component.expr)]
    assert named and not [inner for node in named for inner in named_inside(node.args[0])]
