"""Constraints as what is counted: the fewest rows that must give."""

import itertools
import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from scipy.optimize import linprog

import pyomo_l0 as l0
from pyomo_l0.cli.main import main

LEAST = {"a": 1, "b": 2, "c": 6, "d": 7, "e": 8}


def demands(domain=pyo.Reals):
    """The more of the demands x meets, the more it costs."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 7.5), within=domain)
    m.demand = pyo.Constraint(list(LEAST), rule=lambda m, key: m.x >= LEAST[key])
    m.cost = pyo.Objective(expr=m.x)
    return m


def random_system(seed):
    random = np.random.default_rng(seed)
    matrix, right, is_equality = random.normal(size=(9, 3)), random.normal(size=9) - 1, random.random(9) < 0.3
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-20, 20) if seed % 2 else None)
    rows = l0.matvec(matrix, m.x)
    m.rows = pyo.Constraint(range(9), rule=lambda m, i: (right[i] if is_equality[i] else None, rows[i], right[i]))

    def is_feasible(kept):
        kept = np.array(kept, dtype=int)
        equal = kept[is_equality[kept]]
        return linprog(np.zeros(3), matrix[kept], right[kept], matrix[equal], right[equal], m.x[0].bounds).status == 0

    return m, is_feasible


@pytest.mark.parametrize("seed", range(8))
def test_the_count_is_that_of_enumeration(seed):
    m, is_feasible = random_system(seed)
    most = next(size for size in range(9, 0, -1) if any(map(is_feasible, itertools.combinations(range(9), size))))
    result = l0.solve(m, m.rows, rho=1)
    assert result.nonzeros == 9 - most and result.bound == pytest.approx(9 - most)
    missed = {row.name: -row.slack() for row in m.rows.values() if row.slack() < -1e-6}
    assert result.violated == pytest.approx(missed)
    assert [row.name for row in result.support] == list(missed)
    assert result.certificate.worth == dict.fromkeys(missed)


@pytest.mark.parametrize(
    ("arguments", "x", "violated"),
    [
        ({"rho": 100}, 7, "e"),
        ({"rho": 2}, 2, "cde"),
        ({"rho": 2, "weights": {"a": 1, "b": 1, "c": 10, "d": 0.1, "e": 1}}, 6, "de"),
        ({"max_nonzeros": 2}, 6, "de"),
    ],
)
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_prices_weights_and_limits(arguments, x, violated, domain):
    m = demands(domain)
    result = l0.solve(m, m.demand, **arguments)
    assert m.x.value == pytest.approx(x)
    assert result.violated == pytest.approx({f"demand[{key}]": LEAST[key] - x for key in violated})
    assert list(result.variables) == ["x"] and result.certificate.feasible


def test_a_group_of_rows_counts_once():
    m = demands()
    result = l0.solve(m, groups=[[m.demand[key] for key in keys] for keys in ("ab", "cde")], rho=10)
    assert (result.nonzeros, m.x.value, result.objective) == pytest.approx((1, 2, 12))


def test_rows_and_variables_in_one_model():
    m = demands()
    m.extra = pyo.Var(bounds=(0, 1))
    m.demand["e"] = m.x + m.extra >= 8
    m.unmet, m.used = l0.L0Penalty(m.demand, rho=100), l0.L0Penalty(m.extra, rho=1)
    result = l0.solve(m)
    assert result.violated == {} and result.objective == pytest.approx(8)


def discs():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0)
    centres = [(0, 0), (1, 0), (0, 1), (5, 5)]
    m.near = pyo.Constraint(range(4), rule=lambda m, i: sum((m.x[j] - centres[i][j]) ** 2 for j in m.x) <= 1)
    return m


def test_nonlinear_rows_stop_at_their_bound():
    m = discs()
    result = l0.solve(m, m.near, rho=1)
    assert list(result.violated) == ["near[3]"] and result.bound == pytest.approx(1)
    assert result.violated["near[3]"] == pytest.approx((50**0.5 - 1) ** 2 - 1, rel=1e-5)  # no more than it must
    assert result.violated["near[3]"] == pytest.approx(pyo.value(m.near[3].body) - 1)


def test_a_row_with_a_kink():
    m = demands()
    m.near = pyo.Constraint(expr=abs(m.x - 1) <= 0.5)
    result = l0.solve(m, [m.demand, m.near], rho=100)
    assert result.violated == pytest.approx({"demand[e]": 1, "near": 5.5})


def test_certify_counts_what_a_point_violates():
    m = demands()
    certificate = l0.certify(m, m.demand, rho=1, point={"x": 2})
    assert (certificate.nonzeros, certificate.objective) == (3, 5) and certificate.conclusion == "strict local minimum"
    assert l0.certify(m, m.demand, rho=1, point={"x": 3}).conclusion == "not stationary"
    assert l0.certify(m, m.demand, max_nonzeros=2, point={"x": 2}).conclusion == "infeasible"


def test_the_path_gives_up_one_row_after_another():
    m = demands()
    frontier = l0.path(m, m.demand)
    assert {p.nonzeros: p.objective for p in frontier.points} == pytest.approx({1: 7, 2: 6, 3: 2, 4: 1, 5: 0}, abs=1e-7)
    frontier.load(3)
    assert m.x.value == pytest.approx(2)


def test_the_model_keeps_its_rows_and_gets_their_duals():
    m = demands()
    m.dual, before = pyo.Suffix(direction=pyo.Suffix.IMPORT), [str(row.expr) for row in m.demand.values()]
    l0.solve(m, m.demand, rho=100)
    assert [str(row.expr) for row in m.demand.values()] == before and m.nvariables() == 1
    assert [m.dual[row] for row in m.demand.values()] == pytest.approx([0, 0, 0, 1, 0])


def test_a_solver_object_follows_the_rows():
    m, solver = demands(), pyo.SolverFactory("l0")
    m.least = pyo.Param(initialize=3, mutable=True)
    m.demand["c"] = m.x >= m.least
    m.unmet = l0.L0Penalty(m.demand, rho=2)
    for least, x in ((3, 3), (6, 2), (2.5, 2.5)):
        m.least = least
        solver.solve(m)
        assert m.x.value == pytest.approx(x)
    m.demand["c"].deactivate()
    solver.solve(m)
    assert m.x.value == pytest.approx(2)


def test_the_big_m_model_has_the_same_optimum():
    m = demands()
    m.unmet = l0.L0Penalty(m.demand, rho=2)
    pyo.TransformationFactory("l0.mixed_integer").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert m.x.value == pytest.approx(2)


def test_json_and_the_command_line(tmp_path, capsys):
    file = tmp_path / "model.py"
    file.write_text(
        "import pyomo.environ as pyo\nmodel = m = pyo.ConcreteModel()\nm.x = pyo.Var(bounds=(0, 1))\n"
        "m.need = pyo.Constraint([1, 3], rule=lambda m, i: m.x >= i)\n"
    )
    assert main(["solve", str(file), "--sparse", "need", "--rho", "1", "--json", str(tmp_path / "r.json")]) == 0
    assert "need[3]" in capsys.readouterr().out
    assert json.loads((tmp_path / "r.json").read_text())["violated"] == pytest.approx({"need[3]": 2})
    assert l0.load(tmp_path / "r.json").support == ["need[3]"]


def test_what_does_not_apply_to_rows_is_refused():
    m = demands()
    with pytest.raises(l0.ModelError, match="do not apply to constraints"):
        l0.solve(m, m.demand, rho=1, min_size=1)
    m.a, m.b = Disjunct(), Disjunct()
    m.a.row, m.b.row = pyo.Constraint(expr=m.x <= 1), pyo.Constraint(expr=m.x >= 2)
    m.either = Disjunction(expr=[m.a, m.b])
    with pytest.raises(l0.ModelError, match="inside the Disjunct a"):
        l0.solve(m, [m.demand, m.a.row], rho=1)
