import numpy as np
import pytest

from pyomo_l0.solver.smooth.newton_steps import newton_direction, step_length


@pytest.mark.parametrize("zero", [1e-14, 1e-7, 0.3, 1e6])
def test_the_line_search_finds_a_zero_at_any_scale(zero):
    """The slope is flat but for a short stretch around its zero, as where no row is on its margin."""
    length = step_length(lambda length: np.clip(10 * (length / zero - 1), -1, 1), (), 1e-4, may_exceed_one=True)
    assert length == pytest.approx(zero, rel=1e-3, abs=0)


def test_the_direction_does_not_depend_on_the_units():
    random = np.random.default_rng(0)
    factor, gradient, units = random.normal(size=(9, 6)), random.normal(size=6), 10.0 ** np.arange(6)

    def direction(units):
        hessian = (factor * units).T @ (factor * units)
        return (
            units * newton_direction(hessian.dot, lambda rest: rest / hessian.diagonal(), units * gradient, 0.3, 20)[0]
        )

    assert direction(units) == pytest.approx(direction(np.ones(6)))
