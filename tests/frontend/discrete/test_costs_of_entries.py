"""The costs of dropping and replacing a nonzero beside integer variables, against an enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0

KINDS, MOST_LOTS = 5, 3


def purchase(random, sense, is_quadratic):
    """Whole lots must cover a demand. Returns the model, and the least cost with each set of kinds."""
    sizes, prices = random.integers(3, 9, KINDS), random.uniform(4, 9, KINDS)
    demand, curvature = int(random.integers(22, 34)), random.uniform(0.1, 0.5, KINDS) * is_quadratic
    m = pyo.ConcreteModel()
    m.lots = pyo.Var(range(KINDS), within=pyo.Integers, bounds=(0, MOST_LOTS))
    m.demand = pyo.Constraint(expr=sum(sizes[i] * m.lots[i] for i in m.lots) >= demand)
    cost = sum(prices[i] * m.lots[i] + curvature[i] * m.lots[i] ** 2 for i in m.lots)
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    plans = np.array(list(itertools.product(range(MOST_LOTS + 1), repeat=KINDS)))
    costs = np.where(plans @ sizes >= demand, plans @ prices + plans**2 @ curvature, np.inf)
    return m, lambda kinds: costs[~np.delete(plans, list(kinds), axis=1).any(axis=1)].min()


@pytest.mark.parametrize("term", [{"rho": 2}, {"max_nonzeros": 3}])
@pytest.mark.parametrize("seed", range(6))
def test_the_other_integers_make_up_for_a_nonzero(seed, term):
    m, least_cost = purchase(np.random.default_rng(seed), sense=(-1) ** seed, is_quadratic=seed >= 4)
    result = l0.solve(m, m.lots, **term)
    chosen, certificate = set(result.terms["lots"].indices), result.certificate
    for out in chosen:
        loss = least_cost(chosen - {out}) - least_cost(chosen)
        assert certificate.worth[f"lots[{out}]"] == (None if loss == np.inf else pytest.approx(loss, abs=1e-6))
        cost, entering = min((least_cost(chosen ^ {out, j}), j) for j in set(range(KINDS)) - chosen)
        if cost < least_cost(chosen - {out}):
            found = certificate.replacements[f"lots[{out}]"]
            assert (found.by, found.loss) == (f"lots[{entering}]", pytest.approx(cost - least_cost(chosen), abs=1e-6))
        else:
            assert f"lots[{out}]" not in certificate.replacements


@pytest.mark.parametrize("power", [1, 2])
def test_the_fee_of_a_switch_is_part_of_the_users_objective(power):
    """The linear model goes to HiGHS, and the quadratic one to our own search."""
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(range(2), bounds=(0, 1)), pyo.Var(range(2), within=pyo.Binary)
    m.link = pyo.Constraint(range(2), rule=lambda m, i: m.x[i] <= m.on[i])
    m.demand = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1)
    m.cost = pyo.Objective(expr=10 * (1 - m.x[0] - m.x[1]) ** power + 2 * m.on[0] + 3 * m.on[1])
    certificate = l0.solve(m).certificate
    assert certificate.worth == pytest.approx({"x[0]": 10 - 2})
    assert certificate.replacements["x[0]"].loss == pytest.approx(3 - 2)


def test_no_change_can_go_where_their_least_number_is_proven():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), within=pyo.Integers, bounds=(0, 4))
    m.demand = pyo.Constraint(expr=sum(m.n.values()) == 8)
    result = l0.solve(m, [n - 1 for n in m.n.values()], rho=1)
    assert result.nonzeros == 2 and list(result.certificate.worth.values()) == [None, None]


def test_a_drop_saves_the_fee_of_a_switch_that_it_makes_useless():
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(["a", "b"], bounds=(0, 10)), pyo.Var(["a", "b"], within=pyo.Binary)
    m.link = pyo.Constraint(["a", "b"], rule=lambda m, i: m.x[i] <= 10 * m.on[i])
    m.follows = pyo.Constraint(expr=m.x["b"] <= m.x["a"])
    m.cost = pyo.Objective(expr=-2 * m.x["a"] - 5 * m.x["b"] + 4 * m.on["a"] + 30 * m.on["b"])
    assert l0.solve(m).certificate.worth == pytest.approx({"x[a]": 70 - 34, "x[b]": 50 - 30})


@pytest.mark.parametrize(
    ("targets", "rule", "worth"),
    [
        ([3, 2], lambda z: z[0] <= z[1], {"x[0]": 9, "x[1]": 13}),
        ([3, 2], lambda z: z[0] + z[1] >= 2, {"x[0]": None, "x[1]": None}),
    ],
)
def test_worth_respects_the_constraints_between_binaries(targets, rule, worth):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(2), bounds=(0, 5)), pyo.Var(range(2), within=pyo.Binary)
    m.f = pyo.Objective(expr=sum((m.x[i] - target) ** 2 for i, target in enumerate(targets)))
    m.rule = pyo.Constraint(expr=rule(m.z))
    m.few = l0.L0Penalty(m.x, rho=0.1, min_size=1, indicators=m.z)
    assert l0.solve(m).certificate.worth == pytest.approx(worth)
    assert l0.certify(m).worth == pytest.approx(worth)


def test_a_zero_that_a_constraint_keeps_switched_on_has_no_worth():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(2), bounds=(0, 5)), pyo.Var(range(2), within=pyo.Binary)
    m.f = pyo.Objective(expr=(m.x[0] - 3) ** 2 + (m.x[1] + 1) ** 2)
    m.link = pyo.Constraint(range(2), rule=lambda m, i: m.x[i] <= 5 * m.z[i])
    m.rule = pyo.Constraint(expr=m.z[0] <= m.z[1])
    assert l0.solve(m, rho=0.1).certificate.worth == pytest.approx({"x[0]": 9})
