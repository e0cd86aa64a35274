import numpy as np
import pytest
from scipy.optimize import minimize

from pyomo_l0.numerics.nlp import Outcome
from pyomo_l0.numerics.operations import Unary
from pyomo_l0.numerics.tape import Affine, Layer, Tape
from pyomo_l0.solver.smooth.damped_newton import is_a_loss, solve_by_newton


def logistic(scores, slope):
    layer = Layer(Unary("softplus"), [Affine({0: scores}, np.zeros(len(scores)))])
    return Tape(scores.shape[1], [layer], Affine({0: slope[None], 1: np.ones((1, len(scores)))}, np.zeros(1)))


@pytest.mark.parametrize("seed", range(5))
def test_it_reaches_the_minimum_from_far_out(seed):
    random = np.random.default_rng(seed)
    scores, slope = random.normal(size=(40, 4)), random.normal(size=4)
    expected = minimize(lambda x: np.logaddexp(0, scores @ x).sum() + slope @ x, np.zeros(4))
    tape = logistic(scores, slope)
    assert is_a_loss(tape)
    found = solve_by_newton(tape, 1e3 * random.normal(size=4), 1e-20, 50)
    assert found.outcome is Outcome.CONVERGED and found.objective == pytest.approx(expected.fun, abs=1e-9)


def test_it_does_not_converge_along_a_ray():
    with np.errstate(all="ignore"):
        found = solve_by_newton(logistic(np.ones((1, 1)), np.ones(1)), np.zeros(1), 1e-6, 50)
    assert found.outcome is Outcome.FAILED
