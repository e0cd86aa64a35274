"""The loaders, peers and checks of the benchmarks with integer variables."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from shared import minlplib_models, replanning_cases
from shared.integer_runs import outcome, violation
from shared.replanning_cases import Program


def switched_flow() -> pyo.ConcreteModel:
    """Returns a model whose maximum is 6, at x = 3, where a range constraint with a constant binds."""
    m = pyo.ConcreteModel()
    m.z, m.x = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
    m.link = pyo.Constraint(expr=m.x <= 10 * m.z)
    m.band = pyo.Constraint(expr=(1, m.x + 2, 5))
    m.profit = pyo.Objective(expr=9 - (m.x - 4) ** 2 - 2 * m.z, sense=pyo.maximize)
    return m


def three_demands() -> Program:
    """Returns three demands, each with its own flow. The first flow needs a binary, and the last is whole."""
    return Program(
        sense=1,
        cost=np.ones(4),
        offset=0.0,
        matrix=sparse.csr_array(np.r_[np.eye(3, 4), [[1, 0, 0, -50]]]),
        sides=np.array([[10, np.inf], [20, np.inf], [30, np.inf], [-np.inf, 0]]),
        bounds=np.array([[0, np.inf], [0, 40], [0, np.inf], [0, 1]]),
        is_integer=np.array([False, False, True, True]),
    )


def test_a_fractional_binary_is_a_violation() -> None:
    m = switched_flow()
    m.x.set_value(3)
    m.z.set_value(0.3, skip_validation=True)
    assert violation(m) == pytest.approx(0.3)


def test_no_answer_is_worse_than_any_answer() -> None:
    assert [outcome(value, 5, 1e-6) for value in (4, 5 + 1e-7, math.inf)] == ["better", "equal", "worse"]


def test_the_sample_is_evenly_spaced_within_each_family(tmp_path: Path) -> None:
    for name in ("meanvarx", "portfol_roundlot", "synthes1", "syn05m", "batch", *(f"sssd{k}" for k in range(9))):
        (tmp_path / f"{name}.py").touch()
    sample = [file.stem for file in minlplib_models.chosen_files(tmp_path, everything=False)]
    assert sample == ["meanvarx", "synthes1", "syn05m", "sssd0", "sssd2", "sssd4", "sssd6", "sssd8"]
    assert len(minlplib_models.chosen_files(tmp_path, everything=True)) == 12


def test_dual_bounds_are_not_read_as_best_values(tmp_path: Path) -> None:
    (tmp_path / "solu").write_text("=opt= a 1.5\n=best= b -2\n=bestdual= b -3\n=inf= c\n\n")
    assert minlplib_models.best_values(tmp_path / "solu") == {"a": 1.5, "b": -2}


@pytest.mark.parametrize(("best", "is_reached"), [(-5, True), (-6, True), (-6.01, False)])
def test_scip_is_timed_to_the_best_value_of_a_maximum(best: float, is_reached: bool) -> None:
    pytest.importorskip("pyscipopt")
    row = minlplib_models.solve_with_scip(switched_flow(), best, 30)
    assert (row["value"], row["bound"]) == pytest.approx((-6, -6), abs=1e-4)
    assert math.isfinite(row["reached_at"]) == is_reached


def test_highs_changes_one_flow_for_each_moved_demand() -> None:
    program = three_demands()
    plan = replanning_cases.optimal_plan(program)
    assert plan.tolist() == [10, 20, 30, 1]
    moved = replanning_cases.moved_sides(program, plan, seed=0)
    assert moved[:3, 0].tolist() == [11, 22, 33]
    row = replanning_cases.fewest_changes_by_highs(replace(program, sides=moved), plan, 30)
    assert (row["value"], row["claimed"]) == pytest.approx((3, 3))
