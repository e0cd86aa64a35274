import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_l0.frontend.compiler.model import compile_model
from pyomo_l0.modeling.term import Term
from pyomo_l0.modeling.view import view_of
from pyomo_l0.numerics.clock import Clock
from pyomo_l0.numerics.nlp import lagrangian
from pyomo_l0.solver.subproblems.refit import Refitter


def test_a_refit_without_the_kinks_of_zeros_has_the_value_and_the_multipliers_of_the_whole():
    m, held = pyo.ConcreteModel(), [0.5, 0.2, 0.3, 0.0]
    m.x = pyo.Var(range(4))
    m.turnover = pyo.Constraint(expr=sum(abs(m.x[i] - held[i]) for i in m.x) <= 1.5)
    m.f = pyo.Objective(expr=pyo.exp(-m.x[0]) + m.x[1] ** 2)
    with np.errstate(all="ignore"):
        compiled = compile_model(view_of(m, Term(m.x, 1)))
        problem, nlp = compiled.problem, compiled.problem.nlp
        solution = Refitter.of(problem, Clock()).accurate(np.int8([1, 0, 0, 0]), problem.start, np.zeros(nlp.rows))
    assert compiled.unscaled(solution.x)[0] == pytest.approx(1.5)
    assert nlp.tape.at(solution.x).gradient(lagrangian(solution.multipliers))[4:] == pytest.approx(0, abs=1e-9)
