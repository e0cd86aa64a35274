"""The summary and the report give the answer term by term, in the user's names and indices."""

import datetime
import gc
import itertools
import json

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0

PLAN = {"a": 40, "b": 30, "c": 0}


def plan(total):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(PLAN), bounds=lambda _, key: (PLAN[key], {"a": 41, "b": 45, "c": 10}[key]))
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == total)
    m.changes = l0.L0Penalty([m.x[key] - PLAN[key] for key in PLAN], rho=1)
    return m


def test_changes_read_from_and_to():
    m = plan(95)
    result = l0.solve(m)
    assert str(result).startswith("changes: 2 of 3 changed\n  x[b]: 30 -> 45\n  x[c]: 0 -> 10\n")
    assert result.terms["changes"].indices == ["b", "c"]
    assert "x[b]: 30 -> 45" in str(l0.certify(m)) and "x[b]: 30 -&gt; 45" in result._repr_html_()


def test_a_named_change_from_zero_reads_like_the_others():
    m = plan(95)
    m.changes.deactivate()
    m.change = pyo.Expression(list(PLAN), rule=lambda m, key: m.x[key] - PLAN[key])
    assert "  x[b]: 30 -> 45\n  x[c]: 0 -> 10\n" in str(l0.solve(m, m.change, rho=1))


def test_large_costs_are_written_out():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.f = pyo.Objective(expr=(m.x[0] - 415) ** 2 + (m.x[1] - 1) ** 2)
    assert "<td>172200</td>" in l0.solve(m, m.x, max_nonzeros=1)._repr_html_()


def test_each_term_has_its_own_count_and_picture(tmp_path):
    m = plan(95)
    m.running = l0.L0Penalty(m.x, max_nonzeros=3)
    result = l0.solve(m)
    assert [term.headline for term in result.terms.values()] == [
        "changes: 2 of 3 changed",
        "running: 3 of 3 nonzero (at most 3)",
    ]
    result.write_report(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count('alt="The entries of') == 2


def test_groups_differences_and_switches():
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(range(3), bounds=(0, 9)), pyo.Var(range(3), within=pyo.Binary)
    m.f = pyo.Objective(expr=sum((m.x[i] - target) ** 2 for i, target in enumerate([0, 0, 5])))
    assert l0.solve(m, groups={"first": [m.x[0]], "rest": [m.x[1], m.x[2]]}, rho=1).terms["sparse"].indices == ["rest"]
    assert "x[1] to x[2]: 0 -> 5" in str(l0.solve(m, [m.x[2] - m.x[1], m.x[1]], rho=1))
    assert "on[2] turns on x[2] = 5" in str(l0.solve(m, m.x, rho=1, indicators=m.on))
    m.link = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] <= 9 * m.on[i])
    assert str(l0.solve(m, max_nonzeros=1)).startswith("on: 1 of 3 on (at most 1)\n  on[2] turns on x[2] = 5")


def test_indices_and_names_outlive_the_model():
    m, day = pyo.ConcreteModel(), datetime.date(2020, 1, 2)
    m.x = pyo.Var([("a", 1)], [day])
    m.f = pyo.Objective(expr=(m.x["a", 1, day] - 3) ** 2)
    result = l0.solve(m, m.x, rho=1)
    del m
    gc.collect()
    assert result.terms["x"].indices == [("a", 1, day)]
    assert l0.Result.from_dict(json.loads(json.dumps(result.to_dict()))).terms["x"].indices == [("a", 1, "2020-01-02")]


@pytest.mark.parametrize("seed", range(4))
def test_the_replacements_are_those_of_enumeration(seed):
    random = np.random.default_rng(seed)
    features, target = random.normal(size=(20, 7)), random.normal(size=20)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(7))
    m.f = pyo.Objective(expr=sum((row - y) ** 2 for row, y in zip(l0.matvec(features, m.x), target, strict=True)))
    result = l0.solve(m, m.x, max_nonzeros=3)
    chosen = set(result.terms["x"].indices)
    losses = {frozenset(s): np.linalg.lstsq(features[:, s], target)[1][0] for s in itertools.combinations(range(7), 3)}
    for out in chosen:
        loss, entering = min((losses[frozenset(chosen ^ {out, j})], j) for j in set(range(7)) - chosen)
        found = result.certificate.replacements[f"x[{out}]"]
        assert (found.by, found.loss) == (f"x[{entering}]", pytest.approx(loss - result.objective))


def test_a_replacement_is_found_where_the_most_promising_one_is_infeasible():
    orders, wood, gains = [40, 30, 25, 20], [1, 3, 4, 5], [1, 2, 5, 4]
    m = pyo.ConcreteModel()
    m.make = pyo.Var(range(4), bounds=(0, None))
    m.order = pyo.Constraint(range(4), rule=lambda m, i: m.make[i] >= orders[i])
    m.wood = pyo.Constraint(expr=sum(wood[i] * m.make[i] for i in m.make) <= 170)
    m.profit = pyo.Objective(expr=sum(gains[i] * m.make[i] for i in m.make), sense=pyo.maximize)
    found = l0.solve(m, m.order, rho=200).certificate.replacements["order[1]"]
    assert (found.by, found.loss) == ("order[2]", pytest.approx(202.5 - (40 + 2 * 30 + 5 * 10)))


def test_a_failed_qualification_is_no_alarm_at_a_minimum(tmp_path):
    result = l0.solve(plan(95))
    assert result.certificate.sp_licq.holds is False and "does not need SP-LICQ" in str(result.certificate)
    result.write_report(tmp_path / "r.html")
    assert 'fails">' not in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_plot_of_a_path_names_what_enters():
    m = plan(70)
    m.demand.deactivate()
    m.f = pyo.Objective(expr=-sum(m.x.values()))
    assert [text.get_text() for text in l0.path(m).plot().axes[0].texts] == ["", "+x[b]", "+x[c]", "+x[a]"]
