"""What `tee` shows, and what a time limit leaves of a certificate."""

import re
import threading
import time

import pytest
from problems import nearest, small

import pyomo_l0 as l0
from pyomo_l0.certificates import judge
from pyomo_l0.pipeline import progress
from pyomo_l0.solver.heuristics import tabu


def held_until_shown(monkeypatch, capsys, owner, name, words):
    """The function waits for a line with these words. Returns the list that gathers the output."""
    function, shown = getattr(owner, name), []

    def held(*arguments, **options):
        found, patience = function(*arguments, **options), time.time() + 20
        while words not in "".join(shown) and time.time() < patience:
            time.sleep(0.01)
            shown.append(capsys.readouterr().out)
        return found

    monkeypatch.setattr(progress, "_SILENCE", 0.02)
    monkeypatch.setattr(owner, name, held)
    return shown


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_search_shows_its_best_value_in_the_users_units(monkeypatch, capsys, sign):
    m, threads = small("ball", 5, 0).model(), threading.active_count()
    m.f.expr, m.f.sense = sign * (m.f.expr + 100), sign
    shown = held_until_shown(monkeypatch, capsys, tabu, "score_moves", "search; best")
    result = l0.solve(m, tee=True)
    values = [float(number) for number in re.findall(r"best so far (\S+)", "".join(shown) + capsys.readouterr().out)]
    assert values == sorted(values, key=lambda value: -sign * value)
    assert values[-1] == pytest.approx(result.objective, rel=1e-5)
    assert threading.active_count() == threads


def test_a_path_and_a_certificate_show_life(monkeypatch, capsys):
    searching = held_until_shown(monkeypatch, capsys, tabu, "score_moves", "] search")
    judging = held_until_shown(monkeypatch, capsys, judge, "check_licq", "] certificate")
    m = nearest([3, 2, 1])
    l0.path(m, m.x, tee=True)
    assert "] search" in "".join(searching) and "] certificate" in "".join(judging)


def test_without_tee_nothing_is_printed(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SILENCE", 0.001)
    l0.solve(small("ball", 5, 0).model())
    assert not capsys.readouterr().out


def test_checks_beyond_the_time_limit_stay_undecided(monkeypatch):
    check = judge.check_mfcq

    def using_up_the_time(problem, licq):
        problem.user_model.clock.limit = 0
        return check(problem, licq)

    monkeypatch.setattr(judge, "check_mfcq", using_up_the_time)
    m = nearest([3, 0.1])
    certificate = l0.solve(m, m.x, 1, time_limit=20).certificate
    assert certificate.objective == pytest.approx(1.01)
    assert certificate.feasible.holds and certificate.sp_licq.holds
    assert certificate.s_stationary.holds is None and certificate.conclusion == "undecided"
    assert "time limit" in certificate.explanation
