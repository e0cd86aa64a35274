import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0
from pyomo_l0.frontend.compiler.model import compile_model
from pyomo_l0.modeling.term import Term
from pyomo_l0.modeling.view import view_of
from pyomo_l0.numerics.convexity import is_convex


@pytest.mark.parametrize(
    ("objective", "row", "expected"),
    [
        (lambda x, y: (x - y) ** 2 + l0.softplus(x) - pyo.log(y), lambda x, y: x + y == 2, True),
        (lambda x, y: pyo.exp(x**2 + y), lambda x, y: pyo.sqrt(y) - x**4 >= 0, True),
        (lambda x, y: x, lambda x, y: x**2 + y**2 == 2, False),
        (lambda x, y: x, lambda x, y: x**2 + y**2 >= 2, False),
        (lambda x, y: (x**2 - y) ** 2, lambda x, y: x <= 2, False),
        (lambda x, y: pyo.exp(-(x**2)), lambda x, y: y <= 2, False),
        (lambda x, y: 3 * x * x + y * (2 * y - 1), lambda x, y: -x * x >= y, True),
        (lambda x, y: x * (1 - x), lambda x, y: y <= 2, False),
        (lambda x, y: x * (x + 3 * y) + y * y, lambda x, y: y <= 2, False),
        (lambda x, y: x * (x + y) + y * y + pyo.exp(y), lambda x, y: 4 - x * x - y * y >= x * y, True),
        (lambda x, y: x, lambda x, y: x * x + y * y + 3 * x * y <= 4, False),
        (lambda x, y: pyo.sqrt(x**2 + (x - y) ** 2 + 1), lambda x, y: (x * x + x * y + y * y) ** 0.5 <= x + 3, True),
        (lambda x, y: pyo.sqrt(x**2 + y), lambda x, y: y <= 2, False),
        (lambda x, y: pyo.sqrt(x**2 + y**2 - 1), lambda x, y: y <= 2, False),
        (lambda x, y: x, lambda x, y: (0, pyo.sqrt(x**2 + y**2), 2), True),
        (lambda x, y: x, lambda x, y: (0, x**2 + y**2, 2), True),
        (lambda x, y: x, lambda x, y: (1, pyo.sqrt(x**2 + y**2), 2), False),
        (lambda x, y: x, lambda x, y: (0, x**2 + y, 2), False),
        (lambda x, y: x**1.5 + y**-0.5, lambda x, y: y <= 2, True),
        (lambda x, y: pyo.log(pyo.exp(x) + 2 * pyo.exp(y**2) + 1), lambda x, y: y <= 2, True),
        (lambda x, y: pyo.log(pyo.exp(x) + pyo.exp(y) - 1), lambda x, y: y <= 2, False),
        (lambda x, y: pyo.log(pyo.exp(x) + y**2), lambda x, y: y <= 2, False),
        (lambda x, y: x**3, lambda x, y: y <= 2, False),
        (lambda x, y: 1 / y, lambda x, y: y <= 2, False),
        (lambda x, y: x**3 + x * y, lambda x, y: y <= 2, False),
    ],
)
def test_the_rules(objective, row, expected):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.f, m.c = pyo.Objective(expr=objective(m.x, m.y)), pyo.Constraint(expr=row(m.x, m.y))
    with np.errstate(all="ignore"):
        assert is_convex(compile_model(view_of(m, Term(m.x, 1))).problem.nlp) == expected


@pytest.mark.parametrize(("lower", "expected"), [(0.5, True), (-1, False)])
def test_odd_and_negative_powers_are_convex_above_zero(lower, expected):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(lower, 3), initialize=1)
    m.f = pyo.Objective(expr=(m.x + m.y) ** 3 + 1 / m.y + m.y**-2)
    with np.errstate(all="ignore"):
        assert is_convex(compile_model(view_of(m, Term(m.x, 1))).problem.nlp) == expected
