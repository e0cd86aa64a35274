"""A table's labels pair it with the variables where they are the variables' indices, and only there."""

from datetime import date

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_l0 as l0

pd = pytest.importorskip("pandas")
SQUARE = np.array([[4.0, 1, 0], [1, 9, 2], [0, 2, 25]])
POINT = np.array([1.0, 10, 100])


def model(indices):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(indices, initialize=dict(zip(indices, POINT, strict=True)))
    return m


def products(table, x):
    return [pyo.value(row) for row in l0.matvec(table, x)]


@pytest.mark.parametrize("given", [lambda x: x, lambda x: x[...], dict, lambda x: x.values()])
@pytest.mark.parametrize("indices", [["a", "b", "c"], [1, 2, 3], [0, 1, 2], [("a", 1), ("a", 2), ("b", 1)]])
def test_shuffled_labels_are_matched(indices, given):
    m, labels = model(indices), pd.Index(indices)
    table = pd.DataFrame(SQUARE, index=labels, columns=labels).iloc[[1, 2, 0], [2, 0, 1]]
    assert products(table, given(m.x)) == (SQUARE @ POINT)[[1, 2, 0]].tolist()
    assert pyo.value(l0.quadratic_form(table, given(m.x))) == POINT @ SQUARE @ POINT


@pytest.mark.parametrize(
    ("indices", "labels"), [([1, 2, 3], None), ([3, 1, 2], None), (["a", "b", "c"], None), ([0, 1, 2], ["c", "a", "b"])]
)
def test_unrelated_labels_are_positional(indices, labels):
    m, table = model(indices), pd.DataFrame(SQUARE, index=labels, columns=labels)
    assert products(table, m.x) == (SQUARE @ POINT).tolist()
    assert pyo.value(l0.quadratic_form(table, m.x)) == POINT @ SQUARE @ POINT


@pytest.mark.parametrize(
    ("indices", "labels"),
    [
        (["a", "b", "c"], pd.MultiIndex.from_arrays([["a", "b", "c"]])),
        ([1, 2, 3], ["1", "2", "3"]),
        ([date(2024, 1, day) for day in (1, 2, 3)], pd.date_range("2024-01-01", periods=3)),
    ],
)
def test_other_spellings_of_the_indices_are_matched(indices, labels):
    m, table = model(indices), pd.DataFrame(SQUARE, index=labels, columns=labels).iloc[[1, 2, 0], [2, 0, 1]]
    assert products(table, m.x) == (SQUARE @ POINT)[[1, 2, 0]].tolist()
    assert pyo.value(l0.quadratic_form(table, m.x)) == POINT @ SQUARE @ POINT


@pytest.mark.parametrize("indices", [[0, 1, 2], [1, 2, 3]])
def test_default_labels_read_from_a_csv_file_stay_positional(indices):
    m, table = model(indices), pd.DataFrame(SQUARE, columns=["0", "1", "2"])
    assert pyo.value(l0.quadratic_form(table, m.x)) == POINT @ SQUARE @ POINT
    assert products(table, list(m.x.values())[::-1]) == (SQUARE @ POINT[::-1]).tolist()


def test_default_labels_leave_a_list_in_its_order():
    m = model([0, 1, 2])
    assert products(pd.DataFrame(SQUARE), [m.x[2], m.x[1], m.x[0]]) == (SQUARE @ POINT[::-1]).tolist()


@pytest.mark.parametrize("axis", ["index", "columns"])
def test_an_axis_without_labels_follows_the_other(axis):
    m, table = model(["a", "b", "c"]), pd.DataFrame(SQUARE, **{axis: ["c", "b", "a"]})
    assert pyo.value(l0.quadratic_form(table, m.x)) == POINT[::-1] @ SQUARE @ POINT[::-1]
    with pytest.raises(l0.ModelError, match="numbered from 0"):
        l0.quadratic_form(pd.DataFrame(SQUARE, **{axis: [2, 1, 0]}), model([0, 1, 2]).x)


def test_an_intercept_needs_no_label():
    m = model(["a", "b", "c"])
    m.level = pyo.Var(initialize=100)
    table = pd.DataFrame(SQUARE, columns=["a", "b", "ones"])
    assert products(table, [m.x["a"], m.x["b"], m.level]) == (SQUARE @ POINT).tolist()


@pytest.mark.parametrize("function", [l0.matvec, l0.quadratic_form])
@pytest.mark.parametrize(("labels", "fault"), [("abz", "index 'z' and no label is 'c'"), ("aab", "no label is 'c'")])
def test_a_partial_match_is_refused(function, labels, fault):
    with pytest.raises(l0.ModelError, match=f"only in part .*{fault}"):
        function(pd.DataFrame(SQUARE, index=list(labels), columns=list(labels)), model(["a", "b", "c"]).x)


def test_the_least_variance_of_two_labelled_assets():
    m = model(["a", "b", "c"])
    table = pd.DataFrame(SQUARE, index=list("cab"), columns=list("cab")).loc[list("bca")]
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.risk = pyo.Objective(expr=l0.quadratic_form(table, m.x))
    assert l0.solve(m, m.x, max_nonzeros=2).objective == pytest.approx(35 / 11)
    assert [m.x[name].value for name in "abc"] == pytest.approx([3 / 11, 0, 8 / 11])


def _variance_of_the_first(table, names):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(names, initialize=lambda _, name: float(name == names[0]))
    return pyo.value(l0.quadratic_form(table, m.x))


@pytest.mark.parametrize("labels", [["AAPL", "MSFT", "XOM"], [" aapl", "msft ", " x om"]])
def test_case_and_spaces_do_not_hide_a_label(labels):
    table = pd.DataFrame(np.diag([1.0, 4, 9]), labels, labels)
    assert _variance_of_the_first(table, ["xom", "msft", "aapl"]) == 9
    with pytest.raises(l0.ModelError, match="only in part"):
        _variance_of_the_first(table, ["xom", "ibm", "aapl"])


def test_two_axes_in_different_orders_are_not_paired_by_position():
    table = pd.DataFrame(np.diag([1.0, 4, 9]), list("abc"), list("abc")).loc[list("cba")]
    assert _variance_of_the_first(table, list("bca")) == 4
    with pytest.raises(l0.ModelError, match="different orders"):
        _variance_of_the_first(table, [0, 1, 2])


def test_a_series_of_limits_follows_the_rows_labels():
    content = pd.DataFrame(np.eye(2), ["protein", "fat"], ["a", "b"])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"])
    m.need = l0.MatrixConstraint(content, m.x, lower=pd.Series({"Fat": 1.0, "protein": 5.0}), upper=pd.Series([7, 8]))
    assert [(row.lb, row.ub) for row in m.need.values()] == [(5, 7), (1, 8)]
    with pytest.raises(l0.ModelError, match="only in part"):
        l0.MatrixConstraint(content, m.x, lower=pd.Series({"sugar": 1.0, "protein": 5.0}))


def test_whole_numbers_written_with_decimals_are_labels():
    assert _variance_of_the_first(pd.DataFrame(np.diag([1.0, 4]), ["2.0", "1.0"], ["2.0", "1.0"]), [1, 2]) == 4
