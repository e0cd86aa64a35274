import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics import factorisation
from pyomo_l0.numerics.factorisation import SchurFactors, envelope_order, factorise, factorise_indefinite, saddle
from pyomo_l0.numerics.ordering import minimum_degree_order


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


@pytest.mark.parametrize("size", [1, 2, 7, 64, 90])
@pytest.mark.parametrize("density", [0.0, 0.01, 0.04, 0.5])
def test_the_predicted_column_counts_are_those_of_the_factor(size, density):
    half = sparse.random_array((size, size), density=density, rng=size)
    pattern = sparse.csr_array(half + half.T + sparse.eye_array(size))
    order, counts = minimum_degree_order(pattern)
    filled = pattern.toarray()[np.ix_(order, order)] != 0
    for k in range(size):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k:, k])
    assert counts.tolist() == np.tril(filled, -1).sum(axis=0).tolist()


def test_a_grid_is_factorised_beyond_its_envelope_and_declined_beyond_its_fill(monkeypatch):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    grid, no_rows = sparse.kronsum(line, line, format="csr"), sparse.csr_array((0, 10_000))
    monkeypatch.setattr(factorisation, "MOST_FILL", 5e5)
    assert envelope_order(grid, no_rows)[1] > 5e5
    assert factorise(grid, no_rows, 0.0).solve(grid @ np.ones(10_000)) == pytest.approx(1.0)
    monkeypatch.setattr(factorisation, "MOST_FILL", 1e5)
    monkeypatch.setattr(factorisation, "sparse_lu", lambda *_, **__: pytest.fail("it was factorised"))
    assert factorise(grid, no_rows, 0.0) is None


def test_pivoting_solves_an_indefinite_system_and_a_singular_one_is_a_numerical_failure():
    swap, no_rows = sparse.csr_array([[0.0, 1.0], [1.0, 0.0]]), sparse.csr_array((0, 2))
    assert factorise_indefinite(swap, no_rows, 0.0, 10).solve(np.array([1.0, 2.0])) == pytest.approx([2, 1])
    assert factorise_indefinite(swap, no_rows, 0.0, 0) is None
    with pytest.raises(np.linalg.LinAlgError):
        factorise_indefinite(sparse.csr_array(np.ones((2, 2))), no_rows, 0.0, 10)
