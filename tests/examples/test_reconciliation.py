"""The data reconciliation finds the planted faults, with a certificate, in each of three ways."""

import subprocess
import sys

import pyomo.environ as pyo
import pytest
import reconciliation
from problems import needs_ipopt
from shared.recipe_loop import run_the_recipe

import pyomo_l0 as l0


def assert_finds_the_planted_faults(certificate):
    planted = reconciliation.build_model().planted
    assert set(certificate.support) == {f"bias[{name}]" for name in planted} and len(planted) == 3
    assert certificate.conclusion == "strict local minimum"


def test_the_true_state_satisfies_the_flowsheet():
    constraints = list(reconciliation.flowsheet().component_data_objects(pyo.Constraint))
    assert [max(-one.lslack(), -one.uslack()) for one in constraints] == pytest.approx([0] * 15, abs=1e-9)


def test_from_the_command_line(tmp_path):
    command = [sys.executable, "-m", "pyomo_l0", "solve", reconciliation.__file__, "--json", tmp_path / "result.json"]
    subprocess.run(command, check=True, capture_output=True)
    assert_finds_the_planted_faults(l0.load(tmp_path / "result.json").certificate)


@needs_ipopt
def test_through_the_executable():
    assert_finds_the_planted_faults(l0.solve(reconciliation.build_model(), nlp_solver="ipopt").certificate)


@needs_ipopt
def test_by_the_recipes_loop():
    m = reconciliation.build_model()
    run_the_recipe(m)
    assert_finds_the_planted_faults(l0.certify(m))
