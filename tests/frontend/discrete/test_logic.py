"""Disjunctions, logical constraints, SOS constraints, Piecewise and complementarity."""

import io
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import nearest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_l0 as l0


def outline(m):
    kinds = (pyo.Block, Disjunct)
    return [(c.name, c.ctype, getattr(c, "active", None), len(c)) for c in m.component_objects(descend_into=kinds)]


def two_boxes(bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=bounds)
    m.either = Disjunction(expr=[[m.x[0] <= 1, m.x[1] == 2], [m.x[0] >= 4, (m.x[1] - 5) ** 2 <= 1]])
    m.f = pyo.Objective(expr=(m.x[0] - 3) ** 2 + (m.x[1] - 3.5) ** 2)
    return m


@pytest.mark.parametrize("bounds", [(-10, 10), (None, None)])
def test_a_disjunction_needs_no_bounds_and_leaves_the_model_as_it_was(bounds):
    m = two_boxes(bounds)
    before = outline(m)
    result = l0.solve(m)
    assert result.objective == pytest.approx(1.25) and result.certificate.certified and outline(m) == before
    assert [d.indicator_var.value for d in m.either.disjuncts] == [False, True]
    assert [d.binary_indicator_var.value for d in m.either.disjuncts] == [0, 1]
    assert l0.certify(m).certified and l0.certify(two_boxes(bounds), point=result).certified


def test_certify_checks_the_chosen_disjunct():
    m = two_boxes((-10, 10))
    m.x.set_values({0: 4, 1: 4})
    with pytest.raises(l0.ModelError, match=r"no value for .*indicator_var"):
        l0.certify(m)
    m.either.disjuncts[0].indicator_var.value, m.either.disjuncts[1].indicator_var.value = True, False
    assert l0.certify(m).conclusion == "infeasible"


def test_nested_disjunctions_and_a_deactivated_disjunct():
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(bounds=(0, 10)), Disjunct(range(3))
    m.d[0].low, m.d[1].high, m.d[2].exact = (pyo.Constraint(expr=e) for e in (m.x <= 1, m.x >= 3, m.x == 5))
    m.d[1].inner = Disjunction(expr=[[m.x <= 3.5], [m.x >= 9]])
    m.choice, m.f = Disjunction(expr=list(m.d.values())), pyo.Objective(expr=(m.x - 5) ** 2)
    m.d[2].deactivate()
    assert l0.solve(m).objective == pytest.approx(2.25)
    m.d[1].indicator_var.fix(False)
    assert l0.solve(m).objective == pytest.approx(16)
    assert [d.indicator_var.value for d in m.d[1].inner.disjuncts] == [False, False]


def random_proposition(random, atoms, depth):
    if not depth:
        return atoms[random.integers(len(atoms))]
    a, b, c = (random_proposition(random, atoms, random.integers(depth)) for _ in range(3))
    count = int(random.integers(4))
    kinds = [pyo.lnot(a), pyo.land(a, b, c), pyo.lor(a, b), pyo.implies(a, b), pyo.equivalent(a, b), pyo.xor(a, b)]
    kinds += [kind(count, a, b, c) for kind in (pyo.atleast, pyo.atmost, pyo.exactly)]
    return kinds[random.integers(len(kinds))]


@pytest.mark.parametrize("seed", range(30))
def test_random_propositions_against_their_truth_tables(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.z, m.b = pyo.Var(range(3), bounds=(0, 1)), pyo.Var(range(3), within=pyo.Binary), pyo.BooleanVar(range(4))
    for i in m.z:
        m.b[i].associate_binary_var(m.z[i])
    m.rule = pyo.LogicalConstraint(range(2), rule=lambda m, _: random_proposition(random, list(m.b.values()), 3))
    gains, values = random.uniform(0, 2, 3), []
    m.f = pyo.Objective(expr=-sum(gains[i] * m.x[i] for i in m.x))
    for truths in product([False, True], repeat=4):
        m.b.set_values(dict(enumerate(truths)))
        values += [(1 - gains) @ truths[:3]] * all(pyo.value(rule.expr) for rule in m.rule.values())
    result = l0.solve(m, m.x, 1, indicators=m.z)
    if not values:
        assert result.status == "infeasible"
        return
    assert result.objective == pytest.approx(min(values), abs=1e-9)
    assert all(pyo.value(rule.expr) for rule in m.rule.values())
    assert l0.certify(m, m.x, 1, indicators=m.z).feasible


@pytest.mark.parametrize("level, optimum", [(1, 14), (2, 13), (3, 4)])
@pytest.mark.parametrize("bounds", [(None, None), (0, 9)])
def test_sos(level, optimum, bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=bounds)
    m.sos = pyo.SOSConstraint(var=m.x, sos=level, weights={0: 1, 1: 3, 2: 2, 3: 4}, index=[0, 1, 2, 3])
    targets = [4, 3, 1, 2]  # in the order of the weights: 4, 1, 3, 2
    m.f = pyo.Objective(expr=sum((m.x[i] - t) ** 2 for i, t in enumerate(targets)))
    assert l0.solve(m).objective == pytest.approx(optimum) and l0.certify(m).certified
    m.x.set_values(dict(enumerate(targets)))
    assert "SOS" in l0.certify(m).feasible.reason


@pytest.mark.parametrize("form", ["SOS2", "CC", "DCC", "INC", "MC", "LOG", "BIGM_BIN"])
def test_piecewise_in_each_form(form):
    m = pyo.ConcreteModel()
    m.x, m.cost = pyo.Var([0, 1], bounds=(0, 8)), pyo.Var([0, 1])
    points = {"pw_pts": [0, 2, 4, 6, 8], "f_rule": [0, 8, 12, 14, 15]}
    m.curve = pyo.Piecewise([0, 1], m.cost, m.x, **points, pw_constr_type="EQ", pw_repn=form)
    m.demand, m.f = pyo.Constraint(expr=m.x[0] + m.x[1] == 9), pyo.Objective(expr=m.cost[0] + m.cost[1])
    assert l0.solve(m, m.x, 1).objective == pytest.approx(15 + 4 + 2)  # concave, so at the vertex (8, 1)


@pytest.mark.parametrize(
    "condition, optimum",
    [
        (lambda m: complements(m.x >= 0, m.y >= 0), 4),
        (lambda m: complements(m.x <= 1, m.y >= m.x), 4),
        (lambda m: complements(pyo.inequality(0, m.x, 2.5), m.y), 4.25),
        (lambda m: complements(m.y, m.x + m.y == 1), 8),
    ],
)
def test_complementarity(condition, optimum):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.pair, m.f = Complementarity(expr=condition(m)), pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 2) ** 2)
    result = l0.solve(m, m.x, 0)
    assert result.objective == pytest.approx(optimum) and l0.certify(m, m.x, 0).feasible
    m.x.value, m.y.value = 0.5, 2
    assert "pair" in l0.certify(m, m.x, 0).feasible.reason


def test_boolean_variables_are_loaded_by_each_interface():
    def model():
        m = two_boxes((-10, 10))
        m.far = pyo.BooleanVar()
        m.rule = pyo.LogicalConstraint(expr=m.far.equivalent_to(m.either.disjuncts[1].indicator_var))
        return m

    for solve in (pyo.SolverFactory("l0").solve, SolverFactory("l0").solve, lambda m: l0.path(m, m.x).load(2)):
        m = model()
        solve(m)
        assert m.far.value is True and m.either.disjuncts[0].indicator_var.value is False
    m = model()
    l0.solve(m, load_solutions=False, tee=io.StringIO())
    assert m.far.value is None and m.x[0].value is None


@pytest.mark.parametrize(
    "part, words",
    [
        (lambda m: l0.L0Penalty(m.x, 1), "inside the disjunct"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "inside the disjunct"),
        (
            lambda m: pyo.LogicalConstraint(expr=m.either.disjuncts[1].indicator_var.implies(m.x[0] >= 1)),
            "into a Disjunct",
        ),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(part, words):
    m = two_boxes((-10, 10))
    m.either.disjuncts[0].part = part(m)
    with pytest.raises(l0.ModelError, match=f"part.*{words}"):
        l0.solve(m)


@pytest.mark.parametrize(
    ("cases", "target"),
    [
        (lambda x: [[x == 0], [pyo.log(x) >= 1]], 1),
        (lambda x: [[x <= -1], [pyo.sqrt(x) >= 2]], 0),
        (lambda x: [[x <= -2], [x**1.5 >= 8]], 3),
        (lambda x: [[x == 0], [1 / x <= 0.25, x >= 0]], 1),
    ],
)
def test_a_function_need_not_be_defined_outside_its_disjunct(cases, target):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 9))
    m.either, m.f = Disjunction(expr=cases(m.x)), pyo.Objective(expr=(m.x - target) ** 2)
    assert l0.solve(m).objective == pytest.approx(1)


def test_a_ray_in_one_case_of_a_complementarity():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(0, None))
    m.c, m.f = Complementarity(expr=complements(pyo.inequality(1, m.x, 3), m.y - 1)), pyo.Objective(expr=-m.x - m.y)
    result = l0.solve(m)
    assert (result.status, result.is_proven) == ("unbounded", True)


def test_booleans_that_nothing_decides_are_loaded_later_too():
    m = two_boxes((0, 9))
    m.free = pyo.BooleanVar(range(2))
    m.always = pyo.LogicalConstraint(expr=pyo.atmost(2, m.free))
    m.solutions.load_from(pyo.SolverFactory("l0").solve(m, load_solutions=False))
    assert [boolean.value for boolean in m.free.values()] == [False, False]


def test_an_indicator_inside_a_deactivated_disjunct_is_free():
    m = two_boxes((0, 9))
    outer = m.either.disjuncts[0]
    outer.inner = Disjunction(expr=[[m.x[0] <= 0.5], [m.x[0] >= 0.7]])
    m.wanted = pyo.LogicalConstraint(expr=outer.inner.disjuncts[0].indicator_var)
    outer.deactivate()
    assert l0.solve(m).status == "solved" and outer.inner.disjuncts[0].indicator_var.value


def by_pyomo(m):
    copy = pyo.TransformationFactory("gdp.bigm").create_using(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(copy))
    return pyo.value(next(copy.component_data_objects(pyo.Objective, active=True)))


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_nested_indicator_is_free_while_its_parent_is_off(is_shared):
    m = pyo.ConcreteModel()
    m.cost, m.site = pyo.Var(bounds=(0, 50)), Disjunct(range(2))
    for site, prices in zip(m.site.values(), [(21, 17), (19, 14)], strict=True):
        site.fuel = Disjunction(expr=[[m.cost >= price] for price in prices])
    m.pick, m.least = Disjunction(expr=list(m.site.values())), pyo.Objective(expr=m.cost)
    north, south = ([one.indicator_var for one in site.fuel.disjuncts] for site in m.site.values())
    if is_shared:
        m.same = pyo.LogicalConstraint(range(2), rule=lambda _, fuel: north[fuel].equivalent_to(south[fuel]))
    assert l0.solve(m).objective == pytest.approx(by_pyomo(m)) == 14
    assert [one.value for one in north] == [False, is_shared]
    north[1].value = True
    assert l0.certify(m).certified


@pytest.mark.parametrize("is_a_part_solved", [False, True])
def test_disjuncts_are_found_through_their_disjunction(is_a_part_solved):
    m = pyo.ConcreteModel()
    m.x, m.library, m.part = pyo.Var(bounds=(0, 10)), pyo.Block(), pyo.Block()
    m.library.d = Disjunct([3, 5], rule=lambda d, least: d.add_component("c", pyo.Constraint(expr=m.x >= least)))
    m.part.choice, m.part.f = Disjunction(expr=list(m.library.d.values())), pyo.Objective(expr=m.x)
    if not is_a_part_solved:
        m.library.deactivate()
    assert l0.solve(m.part if is_a_part_solved else m, m.x, 0).objective == pytest.approx(by_pyomo(m)) == 3


@pytest.mark.parametrize(
    ("constant", "x"), [(pyo.Constraint.Feasible, 1.4), (pyo.Constraint.Infeasible, 5)], ids=["true", "false"]
)
def test_a_constant_constraint_in_a_disjunct(constant, x):
    m = nearest([1.4], bounds=(0, 10))
    m.choice = Disjunction(expr=[[constant], [m.x[0] >= 5]])
    l0.solve(m, m.x, 0.1)
    assert m.x[0].value == pytest.approx(x)


def test_a_complementarity_condition_with_a_constant_side():
    m = nearest([3.4], bounds=(0, 10))
    m.c = Complementarity(expr=complements(pyo.inequality(2, m.x[0], 5), 1))
    assert l0.solve(m, m.x, 0).objective == pytest.approx(1.4**2)


def test_a_condition_that_mpec_nl_has_rewritten_is_refused():
    m = nearest([1, 2], bounds=(0, 10))
    m.c = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    with pytest.raises(l0.ModelError, match=r"mpec\.nl has rewritten c"):
        l0.solve(m, m.x, 0.1)


@pytest.mark.parametrize("name", ["sinh", "tanh", "asinh"])
def test_a_disjunct_with_a_function_that_pyomo_cannot_bound(name):
    function, m = getattr(pyo, name), pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.either = Disjunction(expr=[[function(m.x) >= function(1.0)], [m.x <= -1.5]])
    m.f = pyo.Objective(expr=m.x**2)
    assert l0.solve(m).objective == pytest.approx(1)
