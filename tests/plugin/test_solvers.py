import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pyomo.environ as pyo
import pytest
from problems import nearest, values
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import pyomo_l0 as l0


@pytest.fixture
def m():
    model = nearest([3, 0.5])
    model.cap = pyo.Constraint(expr=model.x[0] <= 2)
    model.sparsity = l0.L0Penalty(model.x, rho=1)
    return model


def test_the_legacy_interface_forgets_the_options_of_a_call(m):
    solver = pyo.SolverFactory("l0")
    assert solver.solve(m, rho=0.1).l0.nonzeros == 2
    assert solver.solve(m, options={"rho": 50}).l0.nonzeros == 0
    assert pyo.check_optimal_termination(solver.solve(m))
    assert values(m.x) == [pytest.approx(2), 0]


def test_the_legacy_interface_loads_later(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("l0").solve(m, load_solutions=False)
    assert values(m.x) == [None, None]
    m.solutions.load_from(results)
    assert (m.x[0].value, m.dual[m.cap]) == pytest.approx((2, -2))


def test_the_new_interface(m):
    results = SolverFactory("l0").solve(m, rho=0.1)
    assert (results.solution_status, results.incumbent_objective) == (SolutionStatus.optimal, pytest.approx(1.2))
    assert results.solution_loader.get_duals()[m.cap] == pytest.approx(-2)
    assert values(m.x) == pytest.approx([2, 0.5])


def test_both_interfaces_report_infeasibility(m):
    m.x[0].setlb(3)
    assert pyo.SolverFactory("l0").solve(m).solver.termination_condition == "infeasible"
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory("l0").solve(m)


def test_pyomo_solve(tmp_path):
    model = Path(__file__).parents[2] / "models" / "portfolio.py"
    command = [shutil.which("pyomo", path=sysconfig.get_path("scripts")), "solve", "--solver=l0", model]
    finished = subprocess.run([*command, "--save-results=out.json"], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert "locallyOptimal" in (tmp_path / "out.json").read_text()


def test_the_import_is_light():
    heavy = "{'casadi', 'scipy', 'matplotlib', 'pandas'}"
    subprocess.run([sys.executable, "-c", f"import sys, pyomo_l0; assert not {heavy} & set(sys.modules)"], check=True)
