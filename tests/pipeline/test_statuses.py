"""Statuses and counts that must be true, whatever the units and offsets."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import nearest, values

import pyomo_l0 as l0
from pyomo_l0.backends.libraries import LIBRARIES
from pyomo_l0.backends.scip import solve_by_scip
from pyomo_l0.frontend.compiler.model import compile_model
from pyomo_l0.modeling.term import Term
from pyomo_l0.modeling.view import view_of
from pyomo_l0.numerics.clock import Clock
from pyomo_l0.solver.diagnosis.infeasibility import ask_for_support
from pyomo_l0.solver.heuristics import tabu


def with_spectator(**starts):
    """`spare` is counted, and is best left at zero."""
    m = pyo.ConcreteModel()
    m.spare = pyo.Var(initialize=0)
    for name, start in starts.items():
        m.add_component(name, pyo.Var(initialize=start))
    return m


@pytest.mark.parametrize("anchor", [0.7, 101325.0, 1.7e9])
@pytest.mark.parametrize("pull", [0.5, 1.27])
def test_a_change_is_counted_and_no_change_is_exact(anchor, pull):
    m = with_spectator(x=anchor)
    m.f = pyo.Objective(expr=(m.x - anchor - pull) ** 2)
    result = l0.solve(m, [m.x - anchor], 1)
    assert result.nonzeros == (m.x.value != anchor) == (pull > 1)
    assert result.objective == pytest.approx(min(1, pull**2), rel=1e-5)
    again = l0.certify(m, [m.x - anchor], 1, point=result)
    assert (again.nonzeros, again.conclusion) == (result.nonzeros, result.certificate.conclusion)


@pytest.mark.parametrize("error", [1e-10, -1e-10])
@pytest.mark.parametrize("curved", [False, True])
def test_a_plan_that_is_feasible_up_to_a_solvers_error_stays_as_it_is(error, curved):
    plan = [0.3, 0.6 + error, 0.1]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(3), bounds=lambda _, i: (0.6, 0.6) if i == 1 and curved else (0, 1), initialize=lambda _, i: plan[i]
    )
    m.c = pyo.Constraint(expr=pyo.exp(sum(m.x.values())) == math.e if curved else sum(m.x.values()) == 1)
    m.f = pyo.Objective(expr=m.x[0] - m.x[2])
    result = l0.solve(m, [m.x[i] - plan[i] for i in m.x], 5)
    assert (result.nonzeros, values(m.x)) == (0, plan)
    assert result.certificate.feasible.holds


@pytest.mark.parametrize("place", [0, 3e4, 6e6])
def test_balls_that_do_not_meet_are_infeasible_wherever_they_are(place):
    m = with_spectator(x=None, y=None)
    m.f = pyo.Objective(expr=m.spare**2 + m.y)
    m.c = pyo.Constraint([0, 5], rule=lambda m, shift: (m.x - place - shift) ** 2 + (m.y + place) ** 2 <= 4)
    result = l0.solve(m, m.spare, 1)
    assert result.status == "infeasible"
    assert result.is_proven is ("no proof" not in result.message)
    assert result.is_proven or place


def test_contradicting_linear_rows_are_proven_infeasible():
    m = nearest([1, 2, 3], bounds=(0, 1e9))
    m.c = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1)
    m.d = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] >= 2.001)
    result = l0.solve(m, m.x, 1)
    assert result.status == "infeasible"
    assert "It is proven" in result.message


@pytest.mark.parametrize("bound", [1e12, 1e19, 1e20, 1e30])
def test_huge_bounds_do_not_hide_a_feasible_support(bound):
    matrix = np.random.default_rng(3).standard_normal((10, 50))
    m = nearest([0] * 50, bounds=(-bound, bound))
    sides = matrix[:, :8].sum(axis=1)
    m.c = pyo.Constraint(range(10), rule=lambda m, i: l0.matvec(matrix, m.x)[i] == sides[i])
    with np.errstate(all="ignore"):
        assert not ask_for_support(compile_model(view_of(m, Term(m.x, max_nonzeros=8))).problem, Clock()).none_exists


def test_a_ray_is_proven():
    m = with_spectator(x=0, y=0)
    m.c = pyo.Constraint(expr=m.x - 2 * m.y <= 1)
    m.f = pyo.Objective(expr=m.spare**2 - m.x)
    result = l0.solve(m, m.spare, 1)
    assert result.status == "unbounded"
    assert "It is proven" in result.message


def test_growth_without_a_ray_is_called_unproven():
    m = with_spectator(x=2)
    m.x.setlb(1)
    m.f = pyo.Objective(expr=m.spare**2 - m.x**1.5)
    result = l0.solve(m, m.spare, 1)
    assert result.status == "unbounded"
    assert "no proof" in result.message


def test_a_large_but_bounded_optimum_is_found():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(16))
    m.x[0].bounds = (0, 1)
    m.c = pyo.Constraint(range(15), rule=lambda m, i: m.x[i + 1] <= 10 * m.x[i])
    m.f = pyo.Objective(expr=m.x[15], sense=pyo.maximize)
    assert l0.solve(m, m.x[0], 1).objective == pytest.approx(1e15)


def test_a_distant_minimum_is_found():
    m = with_spectator(x=3)
    m.x.setlb(1)
    m.f = pyo.Objective(expr=m.spare**2 + 1e-8 * m.x - 2 * pyo.sqrt(m.x))
    assert l0.solve(m, m.spare, 1).objective == pytest.approx(-1e8, rel=1e-6)


def test_a_variable_fixed_outside_its_bounds_is_named():
    m = nearest([1, 2], bounds=(0, 1))
    m.x[1].fix(4, skip_validation=True)
    m.x[0].value = 1
    result, certificate = l0.solve(m, m.x, 1), l0.certify(m, m.x, 1)
    assert (result.status, certificate.conclusion) == ("infeasible", "infeasible")
    assert "x[1]" in result.message
    assert "x[1]" in certificate.feasible.reason


def test_an_infinite_value_is_named():
    m = nearest([1, 2])
    certificate = l0.certify(m, m.x, 1, point={"x[0]": 1, "x[1]": -math.inf})
    assert certificate.conclusion == "infeasible"
    assert "x[1]" in certificate.feasible.reason


def test_a_failed_computation_keeps_the_point_so_far(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(tabu, "score_moves", singular)
    m = nearest([3, 0.1, 2])
    m.f.expr += pyo.exp(m.x[0] * m.x[1] / 100)
    result = l0.solve(m, m.x, 1)
    assert (result.status, result.nonzeros) == ("solved", 2)
    assert "A computation failed" in result.message


@pytest.mark.parametrize("cause", ["time limit", "Ctrl-C"])
def test_a_proof_that_is_cut_short_leaves_the_status_solved(monkeypatch, cause):
    pytest.importorskip("pyscipopt")

    def late(program, settings):
        if cause == "Ctrl-C":
            settings.clock.interrupt()
        else:
            settings.clock.began -= settings.clock.limit
        return solve_by_scip(program, settings)

    monkeypatch.setitem(LIBRARIES, "SCIP", late)
    m = nearest([3, 0.1, 2], bounds=(-5, 5))
    result = l0.solve(m, m.x, 1, prove="scip", time_limit=1000)
    assert (result.status, result.objective) == ("solved", pytest.approx(2.01))
    assert "cut short" in result.message
    assert cause in result.message


@pytest.mark.parametrize(("big", "anchor", "need"), [(1e9, 1e9, 600), (1e6, 1.7e9, 1), (1e6, 1e6, 1e-3)])
def test_a_big_m_on_an_anchor_excuses_nothing(big, anchor, need):
    m = with_spectator(x=need, t=anchor)
    m.x.setlb(need)
    m.f = pyo.Objective(expr=(m.x - need) ** 2)
    m.c = pyo.Constraint(expr=m.x <= big * (m.t - anchor))
    assert l0.certify(m, [m.t - anchor], 1).feasible.holds is not True
    assert l0.solve(m, [m.t - anchor], 1).nonzeros != 0


def test_a_big_m_on_a_bound_excuses_nothing():
    m = with_spectator(x=1e-3, shut=1)
    m.shut.bounds = (0, 1)
    m.c = pyo.Constraint(expr=m.x <= 1e12 * (1 - m.shut))
    assert "c by 0.001" in l0.certify(m, m.spare, 1).feasible.reason


@pytest.mark.parametrize("objective", [lambda x: -x, lambda x: x**2])
def test_a_contradiction_is_not_lost_in_an_offset(objective):
    m = with_spectator(x=1e9, y=1e9, z=1e9)
    m.y.setlb(1e9)
    m.f = pyo.Objective(expr=objective(m.x) + m.spare**2)
    m.apart, m.together = pyo.Constraint(expr=m.y - m.z >= 0.1), pyo.Constraint(expr=m.y - m.z <= 0)
    assert l0.solve(m, m.spare, 1).status == "infeasible"


def test_rows_that_miss_each_other_by_far_less_than_the_tolerance_are_solved():
    m = nearest([0, 0, 0], bounds=(0, 0.3333333333))
    m.c = pyo.Constraint(expr=sum(m.x.values()) == 1)
    assert l0.solve(m, m.x, 1).objective == pytest.approx(3 + 1 / 3)


@pytest.mark.parametrize(
    ("loss", "place"),
    [
        (lambda x: pyo.log(1 + pyo.exp(x)) - x, 35),
        (lambda x: l0.softplus(x) - x, 100),
        (lambda x: pyo.exp(x) / (1 + pyo.exp(x)), 40),
        (lambda x: x**2 / (1 + x**2), 1e8),
    ],
)
def test_a_plateau_on_which_slopes_cancel_is_not_stationary(loss, place):
    m = with_spectator(x=place)
    m.f = pyo.Objective(expr=loss(m.x) + m.spare**2)
    assert l0.certify(m, m.spare, 1).s_stationary.holds is not True


def test_a_valley_between_curved_functions_stays_stationary():
    m = with_spectator(x=2, y=2)
    m.f = pyo.Objective(expr=pyo.log(pyo.exp(m.x) + pyo.exp(m.y)) - (m.x + m.y) / 2 + m.spare**2)
    assert l0.certify(m, m.spare, 1).s_stationary.holds


@pytest.mark.parametrize("power", [3, 5, 7])
def test_no_minimum_is_claimed_beside_the_inflection_of_an_odd_power(power):
    m = with_spectator(x=1e-6)
    m.f = pyo.Objective(expr=m.x**power + m.spare**2)
    assert "minimum" not in l0.certify(m, m.spare, 1).conclusion


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_an_intercept_without_a_slope_at_the_start_may_have_any_unit(unit):
    data, labels = np.array([-2.0, -1, 0.5, -0.3, 1, 3]), [-1, -1, -1, 1, 1, 1]
    objectives = []
    for own in (1, unit):
        m = pyo.ConcreteModel()
        m.w, m.intercept = pyo.Var(), pyo.Var()
        m.f = pyo.Objective(
            expr=m.w**2
            + sum(l0.softplus(-y * (a * m.w + m.intercept / own)) for a, y in zip(data.tolist(), labels, strict=True))
        )
        objectives.append(l0.solve(m, m.w, 0.1).objective)
    assert objectives[1] == pytest.approx(objectives[0])
    assert objectives[0] < 6 * math.log(2)


@pytest.mark.parametrize(("most", "status"), [(None, "unbounded"), (30, "unbounded"), (0, "solved")])
def test_a_ray_along_which_a_solver_only_creeps(most, status):
    """The level can rise with the slacks of the 20 rows that it works against, if these may all be nonzero."""
    points = np.random.default_rng(0).normal(size=(40, 45))
    m = pyo.ConcreteModel()
    m.w, m.level, m.slack = pyo.Var(range(45)), pyo.Var(), pyo.Var(range(40), bounds=(0, None))
    scores = l0.matvec(points, m.w)
    m.margin = pyo.Constraint(range(40), rule=lambda m, i: (-1) ** i * (scores[i] + m.level) + m.slack[i] >= 1)
    m.f = pyo.Objective(expr=sum(w**2 for w in m.w.values()) / 2 - m.level)
    assert l0.solve(m, m.slack, 1, max_nonzeros=most).status == status


def test_a_certificate_does_not_begin_a_factorisation_that_it_has_no_time_for(monkeypatch):
    monkeypatch.setattr("pyomo_l0.certificates.newton_step._DENSE_VARIABLES", 0)
    monkeypatch.setattr("pyomo_l0.certificates.newton_step._SECONDS_PER_ENTRY", 1e3)
    m = nearest([3, 2])
    assert "time limit" in l0.solve(m, m.x, 1, time_limit=10).certificate.s_stationary.reason
    assert "share of the time" in l0.solve(m, m.x, 1).certificate.s_stationary.reason
    monkeypatch.undo()
    assert l0.solve(m, m.x, 1).certificate.certified
