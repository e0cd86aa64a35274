"""An L0Penalty means the same after Pyomo's transformations, or is refused by name."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.version
import pytest
from problems import STORED, nearest, values
from pyomo.core.expr import replace_expressions
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct, Disjunction

import pyomo_l0 as l0

SCALING = pyo.TransformationFactory("core.scale_model")
AGGREGATION = pyo.TransformationFactory("contrib.aggregate_vars")


def with_factors(m, *pairs):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in pairs:
        m.scaling_factor[component] = factor
    return m


def named_changes(m):
    m.change = pyo.Expression(m.x.index_set(), initialize={i: m.x[i] - c for i, c in enumerate([2.5, 0, 0.5, 0])})
    return l0.L0Penalty(m.change, rho=1)


# Each optimum is that of |x - (3, -2, 0.6, 0.1)|^2 with the term.
TERMS = {
    "variables": (lambda m: l0.L0Penalty(m.x, rho=1), 2.37),
    "slice": (lambda m: l0.L0Penalty(m.x[:], rho=1), 2.37),
    "changes": (lambda m: l0.L0Penalty([m.x[0] - 2.5, m.x[1], m.x[2] - 0.5, m.x[3]], rho=1), 1.27),
    "named": (named_changes, 1.27),
    "matvec": (lambda m: l0.L0Penalty(l0.matvec([[0, 0, 1, -1], [1, 1, 0, 0]], m.x), rho=0.2), 0.325),
    "sizes": (lambda m: l0.L0Penalty(m.x, min_size=1), 0.17),
    "weights": (lambda m: l0.L0Penalty(m.x, rho=1, weights={0: 1, 1: 5, 2: 0.1, 3: 1}), 5.11),
    "groups": (lambda m: l0.L0Penalty(groups=[[m.x[0], m.x[3]], [m.x[1], m.x[2]]], rho=5), 9.36),
}


@pytest.mark.parametrize("rename", [True, False])
@pytest.mark.parametrize("term", TERMS)
def test_scaling_keeps_the_term(term, rename):
    m, (build, optimum) = nearest([3, -2, 0.6, 0.1], bounds=(-5, 5)), TERMS[term]
    m.sparsity = build(m)
    with_factors(m, (m.x[0], 10), (m.x[1], 0.01), (m.x[2], -4), (m.f, 50), (m.sparsity.guard, 3))
    scaled = SCALING.create_using(m, rename=rename)
    for copy in (scaled, scaled.clone(), pickle.loads(pickle.dumps(scaled))):
        assert l0.solve(copy).objective == pytest.approx(50 * optimum)
    assert l0.solve(m).objective == pytest.approx(optimum)


def test_a_scaled_solution_goes_back_with_its_duals():
    m = nearest([3, 0.5])
    m.cap, m.dual = pyo.Constraint(expr=m.x[0] <= 2), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    scaled = SCALING.create_using(with_factors(m, (m.x, 10), (m.f, 100)))
    assert [entry.name for entry in l0.solve(scaled).support] == ["scaled_x[0]"]
    SCALING.propagate_solution(scaled, m)
    assert [*values(m.x), m.dual[m.cap]] == pytest.approx([2, 0, -2])


def test_a_penalty_added_after_scaling_is_in_the_scaled_units():
    m = nearest([3, 0.5])
    SCALING.apply_to(with_factors(m, (m.f, 100)), rename=False)
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    assert l0.solve(m).objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("settings", "optimum"), [({"rho": 0.4}, 0.9), ({"rho": 0.2}, 0.6), ({"max_nonzeros": 2}, 0.5)]
)
def test_merged_variables_count_one_each(settings, optimum):
    m = nearest([0.5, 0.5, 3], bounds=(-5, 5))
    m.same = pyo.Constraint(expr=m.x[0] == m.x[1])
    m.sparsity = l0.L0Penalty(m.x, **settings)
    AGGREGATION.apply_to(m)
    assert l0.solve(m, prove=True).objective == pytest.approx(optimum)


def test_aggregation_reaches_into_a_data_matrix():
    m = nearest([0, 0, 0])
    m.f.expr = sum((row - target) ** 2 for row, target in zip(l0.matvec(np.eye(3), m.x), [1, 3, 0.5], strict=True))
    m.f.expr += l0.quadratic_form(np.diag([1, 1, 0]), m.x)
    m.same = pyo.Constraint(expr=m.x[0] == m.x[1])
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    merged = AGGREGATION.create_using(m)
    assert l0.solve(merged).objective == pytest.approx(6 + 0.25 + 2)
    AGGREGATION.update_variables(merged)
    assert values(merged.x) == pytest.approx([1, 1, 0])
    assert l0.solve(SCALING.create_using(with_factors(merged, (merged.f, 2)))).objective == pytest.approx(16.5)


def substitute(m, variable, replacement):
    for part in m.component_data_objects((pyo.Constraint, pyo.Objective)):
        part.set_value(replace_expressions(part.expr, {id(variable): replacement}))


def test_a_variable_that_is_eliminated_is_counted_as_what_replaced_it():
    m = nearest([0.5, 2.5])
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    substitute(m, m.x[0], 3 - m.x[1])
    assert l0.solve(m).objective == pytest.approx(1.5)
    assert m.x[1].value == pytest.approx(3)


def test_points_that_a_discretisation_adds_are_counted_and_scaled():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t)
    m.sparsity = l0.L0Penalty(m.u, min_size=0.8)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    m.f = pyo.Objective(expr=sum((m.u[t] - t) ** 2 for t in m.t))
    assert l0.solve(SCALING.create_using(with_factors(m, (m.u, 10)))).objective == pytest.approx(0.09)


@pytest.mark.parametrize(
    "name", ["contrib.propagate_fixed_vars", "contrib.detect_fixed_vars", "contrib.induced_linearity", "gdp.bilinear"]
)
def test_transformations_that_substitute_nothing(name):
    m = nearest([3, 0.5])
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    assert l0.solve(pyo.TransformationFactory(name).create_using(m)).objective == pytest.approx(1.25)


def scaled_twice(m):
    SCALING.apply_to(with_factors(m, (m.f, 100)), rename=False)
    del m.scaling_factor
    SCALING.apply_to(m, rename=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (scaled_twice, "more than once"),
        (lambda m: SCALING.apply_to(with_factors(m, (m.f, -1))), "must be positive"),
        (lambda m: substitute(m, m.x[0], 2.0), r"x\[0\], which a transformation replaced by 2"),
        (lambda m: m.sparsity.del_component("guard"), "lost its guard"),
    ],
)
def test_what_cannot_be_followed_is_refused(change, message):
    m = nearest([3, 0.5])
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    change(m)
    with pytest.raises(l0.ModelError, match=f"sparsity .*{message}"):
        l0.solve(m)


def test_a_slice_whose_component_is_renamed_is_refused():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2], rule=lambda b, _: b.add_component("x", pyo.Var()))
    m.sparsity = l0.L0Penalty(m.b[:].x, rho=1)
    with pytest.raises(l0.ModelError, match="rename=False"):
        SCALING.create_using(m)


def test_a_penalty_that_a_transformation_moves_out_of_its_block_is_refused():
    m = nearest([3, 0.5], bounds=(-5, 5))
    m.on, m.off = Disjunct(), Disjunct()
    m.on.sparsity = l0.L0Penalty(m.x, rho=1)
    m.either = Disjunction(expr=[m.on, m.off])
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=10)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    with pytest.raises(l0.ModelError, match="L0Penalty"):
        l0.solve(m, m.x, 1)


@pytest.mark.skipif(pyomo.version.version_info < (6, 11), reason="Pyomo cannot read a later Pyomo's pickles")
def test_a_model_pickled_by_the_first_release_can_be_scaled():
    m = pickle.loads((STORED / "model-1.pickle").read_bytes())
    objective = next(m.component_data_objects(pyo.Objective))
    scaled = SCALING.create_using(with_factors(m, (m.x, 10), (objective, 2)))
    assert l0.solve(scaled).objective == pytest.approx(9)
