import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics.clock import Clock
from pyomo_l0.numerics.factorisation import saddle
from pyomo_l0.numerics.saddle_iterations import solve_by_iterations


def test_iterations_solve_a_saddle_system_or_say_that_they_cannot():
    corner, rows = sparse.eye_array(80), sparse.random_array((30, 80), density=0.2, rng=0, format="csr")
    right = np.random.default_rng(0).normal(size=110)
    found = solve_by_iterations(corner, rows, right, np.full(110, 1e-12), Clock())
    assert found == pytest.approx(np.linalg.solve(saddle(corner, rows, 0.0).toarray(), right), abs=1e-9)
    twice, contradicting = sparse.vstack([rows, rows[[0]]]), np.append(right, 1 + right[80])
    assert solve_by_iterations(corner, twice, contradicting, np.full(111, 1e-12), Clock()) is None


class CountingClock(Clock):
    checks = 0

    def check(self, *_):
        self.checks += 1


@pytest.mark.parametrize("seed", range(3))
def test_iterations_end_when_each_equation_is_met_as_well_as_asked(seed):
    random = np.random.default_rng(seed)
    corner = sparse.diags_array(random.uniform(0.1, 10, 600), format="csr")
    rows = sparse.random_array((400, 600), density=0.02, rng=random, format="csr")
    right, products = random.normal(size=1000), []
    for level in (1e-3, 1e-10):
        allowed, clock = level * random.uniform(0.1, 10, 1000), CountingClock()
        found = solve_by_iterations(corner, rows, right, allowed, clock)
        assert (abs(saddle(corner, rows, 0.0) @ found - right) <= 1.01 * allowed).all()
        products.append(clock.checks)
    assert products[0] < 0.6 * products[1]
