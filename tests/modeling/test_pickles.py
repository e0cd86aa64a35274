import json
import pickle
import subprocess
import sys

import pyomo.version
import pytest
from problems import STORED, values

import pyomo_l0 as l0

pytestmark = pytest.mark.skipif(
    pyomo.version.version_info < (6, 11), reason="Pyomo cannot read a later Pyomo's pickles"
)


def test_a_model_pickled_by_the_first_release_solves():
    """|x - (3, -2, 0.5, 1.5)|^2 through matvec, with a softplus row, a mutable rho of 1 and max_nonzeros=2."""
    m = pickle.loads((STORED / "model-1.pickle").read_bytes())
    assert l0.solve(m).objective == pytest.approx(0.25 + 2.25 + 2)
    m.rho = 5
    l0.solve(m)
    assert values(m.x) == [pytest.approx(3), 0, 0, 0]


def test_a_pickled_model_keeps_its_results_in_a_fresh_process():
    program = (
        "import pickle, sys; m = pickle.load(open(sys.argv[1], 'rb'));"
        "print(m.result.status, m.result.certificate.conclusion, len(m.frontier))"
    )
    command = [sys.executable, "-c", program, STORED / "model-with-results-1.pickle"]
    assert subprocess.check_output(command, text=True).strip() == "solved strict local minimum 3"


def test_a_pickled_model_with_binaries_keeps_its_results_and_solves():
    """|x - (3, -2, 0.5, 1.5)|^2 with rho = 1, z[0] <= z[2], and x[0] <= 2.5 as a counted constraint at 0.125."""
    stored = pickle.loads((STORED / "integer-model-297a831.pickle").read_bytes())
    m = stored["model"]
    assert m.result.to_dict() == json.loads((STORED / "result-297a831.json").read_text())
    assert [point.objective for point in m.frontier] == pytest.approx([15.5, 11.5, 6.5, 2.5, 0.25, 0])
    assert stored["loop"].history and "x[0] = 3" in str(stored["loop"])
    m.rho = 3
    assert l0.solve(m).objective == pytest.approx(3 * 3 + 2.25 + 0.125)
    assert values(m.z) == [1, 1, 1, 0]
