"""Linear models, against an enumeration of supports with SciPy's linprog."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import nearest, values
from scipy.optimize import linprog

import pyomo_l0 as l0

SIZE, REACH = 7, 4.0


@dataclass
class Linear:
    """min cost @ x with two equalities, two inequalities, and |x| <= REACH."""

    cost: np.ndarray
    matrix: np.ndarray
    sides: np.ndarray
    lower: float

    @classmethod
    def random(cls, seed):
        random = np.random.default_rng(seed)
        matrix, lower = random.normal(size=(4, SIZE)), -REACH * (seed % 2)
        planted = random.uniform(1, 2, SIZE) * (random.permutation(SIZE) < 3)
        return cls(random.normal(size=SIZE) * (seed % 3 > 0), matrix, matrix @ planted + [0, 0, 0.5, 0.5], lower)

    def model(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(SIZE), bounds=(self.lower, REACH))
        rows = l0.matvec(self.matrix, m.x)
        m.c = pyo.Constraint(
            range(4), rule=lambda _, i: rows[i] == self.sides[i] if i < 2 else rows[i] <= self.sides[i]
        )
        m.f = pyo.Objective(expr=l0.matvec(self.cost[None], m.x)[0])
        return m

    def least(self, bounds):
        a, b = self.matrix, self.sides
        found = linprog(self.cost, A_eq=a[:2], b_eq=b[:2], A_ub=a[2:], b_ub=b[2:], bounds=bounds)
        return found.fun if found.status == 0 else np.inf

    def by_count(self, most, min_size=0):
        ranges = (
            [(min_size, REACH), (self.lower, -min_size)]
            if min_size and self.lower
            else [(min_size or self.lower, REACH)]
        )
        best = np.full(most + 1, np.inf)
        for bounds in itertools.product([(0, 0), *ranges], repeat=SIZE):
            if (count := SIZE - bounds.count((0, 0))) <= most:
                best[count] = min(best[count], self.least(bounds))
        return best


@pytest.mark.parametrize("seed", range(6))
def test_a_price_for_each_nonzero(seed):
    problem = Linear.random(seed)
    m = problem.model()
    result = l0.solve(m, m.x, 1.5)
    assert result.engine == "highs"
    assert result.objective == pytest.approx(min(problem.by_count(SIZE) + 1.5 * np.arange(SIZE + 1)))
    assert "minimum" in result.certificate.conclusion


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_exactly_three_with_a_minimum_size(seed):
    problem = Linear.random(seed)
    m = problem.model()
    result = l0.solve(m, m.x, min_nonzeros=3, max_nonzeros=3, min_size=1)
    assert result.objective == pytest.approx(problem.by_count(3, min_size=1)[3])


def test_the_path_of_a_linear_model():
    problem = Linear.random(1)
    m, best = problem.model(), np.minimum.accumulate(problem.by_count(5))
    frontier = l0.path(m, m.x, max_nonzeros=5)
    counts = np.flatnonzero(np.isfinite(best))
    assert [frontier[count].objective for count in counts] == pytest.approx(best[counts])


def test_groups_of_a_linear_model():
    problem = Linear.random(5)
    m, groups = problem.model(), [[0, 1], [2, 3], [4, 5, 6]]
    expected = min(
        problem.least(
            [(problem.lower * on, REACH * on) for on, group in zip(chosen, groups, strict=True) for _ in group]
        )
        + 6 * sum(chosen)
        for chosen in itertools.product([0, 1], repeat=3)
    )
    assert l0.solve(m, groups=[[m.x[i] for i in group] for group in groups], rho=6).objective == pytest.approx(expected)


def test_a_trace_flow_beside_large_bounds_is_kept():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(4), bounds=(-1000, 1000))
    m.flow[0].setlb(0.1)
    m.trace = pyo.Constraint(expr=m.flow[1] + m.flow[2] == 2e-6 * m.flow[0])
    m.bulk = pyo.Constraint(expr=m.flow[3] == 50 * m.flow[0])
    assert l0.solve(m, m.flow, 1).nonzeros == 3


def test_too_few_nonzeros_are_proven_infeasible():
    m = Linear.random(0).model()
    result = l0.solve(m, m.x, max_nonzeros=1)
    assert (result.status, "proved" in result.message) == ("infeasible", True)


def test_the_engine_and_its_options():
    m = Linear.random(2).model()
    assert l0.solve(m, m.x, 1, solver_options={"max_iter": 200}).engine == "ipopt"
    with pytest.raises(l0.ModelError, match="max_iter"):
        l0.solve(m, m.x, 1, engine="highs", solver_options={"max_iter": 200})
    curved = nearest([1, 2])
    with pytest.raises(l0.ModelError, match="only linear"):
        l0.solve(curved, curved.x, 1, engine="highs")


def test_fewest_changes_under_curved_rows():
    """Only the last set point has the range to meet the new demand alone."""
    plan, gains = [0.5, 0.4, 0.3, 0.2, 0.1], [1, 1, 1, 1, 1.5]
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(5), bounds=(0, 1), initialize=dict(enumerate(plan)))
    m.demand = pyo.Constraint(
        expr=sum(g * pyo.sin(u) for g, u in zip(gains, m.u.values(), strict=True)) == np.dot(gains, np.sin(plan)) + 0.9
    )
    assert l0.solve(m, [m.u[i] - plan[i] for i in m.u], 1).nonzeros == 1
    assert values(m.u)[:4] == plan[:4]


def test_a_ray_that_needs_more_nonzeros_than_allowed_is_no_unboundedness():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, None))
    first, second, cost = l0.matvec(np.array([[1, 2, -3, 2], [1, 0, 1, -1], [-1, -2, -4, -5]]), m.x)
    m.first, m.second, m.f = pyo.Constraint(expr=first == 5), pyo.Constraint(expr=second == 3), pyo.Objective(expr=cost)
    assert l0.solve(m, m.x, 1, max_nonzeros=2).objective == pytest.approx(-24)
    assert l0.path(m, m.x, max_nonzeros=2)[2].objective == pytest.approx(-26)
    assert l0.solve(m, m.x, 1, max_nonzeros=3).status == "unbounded"


def test_the_users_own_highs_may_run_before_and_after_with_other_threads():
    import highspy

    def users_solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.minimize(highs.addVariable(lb=1))
        return highs.getModelStatus().name

    m = Linear.random(2).model()
    alone = l0.solve(m, m.x, 1, load_solutions=False)
    assert users_solve() == "kOptimal"
    after = l0.solve(m, m.x, 1)
    assert (after.objective, after.message) == (alone.objective, alone.message)
    assert users_solve() == "kOptimal"
