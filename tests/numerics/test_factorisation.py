import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics.factorisation import SchurFactors, envelope_order, factorise, saddle


@pytest.mark.parametrize("density", [0.1, 0.9])
@pytest.mark.parametrize("seed", range(5))
def test_a_saddle_system_is_solved_and_its_inertia_counted(seed, density):
    random = np.random.default_rng(seed)
    rows = sparse.random_array((10, 30), density=density, random_state=random)
    corner = sparse.diags_array(random.uniform(1, 2, 30))
    system = np.block([[corner.toarray(), rows.toarray().T], [rows.toarray(), -1e-3 * np.eye(10)]])
    factors, right = factorise(corner, rows, 1e-3), random.standard_normal((40, 3))
    assert isinstance(factors, SchurFactors) == (density > 0.5)
    assert factors.solve(right) == pytest.approx(np.linalg.solve(system, right))
    assert factors.solve(right[:, 0]) == pytest.approx(np.linalg.solve(system, right[:, 0]))
    assert factors.negative_pivots == 10


def test_a_negative_corner_beside_dense_rows_is_counted():
    rows = sparse.csr_array(np.random.default_rng(0).normal(size=(2, 9)))
    corner = sparse.diags_array(np.repeat([-1.0, 1.0], [5, 4]))
    expected = np.count_nonzero(np.linalg.eigvalsh(saddle(corner, rows, 1e-3).toarray()) < 0)
    assert factorise(corner, rows, 1e-3).negative_pivots == expected > 2


def test_a_dense_row_goes_last_and_causes_little_fill():
    size = 500
    arrow = sparse.lil_array(sparse.eye_array(size))
    arrow[3, :] = 1
    arrow[:, 3] = 1
    order, fill = envelope_order(sparse.csr_array(arrow), sparse.csr_array((0, size)))
    assert 3 in order[-2:] and fill <= 2 * size
