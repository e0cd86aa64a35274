"""What the scheduler and the incumbent do with any entry of the table."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import nearest

import pyomo_l0 as l0
from pyomo_l0.numerics.problem import Problem
from pyomo_l0.solver.heuristics import table
from pyomo_l0.solver.heuristics.table import Heuristic, Stage


def wavy():
    """It has no bound, so every heuristic runs."""
    m = nearest([3, 0.1, 2])
    m.cap = pyo.Constraint(expr=pyo.sin(m.x[1]) + m.x[0] <= 3)
    return m


def solved_with(monkeypatch, *extra, only=None):
    kept = [one for one in table.HEURISTICS if only is None or one.name in only]
    monkeypatch.setattr(table, "HEURISTICS", [*kept, *extra])
    m = wavy()
    result = l0.solve(m, m.x, 1)
    return result, {method.name: method for method in result.statistics}


def test_a_new_heuristic_runs_and_gets_its_credit(monkeypatch):
    def first_and_last(solve):
        state = solve.problem.state_of(np.array([True, False, True]), solve.best.x)
        yield solve.refitter.quick(state, solve.best.x, solve.best.multipliers)

    result, methods = solved_with(monkeypatch, Heuristic("toy", Stage.IMPROVE, first_and_last), only=["start"])
    assert result.objective == pytest.approx(2.01)
    assert (methods["toy"].calls, methods["toy"].improvements) == (1, 1)


def test_the_incumbent_believes_neither_a_value_nor_a_point(monkeypatch):
    def boasting(solve):
        yield replace(solve.best, value=-1e9)
        yield replace(solve.best, x=solve.best.x + 1e3, value=-1e9)

    result, methods = solved_with(monkeypatch, Heuristic("boast", Stage.IMPROVE, boasting))
    assert result.objective == pytest.approx(2.01)
    assert methods["boast"].improvements == 0


def test_another_solution_stands_in_for_one_that_the_model_itself_rejects(monkeypatch):
    checked = Problem.checked

    def credulous(problem, x, multipliers):
        return problem.solution_at(x, multipliers, -1e9) if x.min() > 100 else checked(problem, x, multipliers)

    def far_off(solve):
        yield replace(solve.best, x=solve.best.x + 1e3, value=-1e9)

    monkeypatch.setattr(Problem, "checked", credulous)
    monkeypatch.setattr(table, "HEURISTICS", [*table.HEURISTICS, Heuristic("far", Stage.IMPROVE, far_off)])
    m = nearest([2], initialize=0.5)
    m.flat_far_out = pyo.Constraint(expr=pyo.exp(-(m.x[0] ** 2)) >= 0.1)
    assert l0.solve(m, m.x, 0.1).status == "solved"
    assert m.x[0].value == pytest.approx(np.sqrt(np.log(10)))


def failing_with(error):
    def run(solve):
        raise error
        yield

    return Heuristic("faulty", Stage.METHOD, run)


def test_a_numerical_failure_skips_one_entry_and_is_recorded(monkeypatch):
    result, methods = solved_with(monkeypatch, failing_with(np.linalg.LinAlgError("singular")))
    assert result.objective == pytest.approx(2.01)
    assert (methods["faulty"].failures, methods["faulty"].last_failure) == (1, "LinAlgError: singular")
    assert methods["tabu search"].calls


@pytest.mark.parametrize("bug", [ValueError("shapes"), RuntimeError("state"), IndexError("index")])
def test_a_bug_is_raised(monkeypatch, bug):
    with pytest.raises(type(bug), match=str(bug)):
        solved_with(monkeypatch, failing_with(bug))


def test_tee_ends_with_the_statistics_and_the_file_holds_them(capsys):
    m = wavy()
    result = l0.solve(m, m.x, 1, tee=True)
    shown = capsys.readouterr().out.partition("improved")[2]
    assert result.statistics and all(method.name in shown for method in result.statistics)
    assert l0.Result.from_dict(result.to_dict()).statistics == result.statistics


def test_the_details_of_a_status_are_fields():
    m = wavy()
    assert l0.solve(m, m.x, 1, time_limit=0).stopped_by == "time_limit"
    m.cap.set_value(pyo.sin(m.x[1]) >= 2)
    assert l0.solve(m, m.x, 1).is_proven is False
    m.cap.set_value((3, m.x[0] + m.x[1], 4))
    m.other = pyo.Constraint(expr=m.x[0] + m.x[1] <= 2)
    assert l0.solve(m, m.x, 1).is_proven is True


def four_parabolas():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    m.f = pyo.Objective(expr=sum((m.x[i] - t) ** 2 for i, t in enumerate([3, -2, 0.6, 0.1])))
    return m


def test_a_closed_gap_ends_the_further_starts():
    m = four_parabolas()
    result = l0.solve(m, m.x, 1, starts=100_000, time_limit=60)
    assert result.status == "solved" and {one.name: one.calls for one in result.statistics}["start"] == 1


def test_further_starts_count_only_gains_over_the_best_so_far():
    def improvements(starts):
        m = four_parabolas()
        m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 100)  # so that no bound ends the solve
        return sum(one.improvements for one in l0.solve(m, m.x, 1, starts=starts).statistics)

    assert improvements(4) == improvements(1)


def test_a_proof_at_the_root_spares_the_loop_unless_one_of_its_options_is_set():
    m = four_parabolas()
    result = l0.solve(m, m.x, 1, load_solutions=False)
    assert "penalty loop" not in {one.name for one in result.statistics} and result.gap < 1e-9
    assert (result.history, result.engine, result.found_by) == ([], None, "branch and bound")
    for option in ({"beta": 2}, {"engine": "ipopt"}, {"penalty": "huber"}, {"search": False}):
        assert l0.solve(m, m.x, 1, load_solutions=False, **option).history[0].inner_iterations > 0
