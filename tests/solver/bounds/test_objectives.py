"""What is split off an objective as its ridge."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_l0.numerics.operations import Product
from pyomo_l0.numerics.tape import Affine, Layer, Tape
from pyomo_l0.solver.bounds.objectives import split_ridge


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_only_positive_squares_of_single_variables_are_ridge(storage):
    # The nodes are 2 x0 * 3 x0, x0 * x1, (x1 + x2) * x1, x1 * -x1, x2 * x2 and 0 * x2.
    left = [[2.0, 0, 0], [1, 0, 0], [0, 1, 1], [0, 1, 0], [0, 0, 1], [0, 0, 0]]
    right = [[3.0, 0, 0], [0, 1, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, 1]]
    layer = Layer(Product(), [Affine({0: storage(np.array(part))}, np.zeros(6)) for part in (left, right)])
    tape, x = Tape(3, [layer], Affine({1: np.arange(1.0, 7)[None]}, np.zeros(1))), np.array([0.3, -2.0, 1.7])
    ridge, rest = split_ridge(tape)
    assert ridge == pytest.approx([6, 0, 5])
    assert rest.at(x).values + ridge @ x**2 == pytest.approx(tape.at(x).values)
