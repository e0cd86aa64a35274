import gc
import io
import shutil
import subprocess
import sys
import sysconfig
import weakref
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel
import pytest
from problems import nearest, needs_pounce, values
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


def test_the_log_goes_to_a_stream_and_a_file(m, tmp_path, capfd):
    for solver in (pyo.SolverFactory("l0"), SolverFactory("l0")):
        stream = io.StringIO()
        solver.solve(m, tee=stream, logfile=str(tmp_path / "log"), symbolic_solver_labels=True, beta=2)
        assert "alpha" in stream.getvalue() and (tmp_path / "log").read_text() == stream.getvalue()
    assert capfd.readouterr() == ("", "")
    with pytest.raises(l0.ModelError, match="logfile"):
        solver.solve(m, logfile=tmp_path / "no folder" / "log")


def test_the_arguments_that_other_solvers_take(m):
    given = {"keepfiles": True, "solnfile": "a.sol", "timelimit": 60, "report_timing": False, "io_options": {}}
    results = pyo.SolverFactory("l0").solve(m, suffixes=["dual"], load_solutions=False, **given)
    assert results.solution.constraint["cap"]["Dual"] == pytest.approx(-2)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("interface", ["solve", "legacy", "new"])
def test_bounds_and_suffixes(interface, sign):
    """Each multiplier is the slope of (x - target)**2 where a bound, a zero or an anchor holds x."""
    m = nearest([3, -3, 0.5, 1.5, 1.25], bounds=(-1, 2))
    m.f.expr, m.f.sense = sign * m.f.expr, pyo.minimize if sign > 0 else pyo.maximize
    m.sparsity = l0.L0Penalty([m.x[0], m.x[1], m.x[2], m.x[3], m.x[4] - 1], rho=1)
    m.rc, m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    m.dual = pyo.Var()
    results = {"solve": l0, "legacy": pyo.SolverFactory("l0"), "new": SolverFactory("l0")}[interface].solve(m)
    expected = {"rc": [-2, 4, -1, 0, -0.5], "ipopt_zL_out": [0, 4, 0, 0, 0], "ipopt_zU_out": [-2, 0, 0, 0, 0]}
    for suffix, slopes in expected.items():
        assert [sign * m.component(suffix)[x] for x in m.x.values()] == pytest.approx(slopes)
    if interface == "legacy":
        assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx([sign * 8.3125] * 2)


def test_the_whole_solution_loader(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    loader = SolverFactory("l0").solve(m, load_solutions=False).solution_loader
    assert list(loader.get_reduced_costs([m.x[1]]).values()) == pytest.approx([-1])
    loader.load_import_suffixes()
    assert m.dual[m.cap] == pytest.approx(-2) and values(m.x) == [None, None]
    loader.solution(*loader.get_solution_ids()).load_vars()
    assert values(m.x) == [pytest.approx(2), 0]


def test_infeasibility_is_called_proven_only_where_it_is(m):
    quietly = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    m.other = pyo.Constraint(expr=pyo.sin(m.x[0]) >= 2)
    assert SolverFactory("l0").solve(m, **quietly).termination_condition.name == "locallyInfeasible"
    m.other.set_value(m.x[0] >= 3)
    assert SolverFactory("l0").solve(m, **quietly).termination_condition.name == "provenInfeasible"


def test_casadi_does_not_warn_of_many_equalities(capfd):
    m = nearest([1, 2, 3])
    m.x[2].bounds = (1, 1)
    m.same = pyo.Constraint(range(1, 4), rule=lambda m, k: k * m.x[0] ** 3 + k * m.x[1] == k)
    assert l0.solve(m, m.x, 1, engine="ipopt").status == "solved"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["appsi_highs", "appsi_gurobi", "highs", "gurobi_persistent", "scip_persistent"])
def test_persistent_solvers_take_matvec(name):
    solver = pyo.SolverFactory(name) if name.startswith("appsi") else SolverFactory(name)
    if not (solver.available(exception_flag=False) if name.startswith("appsi") else solver.available()):
        pytest.skip(f"{name} is not installed")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 5))
    supply, cost = l0.matvec([[1, 4], [1, 2]], m.x)
    m.demand, m.f = pyo.Constraint(expr=supply >= 8), pyo.Objective(expr=cost)
    solver.solve(m)
    assert values(m.x) == pytest.approx([0, 2])
    m.x[1].fix(1)
    solver.solve(m)
    assert values(m.x) == pytest.approx([4, 1])


@needs_pounce
@pytest.mark.parametrize("version", [2, 3])
def test_nlp_solver_by_name_under_a_future_factory(m, version):
    from pyomo.__future__ import solver_factory

    before = solver_factory()
    solver_factory(version)
    try:
        assert l0.solve(m, nlp_solver="pounce").objective == pytest.approx(2.25)
        with pytest.raises(l0.ModelError, match="not available"):
            l0.solve(m, nlp_solver="no_such_solver")
    finally:
        solver_factory(before)


@pytest.mark.parametrize(
    ("suffixes", "keys"), [([".*"], {"Dual", "Rc"}), (["du"], {"Dual"}), ("r.", {"Rc"}), ([], set())]
)
def test_legacy_suffixes_are_regular_expressions(m, suffixes, keys):
    solution = pyo.SolverFactory("l0").solve(m, suffixes=suffixes, load_solutions=False).solution(0)
    assert {*solution.constraint.get("cap", ()), *solution.variable["x[1]"]} & {"Dual", "Rc"} == keys


def test_a_broken_pattern_is_refused(m):
    with pytest.raises(l0.ModelError, match="suffixes"):
        pyo.SolverFactory("l0").solve(m, suffixes=["*"])


def test_legacy_results_give_the_size_of_the_problem(m):
    m.held = pyo.Var(initialize=1)
    m.held.fix()
    problem = pyo.SolverFactory("l0").solve(m).problem
    assert (problem.number_of_variables, problem.number_of_constraints, problem.number_of_objectives) == (2, 1, 1)


@pytest.mark.parametrize("interface", ["solve", "legacy", "new"])
def test_only_the_variables_of_the_solution_are_fresh(m, interface):
    m.unused = pyo.Var(initialize=1)
    {"solve": l0, "legacy": pyo.SolverFactory("l0"), "new": SolverFactory("l0")}[interface].solve(m)
    assert [variable.stale for variable in m.component_data_objects(pyo.Var)] == [False, False, True]


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_an_import_suffix_on_a_block_gets_new_values(factory):
    m = nearest([3, 0.1])
    m.plant = pyo.Block()
    m.plant.cap, m.plant.dual = pyo.Constraint(expr=m.x[0] <= 2), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.plant.dual[m.plant.cap] = 99
    factory("l0").solve(m, sparse=m.x, rho=1)
    assert m.plant.dual[m.plant.cap] == pytest.approx(-2)


def test_the_legacy_solver_names_its_interface():
    assert pyo.SolverFactory("l0").api_version() == pyo.SolverFactory("glpk").api_version()


def test_a_kernel_model_is_refused_by_name():
    with pytest.raises(l0.ModelError, match="kernel"):
        pyo.SolverFactory("l0").solve(pyomo.kernel.block(), rho=1)


def test_a_solver_lets_go_of_deleted_counted_constraints():
    m, solver, references = nearest([2]), pyo.SolverFactory("l0"), []
    for _ in range(2):
        m.del_component("cap")
        m.cap = pyo.Constraint(expr=m.x[0] <= 1)
        references.append(weakref.ref(m.cap))
        solver.solve(m, sparse=m.cap, rho=3)
    gc.collect()
    assert references[0]() is None
