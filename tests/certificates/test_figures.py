"""The residuals and ranks of a certificate, against values that are worked out by hand or by NumPy."""

import json

import numpy as np
import pytest
from problems import judged

import pyomo_l0 as l0


def distance(x):
    return sum((x[i] - 2) ** 2 for i in x)


def test_the_residuals_of_a_point_that_is_not_stationary():
    # On x0 + x1 = 2, the gradient (-1, -3) less its mean leaves (1, -1). The zero's slope does not count.
    found = judged([1.5, 0.5, 0], distance, lambda x: [x[0] + x[1] + x[2] == 2])
    assert found.conclusion == "not stationary"
    assert (found.residuals.violation, found.residuals.complementarity) == (0, 0)
    assert found.residuals.stationarity == found.residuals.kkt == pytest.approx(1)


def test_an_infeasible_point_has_residuals_and_ranks_too():
    found = judged([2, 2], distance, lambda x: [x[0] + x[1] == 1])
    assert found.conclusion == "infeasible" and found.residuals.violation == found.residuals.kkt == 3
    assert (found.licq_gradients.count, found.licq_gradients.rank) == (1, 1)


def test_without_a_derivative_only_the_violation_is_given():
    found = judged([1, 1], lambda x: (x[0] - 1) ** 0.5 + x[1] ** 2, lambda x: [x[1] >= 1.5])
    assert (found.residuals.violation, found.residuals.kkt, found.licq_gradients) == (0.5, None, None)


def test_the_ranks_count_the_zeros_and_tell_the_two_qualifications_apart():
    def rows(x):
        return [x[0] + x[1] + x[2] == 2, x[0] <= 1, x[1] >= 1]

    found = judged([1, 1, 0], distance, rows)
    assert (found.sp_licq.holds, found.sp_mfcq.holds) == (False, True)
    assert (found.licq_gradients.count, found.licq_gradients.rank) == (4, 3)
    assert found.licq_gradients.least_singular_value == 0
    assert (found.mfcq_gradients.count, found.mfcq_gradients.rank) == (2, 2)


def test_the_least_singular_value_is_that_of_the_scaled_gradients():
    gradients = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    found = judged([1, 1], distance, lambda x: [1e3 * (x[0] + x[1]) == 2e3, x[0] - x[1] == 0])
    assert found.licq_gradients.least_singular_value == pytest.approx(np.linalg.svd(gradients)[1][-1])


def test_the_figures_are_stored_and_reported(tmp_path):
    found = judged([1.5, 0.5, 0], distance, lambda x: [x[0] + x[1] + x[2] == 2])
    (tmp_path / "certificate.json").write_text(json.dumps(found.to_dict()))
    found.write_report(tmp_path / "report.html")
    loaded = l0.load(tmp_path / "certificate.json")
    assert (loaded.residuals, loaded.mfcq_gradients) == (found.residuals, found.mfcq_gradients)
    for text in (str(found), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "AS: gradient of the Lagrangian" in text and "SP-MFCQ: equalities and zeros" in text
