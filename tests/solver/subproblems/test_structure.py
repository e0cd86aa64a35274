import numpy as np
import pyomo.environ as pyo
import pytest
from problems import compiled_problem, nearest

import pyomo_l0 as l0
from pyomo_l0.solver.subproblems.structure import Structure


@pytest.mark.parametrize("fix", [lambda x: x.fix(2), lambda x: setattr(x, "bounds", (2, 2))])
def test_a_fixed_counted_variable_leaves_a_qp_convex(fix):
    factor = np.random.default_rng(0).normal(size=(6, 4))
    hessian = factor.T @ factor
    m = nearest([0] * 4)
    m.f.expr = l0.quadratic_form(hessian, m.x)
    m.c = pyo.Constraint(expr=sum(m.x.values()) == 1)
    fix(m.x[0])
    problem = compiled_problem(m, sparse=m.x, rho=1e-6)
    structure = Structure(problem.nlp, problem.entries, problem.start)
    assert structure.is_convex and structure.dense_qp.is_strictly_convex
    system = np.block([[2 * hessian[1:, 1:], np.ones((3, 1))], [np.ones(3), 0]])
    x = np.append(2, np.linalg.solve(system, np.append(-4 * hessian[0, 1:], -1))[:3])
    result = l0.solve(m, m.x, 1e-6)
    assert result.objective == pytest.approx(x @ hessian @ x + 4e-6)
    assert {method.name for method in result.statistics if method.kind == "smooth solver"} == {"active set"}
