"""The solver's tape and the certificate's derivatives, against Pyomo's values and finite differences."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import needs_pounce, pounce, values
from pyomo.core.expr.calculus.derivatives import differentiate
from scipy import sparse

import pyomo_l0 as l0
from pyomo_l0.certificates.derivatives import ModelFunctions
from pyomo_l0.certificates.hessians import Hessian
from pyomo_l0.frontend.compiler.expression_reader import Reader
from pyomo_l0.frontend.compiler.graph import assemble
from pyomo_l0.modeling.term import Term
from pyomo_l0.modeling.view import view_of
from pyomo_l0.numerics.arrays import dense
from pyomo_l0.numerics.tape import Affine, Layer, Tape

BOUNDED = [pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh, l0.softplus, lambda e: -e, lambda e: e**2]
NEEDS_SMALL = [pyo.exp, pyo.tan, pyo.sinh, pyo.cosh, pyo.asin, pyo.acos, pyo.atanh, lambda e: 2**e, lambda e: e**3]
NEEDS_SMALL += [lambda e: pyo.log(1 + pyo.exp(e)), lambda e: 3 / (1 + pyo.exp(e))]
NEEDS_LARGE = [pyo.log, pyo.log10, pyo.sqrt, pyo.acosh, lambda e: e**0.6, lambda e: e**-1.5, lambda e: 1 / e]


def random_expression(m, random, depth):
    def pick(items):
        return items[random.integers(len(items))]

    x = list(m.x.values())
    if not depth:
        matrix = random.standard_normal((3, 3))
        leaves = [pick(x), 0.7 * pick(x) - pick(x) + 0.2, m.p * pick(x) * pick(x), m.held * pick(x), m.named]
        return pick([*leaves, l0.matvec(matrix, x)[1], l0.quadratic_form(sparse.csr_array(matrix), x)])
    a, b = (random_expression(m, random, depth - 1) for _ in range(2))
    return pick(
        [
            lambda: pick(BOUNDED)(a),
            lambda: pick(NEEDS_SMALL)(0.5 * pyo.sin(a)),
            lambda: pick(NEEDS_LARGE)(2 + a**2),
            lambda: a * b,
            lambda: a - 2 * b + a * a,
            lambda: a / (2 + pyo.cos(b)),
            lambda: (2 + pyo.sin(a)) ** pyo.cos(b),
        ]
    )()


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]).T


def in_sparse_storage(tape):
    """Such a tape is differentiated by the lists of its chain rule."""

    def stored(affine):
        return Affine({source: sparse.csr_array(matrix) for source, matrix in affine.parts.items()}, affine.offset)

    layers = [Layer(layer.operation, [stored(argument) for argument in layer.arguments]) for layer in tape.layers]
    return Tape(tape.size, layers, stored(tape.outputs))


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_random_expressions(seed):
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x, m.held, m.p = pyo.Var(range(3)), pyo.Var(initialize=0.4), pyo.Param(initialize=1.3, mutable=True)
    m.held.fix()
    m.named = pyo.Expression(expr=m.x[0] * m.x[1] + 1)
    expressions = [random_expression(m, random, random.integers(4)) for _ in range(random.integers(1, 7))]
    m.f = pyo.Objective(expr=expressions[0])
    m.rows = pyo.Constraint(range(1, len(expressions)), rule=lambda _, i: expressions[i] <= 1)
    x, weights = random.uniform(-1, 1, 3), random.standard_normal(len(expressions))

    def by_pyomo(point):
        m.x.set_values(dict(enumerate(point)))
        return np.array([pyo.value(e) for e in expressions])

    reader = Reader(list(m.x.values()))
    tape = assemble(reader.graph, [reader.row(reader.form(e, "test")) for e in expressions])
    point, close = tape.at(x), {"rel": 1e-5, "abs": 1e-5}
    jacobian, hessian = dense(point.jacobian()), dense(point.hessian(weights))
    assert point.values == pytest.approx(by_pyomo(x))
    assert jacobian == pytest.approx(differences(by_pyomo, x), **close)
    assert hessian == pytest.approx(differences(lambda z: tape.at(z).gradient(weights), x), **close)
    assert point.hessian_diagonal(weights) == pytest.approx(hessian.diagonal())
    assert point.hessian_rows(weights, np.array([2, 0])) == pytest.approx(hessian[[2, 0]])
    assert (dense(tape.pattern().hessian(abs(weights)))[abs(hessian) > 1e-12] != 0).all()
    assert tape.selected(np.array([0])).pruned().at(x).values == pytest.approx(point.values[:1])

    if tape.layers:
        listed = in_sparse_storage(tape).at(x)
        assert dense(listed.tape.chain_rule.jacobian_places.matrix(listed.jacobian_numbers())) == pytest.approx(
            jacobian
        )
        assert listed.hessian_places() is not None
        assert dense(listed.hessian(weights)) == pytest.approx(hessian)
        assert listed.hessian_diagonal(weights) == pytest.approx(hessian.diagonal())

    functions = ModelFunctions(view_of(m, Term(m.x, 1.0)))
    apart = functions.at(np.append(x, [0.4] * (functions.size - 3)))
    assert apart.values == pytest.approx(point.values)
    assert dense(apart.jacobian()) == pytest.approx(jacobian)
    assert apart.gradient(np.arange(1.0, len(jacobian) + 1)) == pytest.approx(
        np.arange(1, len(jacobian) + 1) @ jacobian
    )
    assert dense(Hessian(apart, weights, np.arange(3)).matrix) == pytest.approx(hessian)


def test_against_pyomos_own_gradient():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize={0: 0.3, 1: 1.2, 2: 2.0})
    x = list(m.x.values())
    expression = pyo.exp(x[0] * x[1]) / x[2] + x[1] ** x[2] - pyo.sqrt(x[0]) * pyo.log(x[2]) + pyo.atan(x[0] - x[1])
    reader = Reader(x)
    tape = assemble(reader.graph, [reader.row(reader.form(expression, "test"))])
    assert tape.at(np.array(values(m.x))).gradient(np.ones(1)) == pytest.approx(differentiate(expression, wrt_list=x))


@pytest.mark.parametrize("loss", [l0.softplus, lambda t: pyo.log(1 + pyo.exp(t)), lambda t: pyo.log(pyo.exp(t) + 1)])
@pytest.mark.parametrize("engine", ["ipopt", "spg", "alm"])
def test_the_logistic_loss_does_not_overflow(loss, engine):
    m = pyo.ConcreteModel()
    m.w = pyo.Var([0, 1], bounds=(-1e4, 1e4), initialize={0: -5000, 1: 0})
    m.f = pyo.Objective(expr=loss(-m.w[0] + 0.1 * m.w[1]) + loss(-2 * m.w[0] - m.w[1]))
    assert l0.certify(m, sparse=m.w, rho=0.1).smooth_objective == pytest.approx(15000)
    assert l0.solve(m, sparse=m.w, rho=0.1, engine=engine).objective == pytest.approx(0.1)


@needs_pounce
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_another_solver_gets_a_data_matrix_expanded(storage):
    a, b = np.array([[2.0, 0], [1, 3], [0, 1]]), np.array([1.0, 2, 3])
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=0.1)
    rows = l0.matvec(storage(a), m.x)
    m.f = pyo.Objective(expr=l0.quadratic_form(storage(a.T @ a), m.x) - 2 * sum(b[i] * rows[i] for i in range(3)))
    m.row = pyo.Constraint(expr=rows[0] <= 10)
    assert not rows[0].data.expansions
    pounce().solve(m)
    assert values(m.x) == pytest.approx(np.linalg.lstsq(a, b, rcond=None)[0], abs=1e-6)


def test_a_solve_never_expands_a_data_matrix():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    rows = l0.matvec(np.triu(np.ones((3, 3))), m.x)
    m.f = pyo.Objective(expr=sum((row - 1) ** 2 for row in rows))
    m.row = pyo.Constraint(expr=rows[0] <= 5)
    assert l0.solve(m, sparse=m.x, rho=0.1).objective == pytest.approx(0.1)
    assert not rows[0].data.expansions


def test_a_long_flat_double_sum_with_a_fixed_variable():
    q, x = np.random.default_rng(0).standard_normal((12, 12)), np.arange(1.0, 13)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), initialize=dict(enumerate(x)))
    m.x[3].fix()
    m.f = pyo.Objective(expr=2 * sum(q[i, j] * m.x[i] * m.x[j] for i in m.x for j in m.x))
    point, free = ModelFunctions(view_of(m, Term(m.x, 1.0))).at(x), np.delete(np.arange(12), 3)
    assert point.values == pytest.approx([2 * x @ q @ x])
    assert dense(point.jacobian())[0, free] == pytest.approx(2 * ((q + q.T) @ x)[free])
