"""Tables without a header, columns by number, missing values, and numbers as other countries write them."""

import importlib

import numpy as np
import pytest
from readers.cells import as_number
from readers.portfolio_data import read_market
from readers.samples import read_samples

import pyomo_l0 as l0

ROWS = "0.5,2,up\n1.5,-1,down\n2.5,4,down\n0.25,3,up\n"
FEATURES = [[0.5, 2], [1.5, -1], [2.5, 4], [0.25, 3]]


@pytest.fixture
def file(tmp_path):
    def written(content):
        (tmp_path / "data.csv").write_text(content, encoding="utf-8")
        return str(tmp_path / "data.csv")

    return written


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        ROWS + ROWS,
        "7,2,1\n4,9,0\n3,3,1\n",
        "1,2,3\n4,5,6\n7,8,9\n",
        "?,2,up\n" + ROWS,
        "2024-01-02,5,1\n2024-01-03,7,0\n2024-01-04,6,1\n",
        "True,False,up\nFalse,False,down\nTrue,True,up\n",
        "A title\n\n" + ROWS,
    ],
)
def test_a_first_row_of_data_is_never_taken_for_names(file, content):
    with pytest.raises(l0.ModelError, match=r"first row looks like data.*header=false"):
        read_samples(file(content), "up", classes=True)


@pytest.mark.parametrize("header", [False, None])
def test_columns_without_a_header_go_by_number(file, caplog, header):
    samples = read_samples(file(ROWS + ROWS), "3", classes=True, header=header)
    assert (samples.names, samples.features.tolist()) == ([1, 2], 2 * FEATURES)
    assert samples.target.tolist() == [1, -1, -1, 1] * 2
    assert ("taken as data" in caplog.text) == (header is None)


def test_a_number_that_could_be_a_name_is_refused(file):
    path = file("9,5,3\n1,2,4\n4,4,1\n")
    with pytest.raises(l0.ModelError, match="header=true"):
        read_samples(path, "3", classes=False)
    assert [read_samples(path, "3", False, header=h).target.tolist() for h in (True, False)] == [[4, 1], [3, 4, 1]]


def test_a_thin_first_row_is_no_title(file):
    path = file("1,,,7\n2,3,4,8\n3,1,5,9\n4,2,2,6\n")
    assert read_samples(path, 4, classes=False, columns="1", header=False).target.tolist() == [7, 8, 9, 6]


@pytest.mark.parametrize("names", ["0,1,2", "2021,2022,2023"])
def test_numbers_in_a_pattern_are_names(file, caplog, names):
    rows = ROWS.replace("up", "1").replace("down", "0")
    *features, target = names.split(",")
    samples = read_samples(file(f"{names}\n{rows}"), target, classes=True)
    assert (samples.names, samples.features.tolist()) == (features, FEATURES) and "header=false" in caplog.text


def test_wavelengths_are_names_if_they_are_many_or_the_user_says_so(file):
    path = file("400.5,410.5,kind\n" + ROWS)
    with pytest.raises(l0.ModelError, match="header=true"):
        read_samples(path, "kind", classes=True)
    assert read_samples(path, "kind", classes=True, header=True).features.tolist() == FEATURES
    names = [str(400.5 + 10 * step) for step in range(8)]
    path = file(",".join(names) + ",kind\n" + "3,1,4,1,5,9,2,6,up\n2,7,1,8,2,8,1,8,down\n")
    assert read_samples(path, "kind", classes=True).names == names


def test_an_empty_column_is_left_out_unless_it_is_asked_for(file, caplog):
    path = file("a,b,y,notes\n" + ROWS.replace("\n", ",\n"))
    assert read_samples(path, "y", classes=True).features.tolist() == FEATURES and "as empty: notes" in caplog.text
    with pytest.raises(l0.ModelError, match=r"row 2, column 4.*missing"):
        read_samples(path, "y", classes=True, columns="a,notes")
    assert read_market(file("date,A,B\n2024-01,,0.1\n2024-02,,-0.3\n")).assets == ["B"]


def test_a_quote_that_is_never_closed_does_not_swallow_the_rows(file):
    with pytest.raises(l0.ModelError, match="quote in row 3"):
        read_samples(file('a,y,note\n1,2,ok\n3,5,"odd\n4,4,ok\n'), "y", classes=False)


def test_named_columns_also_go_by_number_and_in_any_case(file):
    path = file("A,b,Move\n" + ROWS)
    for target, columns in (("3", "2,1"), ("move", "B,a")):
        assert read_samples(path, target, classes=True, columns=columns).names == ["b", "A"]
    with pytest.raises(l0.ModelError, match="no column '4'"):
        read_samples(path, "4", classes=True)


def test_returns_without_a_header_or_with_numbers_as_tickers(file):
    rows = "2024-01-02,0.01,-0.02\n2024-01-03,-0.03,0.04\n"
    market = read_market(file(rows), header=False)
    assert market.assets == [2, 3] and market.mean == pytest.approx([-0.01, 0.01])
    assert read_market(file("date,7203,6758\n" + rows)).assets == ["7203", "6758"]


GAPS = "a,b,flag,y\n1,5,True,up\n2,#DIV/0!,False,down\n3,6,NA,up\n4,7,False,down\n5,8,True,up\n"


def test_gaps_cost_their_rows_or_their_columns(file, caplog):
    with pytest.raises(l0.ModelError, match=r"row 3, column 2.*missing=drop-rows"):
        read_samples(file(GAPS), "y", classes=True)
    samples = read_samples(file(GAPS + "6,9,True,NA\n"), "y", classes=True, missing="drop-rows")
    assert samples.features.tolist() == [[1, 5, 1], [4, 7, 0], [5, 8, 1]] and samples.target.tolist() == [1, -1, 1]
    assert "3 of 6 rows" in caplog.text
    assert len(read_samples(file(GAPS), "y", classes=True, columns="a", missing="drop-rows").target) == 5
    assert read_samples(file(GAPS), "y", classes=True, missing="drop-columns").names == ["a"]
    with pytest.raises(l0.ModelError, match=r"row 7, column 4.*missing=drop-rows"):
        read_samples(file(GAPS + "6,9,True,\n"), "y", classes=True, missing="drop-columns")


def test_a_class_may_be_called_none(file):
    path = file("a,y\n1,none\n2,some\n3,\n4,none\n")
    assert read_samples(path, "y", classes=True, missing="drop-rows").target.tolist() == [-1, 1, -1]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *((name, {"target": "3"}) for name in ("regression", "logistic", "svm")),
        ("basis_pursuit", {"target": "3", "epsilon": 1.0}),
        ("dictionary", {"atoms": 2}),
    ],
)
def test_every_model_of_samples_takes_both_arguments(file, caplog, name, arguments):
    path = file("0.5,2,1\n1.5,,0\n2.5,4,0\n0.25,3,1\n")
    importlib.import_module(name).build_model(path, header=False, missing="drop-rows", **arguments)
    assert "1 of 4 rows" in caplog.text


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *((f"1{space}046,58", "1046,58") for space in " \u00a0\u202f\u2009"),
        ("1'234\u2019567.5", "1234567.5"),
        ("(1\u00a0046,58)", "-1046,58"),
        ("1\u00a0046,58\u00a0€", "1046,58"),
        ("0.25-", "-0.25"),
        ("\uff11\uff0e\uff15", "1.5"),
        *((cell, None) for cell in ("1 04", "12 3456", "0 123", "10\u00b2", "-5-")),
    ],
)
def test_numbers_as_people_write_them(cell, number):
    assert as_number(cell) == number


def test_a_fence_is_skipped_and_a_row_of_units_is_named(file):
    assert np.array_equal(read_samples(file(f"```csv\na,b,y\n{ROWS}```\n"), "y", classes=True).features, FEATURES)
    with pytest.raises(l0.ModelError, match="row 2: this row holds units"):
        read_samples(file("a,b,y\nkg,,\n" + ROWS * 2), "y", classes=True)
