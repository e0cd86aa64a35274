"""Both interfaces and the exit code call a point optimal only if the certificate or a bound does."""

import pyomo.environ as pyo
import pytest
from problems import nearest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_l0.cli.main import main

UNBOUNDED_ALONG_A_CURVE = """
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x, m.price = pyo.Var(bounds=(0, None), initialize=1), pyo.Var(bounds=(0, None), initialize=1)
m.demand = pyo.Constraint(expr=m.x * m.price**0.5 == 10)
m.profit = pyo.Objective(expr=m.x * m.price - m.x, sense=pyo.maximize)
"""


@pytest.fixture
def m():
    exec(UNBOUNDED_ALONG_A_CURVE, names := {})
    return names["m"]


def test_the_legacy_interface_calls_a_refuted_point_feasible(m):
    results = pyo.SolverFactory("l0").solve(m, sparse=m.x, rho=0.1)
    assert results.l0.certificate.conclusion == "not stationary"
    assert results.solver.termination_condition == "feasible" and not pyo.check_optimal_termination(results)


def test_the_new_interface_raises_for_it(m):
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory("l0").solve(m, sparse=m.x, rho=0.1)


def test_the_exit_code_is_1(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (file := tmp_path / "pricing.py").write_text(UNBOUNDED_ALONG_A_CURVE)
    assert main(["solve", str(file), "--sparse", "x", "--rho", "0.1", "--quiet"]) == 1


def test_ctrl_c_is_no_time_limit():
    def interrupt(*_):
        raise KeyboardInterrupt

    m = nearest([3, 0.1])
    results = pyo.SolverFactory("l0").solve(m, sparse=m.x, rho=1, search=False, callback=interrupt)
    assert results.solver.termination_condition == "userInterrupt"
