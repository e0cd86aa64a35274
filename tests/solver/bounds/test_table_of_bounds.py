"""A new bound method takes one class and one line in the table."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0
from pyomo_l0.solver.bounds import table
from pyomo_l0.solver.bounds.method import BoundMethod


class SmoothOptimum(BoundMethod):
    name = "smooth optimum as a bound"

    def run(self, work):
        nlp = self.solve.problem.nlp
        found = self.solve.refitter.solve_within(
            nlp.lower, nlp.upper, self.solve.start, np.zeros(nlp.rows), accurate=True
        )
        self.solve.incumbent.offer_bound(found.objective)


class Failing(BoundMethod):
    name = "failing"

    def run(self, work):
        raise np.linalg.LinAlgError("singular")


def model(domain):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(range(2), bounds=(-5, 5), initialize=0), pyo.Var(within=domain, bounds=(0, 5), initialize=2)
    m.f = pyo.Objective(expr=7 + (m.x[0] - 3) ** 2 + (m.x[1] - 0.1) ** 2 + (m.n - 2) ** 2)
    return m


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_new_method_gives_the_bound_of_solve_and_certify(domain, monkeypatch):
    monkeypatch.setattr(table, "BOUND_METHODS", (SmoothOptimum,))
    m = model(domain)
    result = l0.solve(m, m.x, rho=1)
    assert 7 - 1e-6 <= result.bound <= 8.01 and SmoothOptimum.name in [method.name for method in result.statistics]
    assert l0.certify(m, m.x, rho=1).bound == pytest.approx(result.bound)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_method_that_fails_costs_neither_the_answer_nor_the_proof(domain, monkeypatch):
    monkeypatch.setattr(table, "BOUND_METHODS", (Failing, *table.BOUND_METHODS))
    m = model(domain)
    result = l0.solve(m, m.x, rho=1, alpha0=1)
    assert result.objective == pytest.approx(8.01) and result.gap <= 1e-6
    assert any(method.failures for method in result.statistics if method.name == "failing")
