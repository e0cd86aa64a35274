import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0
from pyomo_l0.solver.heuristics import table


def test_a_move_is_shifted_to_its_best_time(monkeypatch):
    """With the other heuristics off, only shifts lead from the start's step at 3 to the signal's at 12."""
    kept = tuple(heuristic for heuristic in table.HEURISTICS if heuristic.name in ("start", "shifts"))
    monkeypatch.setattr(table, "HEURISTICS", kept)
    monkeypatch.setattr("pyomo_l0.solver.bounds.table.BOUND_METHODS", ())
    signal, m = 1.0 * (np.arange(20) >= 12), pyo.ConcreteModel()
    m.u = pyo.Var(range(20), initialize=lambda _, t: float(t >= 3))
    m.f = pyo.Objective(expr=sum((m.u[t] - signal[t]) ** 2 for t in m.u))
    result = l0.solve(m, [m.u[t] - m.u[t - 1] for t in range(1, 20)], max_nonzeros=1)
    assert result.objective == pytest.approx(0, abs=1e-9)
