import pyomo.environ as pyo
import pytest
from problems import nearest, values

import pyomo_l0 as l0


def test_spg_recognises_a_shifted_ellipsoid():
    m = nearest([3, 0.1])
    m.z = pyo.Var([0, 1])
    m.f.expr += m.z[0] + m.z[1]
    m.ball = pyo.Constraint(expr=5 - (m.z[0] - 1) ** 2 - 4 * m.z[1] * m.z[1] >= 0)
    result = l0.solve(m, sparse=m.x, rho=1, engine="spg")
    assert values(m.z) == pytest.approx([-1, -0.5])
    assert result.history[-1].objective == pytest.approx(result.objective, abs=1e-4)
