"""Each entry of the table of elementary functions is true, and a new one takes no more than an entry."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import UnaryFunctionExpression
from scipy import special

import pyomo_l0 as l0
from pyomo_l0.certificates.elementary_derivatives import OWN_DERIVATIVES
from pyomo_l0.numerics.functions import FUNCTIONS, RISING, ElementaryFunction


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_entry_agrees_with_finite_differences(name):
    function, step = FUNCTIONS[name], 1e-5
    lower, upper = np.clip(function.domain, -4, 4)
    at = np.linspace(lower, upper, 41)[2:-2]
    values, (first, second) = function.value(at), function.derivatives(at, function.value(at))
    before, after = function.value(at - step), function.value(at + step)
    assert first == pytest.approx((after - before) / (2 * step), rel=1e-6, abs=1e-8)
    assert second == pytest.approx((after - 2 * values + before) / step**2, rel=1e-3, abs=1e-3)
    assert function.trend == (np.sign(first[0]) if len(set(np.sign(first))) == 1 else 0)
    assert function.curvature == (np.sign(second[0]) if len(set(np.sign(second))) == 1 else 0)
    assert lower < function.safe_argument(0.01) < upper
    if function.for_libraries is not None:
        assert function.for_libraries(np, at) == pytest.approx(values)
    if not function.is_defined_everywhere:
        with np.errstate(all="ignore"):
            assert np.isfinite(function.value(np.array(lower - 0.3))) == function.has_other_branches


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_new_function_is_solved_and_certified(domain, monkeypatch):
    def slope(t, exp):
        return 2 / math.sqrt(math.pi) * exp(-(t**2))

    entry = ElementaryFunction(
        "erf", special.erf, lambda a, v: (slope(a, np.exp), -2 * a * slope(a, np.exp)), trend=RISING
    )
    monkeypatch.setitem(FUNCTIONS, "erf", entry)
    monkeypatch.setitem(OWN_DERIVATIVES, "erf", lambda a: (slope(a, pyo.exp), -2 * a * slope(a, pyo.exp)))
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(range(2), bounds=(-3, 3), initialize=0.1), pyo.Var(within=domain, bounds=(0, 5), initialize=0)
    erfs = [UnaryFunctionExpression((x,), "erf", math.erf) for x in m.x.values()]
    m.f = pyo.Objective(expr=(erfs[0] - 0.8) ** 2 + (erfs[1] - 0.01) ** 2 + (m.n - 2) ** 2)
    result = l0.solve(m, m.x, rho=0.1)
    assert (m.x[0].value, m.x[1].value, m.n.value) == pytest.approx((special.erfinv(0.8), 0, 2))
    assert result.certificate.conclusion == "strict local minimum"


def test_a_nonsmooth_term_is_taken_inside_any_rising_function():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-3, 3))
    m.f = pyo.Objective(expr=pyo.sinh(abs(m.x[0] - 2)) + pyo.asinh(abs(m.x[1] - 0.01)))
    assert l0.solve(m, m.x, rho=0.1).objective == pytest.approx(0.1 + math.asinh(0.01))
