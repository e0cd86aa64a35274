"""The loop through each of Pyomo's solver interfaces. pounce stands in for the ipopt executable."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from problems import POUNCE, nearest, needs_ipopt, needs_pounce, needs_scip, pounce
from pyomo.common.errors import ApplicationError
from pyomo.contrib.appsi.solvers import Ipopt as AppsiIpopt
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

import pyomo_l0 as l0

pytestmark = needs_pounce
INTERFACES = {
    "legacy": pounce,
    "new": lambda: SolverFactory("ipopt"),
    "wrapped": lambda: pyo.SolverFactory("ipopt_v2"),
    "appsi": AppsiIpopt,
    "wrapped appsi": lambda: pyo.SolverFactory("appsi_ipopt"),
}


def solver_and_options(interface):
    solver = INTERFACES[interface]()
    if interface == "legacy":
        return solver, solver.options
    solver.config.executable = POUNCE
    return solver, solver.ipopt_options if "appsi" in interface else solver.config.solver_options


def with_redundant_equalities():
    m = nearest([3, 0.1, 1])
    m.same = pyo.Constraint([1, 2], rule=lambda m, k: k * m.x[0] + k * m.x[2] == 4 * k)
    m.sparsity = l0.L0Penalty(m.x, rho=0.5)
    return m


@pytest.mark.parametrize("interface", INTERFACES)
def test_the_solver_is_left_as_it_was(interface):
    solver, options = solver_and_options(interface)
    options["max_iter"] = 200
    result = l0.solve(with_redundant_equalities(), nlp_solver=solver, search=False, beta=3, time_limit=100)
    assert result.objective == pytest.approx(1.01) and "early" not in result.message
    assert [name for name in options if name != "solver"] == ["max_iter"]


@pytest.mark.parametrize("interface", INTERFACES)
def test_its_own_options_arrive_and_a_mistyped_one_is_named(interface):
    solver, options = solver_and_options(interface)
    options["max_itr"] = 200
    with pytest.raises(l0.ModelError, match=r"rejects the option max_itr=200$"):
        l0.solve(with_redundant_equalities(), nlp_solver=solver, solver_options={"mu_strategy": "adaptive"})


def test_any_solver_gets_the_time_that_is_left():
    limits = []

    class Other:
        name, available = "other", pounce().available

        def solve(self, model, timelimit, **arguments):
            limits.append(timelimit)
            return pounce().solve(model, **arguments)

    l0.solve(with_redundant_equalities(), nlp_solver=Other(), time_limit=100)
    assert limits == sorted(limits, reverse=True) and 0 < limits[-1] < limits[0] < 100


@needs_scip
def test_a_solver_of_the_new_interface_that_is_no_ipopt():
    solver, m = SolverFactory("scip_direct"), nearest([3, 0.1], bounds=(0, 5))
    assert l0.solve(m, m.x, 1, nlp_solver=solver, time_limit=100).objective == pytest.approx(1.01)
    assert solver.config.time_limit is None


def test_no_named_expression_reaches_the_solver(monkeypatch):
    """Nested ones would give conda-forge's ipopt wrong gradients. In an NL file, each begins a line with V."""
    solver, files = pounce(), []
    run = solver._apply_solver
    monkeypatch.setattr(
        solver, "_apply_solver", lambda: files.append(Path(solver._problem_files[0]).read_text()) or run()
    )
    m = nearest([3, 0.1])
    m.inner = pyo.Expression(expr=m.f.expr)
    m.dual = pyo.Var(bounds=(0, 1))
    m.outer = pyo.Expression(expr=m.inner + m.dual)
    m.f.expr = 2 * m.outer
    assert l0.solve(m, m.x, 1, nlp_solver=solver).objective == pytest.approx(1.02)
    assert files and not any("\nV" in text for text in files)


def test_the_summary_and_the_report_show_the_loop_although_its_inner_iterations_are_unknown(tmp_path):
    result = l0.solve(with_redundant_equalities(), nlp_solver=pounce(), search=False, beta=3)
    result.write_report(tmp_path / "r.html")
    assert re.search(r"beta = 3, on the executable pounce \d+\.\d+\.\d+\n", str(result))
    assert "Outer iterations" in (tmp_path / "r.html").read_text(encoding="utf-8")


class Ipopt313(IPOPT):
    """Refuses every keyword that we might pass and that `ipopt -=` of version 3.13.2 does not list."""

    LISTED = (
        *("solver", "tol", "max_iter", "max_cpu_time", "bound_relax_factor", "nlp_scaling_method", "mu_init"),
        *("warm_start_init_point", "warm_start_bound_push", "warm_start_mult_bound_push"),
    )

    def create_command_line(self, executable, problem_files):
        if unknown := set(self.options) - set(self.LISTED):
            raise ApplicationError(f"Unknown keywords {unknown}")
        return super().create_command_line(executable, problem_files)


@needs_ipopt
def test_the_warm_start_needs_no_keyword_that_ipopt_3_13_lacks():
    result = l0.solve(with_redundant_equalities(), nlp_solver=Ipopt313(), search=False, beta=3, time_limit=100)
    assert len(result.history) > 1 and "early" not in result.message


@needs_ipopt
def test_only_the_executable_reads_the_option_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("output_file seen.log\n")
    l0.solve(with_redundant_equalities(), engine="ipopt")
    assert not Path("seen.log").exists()
    l0.solve(with_redundant_equalities(), nlp_solver="ipopt")
    assert Path("seen.log").exists()
