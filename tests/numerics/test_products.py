import threading

import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics.products import products_with

SHAPES = {"small": (30, 20), "tall": (4000, 400), "one row": (1, 1_300_000)}


def generated(name, random):
    numbers = random.standard_normal(SHAPES[name])
    numbers[random.random(numbers.shape) < 0.5] = 0.0
    numbers[1::7] = 0.0
    return numbers


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("name", SHAPES)
def test_products_equal_those_of_the_dense_matrix(name, stored):
    random = np.random.default_rng(0)
    numbers = generated(name, random)
    weights, vector = (random.standard_normal(size) for size in numbers.shape)
    with products_with(stored(numbers)) as products:
        assert products.times(vector) == pytest.approx(numbers @ vector)
        np.testing.assert_allclose(products.transposed_times(weights), weights @ numbers, atol=1e-9)
        expected = (weights * (numbers @ vector)) @ numbers
        np.testing.assert_allclose(products.gram_times(weights, vector), expected, atol=1e-8)


def test_a_large_matrix_is_shared_without_a_copy_and_leaves_no_thread():
    matrix, before = sparse.csr_array(generated("tall", np.random.default_rng(1))), threading.active_count()
    with products_with(matrix) as products:
        products.times(np.ones(matrix.shape[1]))
        assert threading.active_count() == before + 1
        assert all(np.shares_memory(part.transposed.data, matrix.data) for part in products.parts)
    assert threading.active_count() == before


@pytest.mark.filterwarnings("error")
def test_an_overflow_is_as_silent_in_the_helper_as_in_the_caller():
    matrix = sparse.csr_array(generated("tall", np.random.default_rng(2)))
    with np.errstate(all="ignore"), products_with(matrix) as products:
        found = products.gram_times(np.full(matrix.shape[0], 1e300), np.full(matrix.shape[1], 1e300))
    assert not np.isfinite(found).any()
