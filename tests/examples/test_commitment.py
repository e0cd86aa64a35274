import pyomo.environ as pyo
import pytest
from commitment import build_model

import pyomo_l0 as l0


@pytest.mark.parametrize(("outage", "start", "rho"), [("gas1", 3, 1000), ("coal", 1, 5000), ("nuclear", 4, 100)])
def test_the_new_plan_is_that_of_highs(outage, start, rho):
    m, with_binaries = (build_model(outage, start, rho) for _ in range(2))
    pyo.TransformationFactory("l0.mixed_integer").apply_to(with_binaries)
    pyo.SolverFactory("highs").solve(with_binaries, options={"mip_rel_gap": 0})
    result = l0.solve(m)
    assert result.objective == pytest.approx(pyo.value(with_binaries.l0_reformulation.objective))
    assert all(entry.index[1] >= start and entry.before != entry.value for entry in result.terms["changes"].entries)
