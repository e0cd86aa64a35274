"""Running out of memory after a point was found returns that point."""

import tracemalloc

import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0
from pyomo_l0.frontend.compiler.model import compile_model
from pyomo_l0.modeling.term import Term
from pyomo_l0.modeling.view import view_of
from pyomo_l0.numerics.dominated import Dominated
from pyomo_l0.numerics.free_memory import free_memory
from pyomo_l0.pipeline.environment import numeric_environment

OF_THE_CERTIFICATE = ["user_model.UserModel.__init__", "feasibility.FeasibilityCheck.check", "judge.check_licq"]


@pytest.mark.parametrize(
    ("domain", "stage"),
    [
        *((domain, f"certificates.{stage}") for domain in (pyo.Reals, pyo.Integers) for stage in OF_THE_CERTIFICATE),
        (pyo.Reals, "solver.incumbent.Incumbent.refine"),
        (pyo.Reals, "postsolve.assessment.examine_neighbours"),
        (pyo.Integers, "solver.subproblems.refit.Refitter.accurate"),
        (pyo.Integers, "postsolve.integer_neighbours._Neighbours.dropping"),
    ],
)
def test_the_point_survives(stage, domain, monkeypatch):
    calls = []

    def exhausted(*_, **__):
        calls.append(stage)
        raise MemoryError

    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(range(2), bounds=(-5, 5)), pyo.Var(within=domain, bounds=(0, 5))
    m.f = pyo.Objective(expr=(m.x[0] - 3) ** 2 + (m.x[1] - 0.1) ** 2 + (m.n - 2) ** 2)
    monkeypatch.setattr(f"pyomo_l0.{stage}", exhausted)
    result = l0.solve(m, m.x, rho=1)
    assert calls
    assert (result.objective, m.x[0].value, m.x[1].value, m.n.value) == pytest.approx((1.01, 3, 0, 2), abs=1e-4)
    assert result.support == [m.x[0]] and l0.Result.from_dict(result.to_dict()).nonzeros == 1
    if stage.startswith("certificates"):
        assert result.certificate.conclusion == "undecided" and "memory" in result.certificate.explanation


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_unjudged_point_is_counted_and_listed_in_the_users_terms(domain, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(range(3), bounds=(0, 9)), pyo.Var(within=domain, bounds=(0, 5))
    m.f = pyo.Objective(expr=(m.x[0] - 5) ** 2 + (m.x[1] - 4) ** 2 + (m.x[2] - 7) ** 2 + (m.n - 2) ** 2)
    m.cap = pyo.Constraint(expr=m.n <= -1)
    m.pair, m.change = l0.L0Penalty(groups=[[m.x[0], m.x[1]]], rho=1), l0.L0Penalty([m.x[2] - 4, m.cap], rho=1)
    monkeypatch.setattr("pyomo_l0.certificates.user_model.UserModel.__init__", exhausted)
    result = l0.solve(m)
    assert (result.nonzeros, result.objective, result.smooth_objective) == pytest.approx((3, 3, 0), abs=1e-5)
    assert result.certificate.support == pytest.approx({"x[0]": 5, "x[1]": 4, "x[2] - 4": 3, "cap": 3}, abs=1e-3)
    assert result.violated == pytest.approx({"cap": 3}, abs=1e-3) and "x[1] = " in str(result)


def test_a_sparse_model_asks_for_no_dense_matrix():
    m, steps = pyo.ConcreteModel(), 2000
    m.y, m.u = pyo.Var(range(steps), initialize=0), pyo.Var()
    m.step = pyo.Constraint(range(1, steps), rule=lambda m, i: m.y[i] == m.y[i - 1] + m.u)
    m.f = pyo.Objective(expr=(m.y[steps - 1] - 1) ** 2)
    with numeric_environment():
        problem = compile_model(view_of(m, Term(m.u, 1))).problem
    tracemalloc.start()
    Dominated.of(problem.nlp, problem.entries)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < steps**2


def test_the_free_memory_is_known_without_performance_counters_and_with_any_process_name(monkeypatch, tmp_path):
    def disabled():
        raise RuntimeError("PdhAddEnglishCounterW failed")

    (status := tmp_path / "status").write_text("Name:\tgröße.py\nVmSize:\t 1000 kB\n", encoding="utf-8")
    monkeypatch.setattr("psutil.swap_memory", disabled)
    monkeypatch.setattr("pyomo_l0.numerics.free_memory.Path", lambda _: status)
    assert free_memory() > 0
