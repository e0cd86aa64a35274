"""`certify` judges the point that the given one approximates, and no point that is farther away."""

import numpy as np
import pyomo.environ as pyo
import pytest
from constructed import BY_IPOPT, FAR, constructed
from problems import judged, nearest

import pyomo_l0 as l0

STRICT = "strict local minimum"


def on_a_circle(point, **options):
    """The minimum is (0.6, 0.8)."""
    return judged(point, lambda x: (x[0] - 3) ** 2 + (x[1] - 4) ** 2, lambda x: [x[0] ** 2 + x[1] ** 2 <= 1], **options)


def test_a_point_near_a_minimum_is_certified_with_its_distance():
    point = [0.6 + 4e-5, 0.8 - 2e-5]
    found = on_a_circle(point)
    assert found.conclusion == STRICT and found.correction == pytest.approx(4e-5, rel=0.05)
    assert found.objective == pytest.approx(16 + 2, abs=1e-8)
    assert found.given_residuals.violation == pytest.approx(point[0] ** 2 + point[1] ** 2 - 1)
    assert found.residuals.kkt < 1e-7 < found.given_residuals.kkt
    assert "correction" in str(found) and "given point" in str(found)


def test_without_refinement_the_exact_values_are_judged():
    found = on_a_circle([0.6 + 4e-5, 0.8 - 2e-5], refine=False)
    assert (found.conclusion, found.correction) == ("infeasible", 0)


def test_an_exact_minimum_is_not_moved():
    assert on_a_circle([0.6, 0.8]).correction == 0


@pytest.mark.parametrize(
    ("point", "conclusion"),
    [
        ([0.6 * 1.001, 0.8 * 1.001], "infeasible"),
        ([0.6 * 0.999, 0.8 * 0.999], "not stationary"),
        ([np.cos(np.arctan(4 / 3) + 1e-3), np.sin(np.arctan(4 / 3) + 1e-3)], "not stationary"),
    ],
)
def test_a_point_that_is_off_by_a_thousandth_is_refuted(point, conclusion):
    assert on_a_circle(point).conclusion == conclusion


def test_a_weakly_active_variable_is_moved_to_its_bound():
    m = nearest([2, 0], bounds=(0, None), initialize={0: 2, 1: 5e-5})
    found = l0.certify(m, m.x, 1)
    assert (found.conclusion, found.nonzeros, found.objective) == (STRICT, 1, pytest.approx(1))
    assert m.x[1].value == 5e-5


def test_a_tiny_move_behind_a_big_m_excuses_no_violation():
    m = nearest([0.5], initialize=0.5)
    m.open = pyo.Var(bounds=(0, 1), initialize=0)
    m.switch = pyo.Constraint(expr=m.x[0] <= 1e9 * m.open)
    assert l0.certify(m, m.x, 1).conclusion == "infeasible"


def test_the_continuous_part_of_an_integer_model_is_refined():
    m = nearest([2.5], initialize=2 + 3e-5)
    m.n = pyo.Var(domain=pyo.Integers, initialize=2)
    m.cap = pyo.Constraint(expr=m.x[0] <= m.n)
    assert l0.certify(m, m.x, 1).correction == pytest.approx(3e-5)
    assert l0.certify(m, m.x, 1).certified and not l0.certify(m, m.x, 1, refine=False).certified


def test_no_refinement_excuses_a_fractional_integer():
    m = nearest([2.5], initialize=2)
    m.n = pyo.Var(domain=pyo.Integers)
    m.n.set_value(2 + 1e-4, skip_validation=True)
    m.cap = pyo.Constraint(expr=m.x[0] <= m.n)
    assert l0.certify(m, m.x, 1).conclusion == "infeasible"


def test_refine_takes_only_true_or_false():
    with pytest.raises(l0.ModelError, match="refine must be True or False"):
        on_a_circle([0.6, 0.8], refine="no")


def test_minima_with_ipopts_errors_are_mostly_certified_and_never_misjudged():
    verdicts = []
    for seed in range(40):
        problem = constructed(seed, BY_IPOPT)
        certificate = l0.certify(problem.model, **problem.counted)
        assert not problem.false_claims(certificate), (seed, problem.description)
        if problem.truth.get("s_stationary") and not problem.has_offsets:
            verdicts.append(certificate.s_stationary.holds)
    assert verdicts.count(True) >= 0.8 * len(verdicts) > 0


@pytest.mark.parametrize("seed", [100154, 102325])
def test_a_slope_below_its_rounding_error_gives_an_inflection_no_curvature(seed):
    problem = constructed(seed, BY_IPOPT)
    certificate = l0.certify(problem.model, **problem.counted)
    assert certificate.s_stationary.holds and not problem.false_claims(certificate)


def test_no_point_that_is_moved_by_a_thousandth_of_its_size_is_stationary():
    for seed in range(40):
        problem = constructed(seed, FAR)
        assert not problem.false_claims(l0.certify(problem.model, **problem.counted)), (seed, problem.description)
