"""The user's matrix, in any storage, gives the dense answer and is left as it was."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_l0 as l0

WHOLE = np.array([[3, 1, 2], [5, 4, 0], [0, 0, 7]])
LAYOUTS = {
    "sorted": ([3, 1, 2, 5, 4, 7], [0, 1, 2, 0, 1, 2], [0, 3, 5, 6]),
    "unsorted": ([1, 2, 3, 4, 5, 7], [1, 2, 0, 1, 0, 2], [0, 3, 5, 6]),
    "repeated": ([3, 1, 2, 2, 3, 4, 0, 7], [0, 1, 2, 0, 0, 1, 2, 2], [0, 3, 7, 8]),
}


@pytest.mark.parametrize("is_writable", [True, False])
@pytest.mark.parametrize("kind", [int, np.float32, float])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sparse_matrix_is_not_rewritten(layout, kind, is_writable):
    numbers, columns, ends = LAYOUTS[layout]
    matrix = sparse.csr_array((np.array(numbers, dtype=kind), columns, ends), shape=(3, 3))
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = is_writable
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    rows = zip(l0.matvec(matrix, m.x), (WHOLE @ [2, 0, -1]).tolist(), strict=True)
    m.f = pyo.Objective(expr=sum((row - target) ** 2 for row, target in rows))
    assert l0.solve(m, m.x, 0.1).objective == pytest.approx(0.2)
    assert [x.value for x in m.x.values()] == pytest.approx([2, 0, -1])
    assert (matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()) == LAYOUTS[layout]
