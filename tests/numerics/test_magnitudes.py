"""Sums and maxima in blocks of rows, against NumPy on the whole matrix."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics import magnitudes
from pyomo_l0.numerics.arrays import first_row, row_range, rows_of_stack

SHAPES = [(0, 4), (5, 0), (1, 1), (23, 9), (4, 30)]


def holed(random, shape):
    """With empty rows and columns."""
    kept = (random.random(shape) < 0.5) & (random.random((shape[0], 1)) < 0.8) & (random.random(shape[1]) < 0.8)
    return random.normal(size=shape) * kept


@pytest.mark.parametrize("at_once", [7, 1e6])
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("shape", SHAPES)
def test_blocks_give_what_the_whole_matrix_gives(monkeypatch, shape, storage, at_once):
    monkeypatch.setattr(magnitudes, "_AT_ONCE", at_once)
    monkeypatch.setattr(magnitudes, "_WORTH_PICKING", at_once)
    random = np.random.default_rng(shape)
    whole, rows, columns = holed(random, shape), random.normal(size=shape[0]), random.normal(size=shape[1])
    matrix, some = storage(whole), np.flatnonzero(columns > 0)
    pairs = [
        (magnitudes.row_terms(matrix, columns), abs(whole) @ columns),
        (magnitudes.row_terms(matrix, columns[some], some), abs(whole[:, some]) @ columns[some]),
        (magnitudes.column_terms(matrix, rows), rows @ abs(whole)),
        (magnitudes.column_terms(matrix, rows, some), rows @ abs(whole[:, some])),
        (magnitudes.column_counts(matrix, rows > 0), np.count_nonzero(whole[rows > 0], axis=0)),
        (magnitudes.column_squares(matrix, rows), rows @ whole**2),
        (magnitudes.row_lengths(matrix), np.linalg.norm(whole, axis=1)),
        (magnitudes.row_max(matrix, columns), abs(whole * columns).max(axis=1, initial=0)),
        (magnitudes.column_max(matrix, rows), abs(whole.T * rows).max(axis=1, initial=0)),
    ]
    for found, expected in pairs:
        assert found == pytest.approx(expected)
    assert np.array_equal(sparse.csr_array(matrix).toarray(), whole)


@pytest.mark.parametrize("seed", range(5))
def test_rows_are_picked_in_the_order_asked_for(seed):
    random = np.random.default_rng(seed)
    whole, chosen = holed(random, (12, 6)), random.integers(12, size=3 * seed)
    top, bottom = sparse.csr_array(whole[:5]), sparse.csr_array(whole[5:])
    assert np.array_equal(rows_of_stack(top, bottom, chosen).toarray(), whole[chosen])
    assert np.array_equal(row_range(bottom, seed, 2 * seed).toarray(), whole[5:][seed : 2 * seed])
    assert np.array_equal(first_row(top), whole[0])
