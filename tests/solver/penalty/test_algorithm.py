"""The paper's method alone."""

import numpy as np
import pytest
from problems import EVERY_ENGINE, nearest, small, values

import pyomo_l0 as l0

every_engine = pytest.mark.parametrize("engine", EVERY_ENGINE)


@every_engine
@pytest.mark.parametrize("penalty", ["quadratic", "parabola", "absolute", "huber"])
def test_the_penalty_method_alone_thresholds(engine, penalty):
    m = nearest([3, -2, 0.05, -0.02, 0])
    result = l0.solve(m, sparse=m.x, rho=0.5, search=False, penalty=penalty, beta=2, **engine)
    assert values(m.x) == pytest.approx([3, -2, 0, 0, 0], abs=1e-8)
    assert values(m.x)[2:] == [0.0] * 3
    assert result.history[-1].complementarity <= 1e-6
    assert result.search_gain == 0


def test_the_first_alpha_is_just_under_the_convexity_limit():
    m = nearest([1, 1], bounds=(0, 1))
    m.f.expr = 2 * m.x[0] ** 2 + 5 * m.x[1] ** 2 - m.x[0]
    history = l0.solve(m, sparse=m.x, rho=0.01, search=False).history
    assert history[0].alpha == pytest.approx(0.95 * np.sqrt(2 * 2))
    assert history[1].alpha == pytest.approx(1.1 * history[0].alpha)


def test_the_coupled_tolerance_sends_alpha_times_epsilon_to_zero():
    options = {"search": False, "alpha0": 0.01, "beta": 2, "coupled_tolerance": True}
    products = [step.alpha * step.tolerance for step in l0.solve(small("simplex", 6, 0).model(), **options).history[:8]]
    assert len(products) > 3 and (np.diff(products) < 0).all()


def test_warm_starts_save_iterations():
    problem, cold = small("simplex", 12, 0), {"warm_start_init_point": "no", "mu_init": 0.1}
    runs = [l0.solve(problem.model(), search=False, solver_options=options) for options in ({}, cold)]
    warm_total, cold_total = (sum(step.inner_iterations for step in run.history) for run in runs)
    assert warm_total < 0.7 * cold_total
