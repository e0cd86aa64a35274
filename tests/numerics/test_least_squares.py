"""Rows that are too large to factorise, against the dense answer."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics import least_squares
from pyomo_l0.numerics.clock import Clock, OutOfTime


@pytest.mark.parametrize("left_over", [0.0, 1.0])
def test_iterations_give_the_nearest_combination(monkeypatch, left_over):
    """A few columns are far longer than the others, as those of common words are."""
    monkeypatch.setattr(least_squares, "is_small", lambda *_: False)
    monkeypatch.setattr(least_squares, "factorise", lambda *_: None)
    random = np.random.default_rng(0)
    matrix = random.normal(size=(20, 60)) * (random.random((20, 60)) < 4 / np.arange(1, 61) ** 0.7)
    matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
    target = matrix.T @ random.normal(size=20) + left_over * random.normal(size=60)
    rows = least_squares.NormalisedRows(sparse.csr_array(matrix))
    assert rows.needs_iterations
    assert rows.combination(target) == pytest.approx(np.linalg.lstsq(matrix.T, target, rcond=None)[0], abs=1e-9)
    with pytest.raises(OutOfTime):
        least_squares.NormalisedRows(sparse.csr_array(matrix), Clock(0)).combination(target)
