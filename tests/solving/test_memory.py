"""Running out of memory after a point was found returns that point."""

import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize(
    "stage",
    [
        "search.incumbent.Incumbent.refine",
        "certificates.user_model.UserModel.__init__",
        "certificates.feasibility.Feasibility.check",
        "certificates.judge.check_licq",
        "solving.assessment.examine_neighbours",
    ],
)
def test_the_point_survives(stage, domain, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(range(2), bounds=(-5, 5)), pyo.Var(within=domain, bounds=(0, 5))
    m.f = pyo.Objective(expr=(m.x[0] - 3) ** 2 + (m.x[1] - 0.1) ** 2 + (m.n - 2) ** 2)
    monkeypatch.setattr(f"pyomo_l0.{stage}", exhausted)
    result = l0.solve(m, m.x, rho=1)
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
