import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics.clock import Clock
from pyomo_l0.numerics.factorisation import envelope_order, factorise, saddle, solve_by_iterations


@pytest.mark.parametrize("seed", range(5))
def test_a_saddle_system_is_solved_and_its_inertia_counted(seed):
    random = np.random.default_rng(seed)
    rows = sparse.random_array((10, 30), density=0.2, random_state=random)
    system = saddle(sparse.diags_array(random.uniform(1, 2, 30)), rows, 1e-3)
    factors, right = factorise(system), random.standard_normal(40)
    assert factors.solve(right) == pytest.approx(np.linalg.solve(system.toarray(), right))
    assert factors.negative_pivots == 10


def test_a_dense_row_goes_last_and_causes_little_fill():
    size = 500
    arrow = sparse.lil_array(sparse.eye_array(size))
    arrow[3, :] = 1
    arrow[:, 3] = 1
    order, fill = envelope_order(sparse.csr_array(arrow))
    assert 3 in order[-2:] and fill <= 2 * size


def test_iterations_solve_a_saddle_system_or_say_that_they_cannot():
    rows = sparse.random_array((30, 80), density=0.2, rng=0, format="csr")
    system, right = saddle(sparse.eye_array(80), rows, 0.0), np.random.default_rng(0).normal(size=110)
    found = solve_by_iterations(system, right, np.full(110, 1e-12), Clock())
    assert found == pytest.approx(np.linalg.solve(system.toarray(), right), abs=1e-9)
    twice = saddle(sparse.eye_array(80), sparse.vstack([rows, rows[[0]]]), 0.0)
    assert solve_by_iterations(twice, np.append(right, 1 + right[80]), np.full(111, 1e-12), Clock()) is None
