import numpy as np
import pytest

from pyomo_l0.solver.smooth.newton import _line_search


@pytest.mark.parametrize("zero", [1e-14, 1e-7, 0.3, 1e6])
def test_the_line_search_finds_a_zero_at_any_scale(zero):
    """The slope is flat but for a short stretch around its zero, as where no row is on its margin."""

    def slope_at(length):
        slope = 10 * (length / zero - 1)
        return np.clip(slope, -1, 1), 10 / zero * (abs(slope) < 1)

    assert _line_search(slope_at, -1.0) == pytest.approx(zero, rel=1e-3, abs=0)
