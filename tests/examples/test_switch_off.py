"""The script that compares runs of the quick set, and turns parts of the solver off."""

import math
import sys
from pathlib import Path

import pytest
import switch_off
from shared import quick_runs, quick_set
from shared.quick_runs import Record, run_case
from shared.switches import SWITCHES, Switch

import pyomo_l0 as l0

CASE, NO_DATA = "small/least-squares-1000", Path("unused")
LIMIT = 1


def finds_nothing() -> int | None:
    return None


def finds_something() -> int | None:
    return 1


def acts() -> None:
    pass


def is_not_called() -> int:
    return 1


@pytest.fixture
def calling_solve(monkeypatch):
    """Makes a solve call this module's functions, and fail if one that finds something is switched off."""
    solve, module = l0.solve, sys.modules[__name__]

    def calling(*arguments, **options):
        module.finds_nothing(), module.acts()
        assert module.finds_something()
        return solve(*arguments, **options)

    monkeypatch.setattr(l0, "solve", calling)
    for name in ("finds_nothing", "finds_something", "acts", "is_not_called", "LIMIT"):
        monkeypatch.setitem(SWITCHES, name, Switch(f"{__name__}.{name}", lambda: None))


def test_every_switch_has_its_target():
    for switch in SWITCHES.values():
        quick_runs.patched_attribute(switch)


def test_the_stored_run_has_every_case():
    assert list(switch_off.load(switch_off.STORED_RUN)) == list(quick_set.cases(NO_DATA))


def test_a_switch_is_used_where_it_can_make_a_difference(calling_solve, monkeypatch):
    monkeypatch.setitem(SWITCHES, "by_result", Switch(f"{__name__}.LIMIT", 0, lambda result: result.status != "solved"))
    used = dict.fromkeys(["finds_something", "acts", "LIMIT"], True)
    unused = dict.fromkeys(["finds_nothing", "is_not_called", "by_result"], False)
    assert run_case(CASE, data=NO_DATA, watched=[*used, *unused]).uses == used | unused


def test_an_error_is_recorded_and_the_switch_is_restored(calling_solve):
    assert run_case(CASE, data=NO_DATA, off="finds_something").status == "raised AssertionError"
    assert run_case(CASE, data=NO_DATA).status == "solved"


def test_a_run_survives_its_file(tmp_path):
    run = {"a/b": Record("a/b", "failed", seconds=1, uses={"x": False}), "a/c": Record("a/c", "solved", -2, -3, 0.5, 1)}
    switch_off.store(tmp_path / "run.csv", run)
    assert switch_off.load(tmp_path / "run.csv") == run


@pytest.mark.parametrize(
    ("before", "after", "change"),
    [(-2, -1, 0.5), (0, 1, 1), (1, math.inf, math.inf), (math.inf, 1, -math.inf), (math.inf, math.inf, 0)],
)
def test_a_higher_objective_is_a_loss(before, after, change):
    assert switch_off.relative_change(before, after) == change
