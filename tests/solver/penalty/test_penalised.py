"""The closed form of y, against the definition."""

from itertools import combinations

import numpy as np
import pytest

from pyomo_l0.modeling.penalties import Quadratic
from pyomo_l0.numerics.problem import MaxNonzeros, Problem, SparsityStructure
from pyomo_l0.solver.penalty.penalised import Penalised


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_the_eliminated_partners_minimise_the_penalty_terms(seed, rho):
    random = np.random.default_rng(seed)
    sizes, limited, most = random.exponential(size=7) * (random.random(7) < 0.7), random.random(7) < 0.8, seed % 5
    counting = SparsityStructure(np.arange(7), np.full(7, rho), np.zeros(7), [MaxNonzeros(limited, most)])
    penalised = Penalised(Problem(None, counting, np.zeros(7)), np.ones(7), Quadratic().response(1.0))

    def terms(partners):
        return rho * (partners - 1) ** 2 + 1.5 * sizes * partners

    free, held = terms(np.linspace(0, 1, 10_001)[:, None]).min(axis=0), terms(np.ones(7))
    members = np.flatnonzero(limited)
    choices = combinations(members, max(0, len(members) - most))
    least = min(np.where(np.isin(np.arange(7), choice), held, free).sum() for choice in choices)

    partners, value = penalised.eliminated(1.5, sizes)
    assert value == pytest.approx(least, abs=1e-7)
    assert terms(partners).sum() == pytest.approx(value)
    assert np.count_nonzero(partners[limited] < 1) <= most
