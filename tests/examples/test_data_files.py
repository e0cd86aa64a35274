import bz2

import numpy as np
import pytest
from portfolio_data import read_market
from samples import read_samples

import pyomo_l0 as l0

RETURNS = "date,Nestlé,B,C\n2024-01-01,0.01,-0.02,0.5\n2024-01-02,0.03,0.01,0.25\n2024-01-03,-0.01,0.04,0\n"
CLEAN = np.array([[0.01, -0.02, 0.5], [0.03, 0.01, 0.25], [-0.01, 0.04, 0]])
EUROPEAN = RETURNS.replace(",", ";").replace(".", ",")


@pytest.fixture
def file(tmp_path):
    def written(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return written


@pytest.mark.parametrize(
    "content",
    [
        RETURNS,
        *(RETURNS.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        EUROPEAN,
        RETURNS.replace(",", "\t"),
        RETURNS.replace("\n", "\r\n\r\n"),
        RETURNS.replace("\n", ",\r"),
        RETURNS.replace("date", ""),
        RETURNS.replace("2024-01-0", "2024010"),
        RETURNS.replace("0.25", '"25%"'),
        "Weekly returns, in euros, 2024\n\n" + RETURNS + ",,,\n",
        "Renditen;;;\nStand;2024;;\n;;;\n" + EUROPEAN,
    ],
)
def test_variants_of_a_file_of_returns_agree(file, content):
    market = read_market(file(content))
    assert market.assets == ["Nestlé", "B", "C"]
    assert market.covariance == pytest.approx(np.cov(CLEAN.T))


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        ("Title\n\n" + RETURNS.replace("0.03", ""), r"row 5, column 2 \(Nestlé\).*missing"),
        (RETURNS.replace("-0.02", "n/a"), "row 2, column 3.*not a number"),
        (RETURNS.replace("0.04", "inf"), "row 4, column 3"),
        (RETURNS.replace(",0.25", ""), "row 3, column 4"),
        (RETURNS.replace("0.25", "0,25"), "row 3, column 5"),
        (EUROPEAN.replace("0,25", "1.250"), "row 3, column 4.*decimal marks"),
        ('date,A\nx,"1,250"\ny,3\n', "row 2, column 2.*thousands"),
        (RETURNS.replace(",C", ",B"), "column 4.*twice"),
        (RETURNS.partition("\n")[2], "row 1.*name the columns"),
        ("A,B\n0.1,0.2\n0.3,0.1\n", "no date column"),
        ("", "no table"),
        (RETURNS + "Total,0.03,0.03,0.75\n", "row 5, column 1.*no date"),
        (RETURNS.replace("C\n", "C\nday,CHF,EUR,USD\n"), "rows 1 and 2"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(file, content, pattern):
    with pytest.raises(l0.ModelError, match=pattern):
        read_market(file(content))


def test_csv_and_libsvm_give_the_same_samples(file):
    text = "+1 1:0.5 3:2\r\n\r\n-1 2:1\r\n-1 1:-1 # a note\r\n"
    table = read_samples(file("a;ill;b;c\n0,5;yes;0;2\n0;no;1;0\n-1;no;0;0\n"), "ill", classes=True)
    assert table.names == ["a", "b", "c"]
    for path in (file(text.encode("utf-8-sig"), "data"), file(bz2.compress(text.encode()), "data.bz2")):
        samples = read_samples(path, None, classes=True)
        assert (samples.features.toarray() == table.features).all() and (samples.target == table.target).all()


@pytest.mark.parametrize(
    ("content", "target", "pattern"),
    [
        ("1 1:2\n-1 1:3 2:x\n", None, "row 2, column 3"),
        ("1 1:2\n-1 1:nan\n", None, "row 2, column 2"),
        ("a,y\n1,0\n2,1\n3,2\n4,0\n5,1\n", "y", "two classes.*row 4"),
        ("a,y\n1,0\n2,1\n", "z", "no column 'z'"),
        ("a,y\n1,0\n2,1\n", None, "target=NAME"),
    ],
)
def test_bad_samples(file, content, target, pattern):
    with pytest.raises(l0.ModelError, match=pattern):
        read_samples(file(content), target, classes=True)


def test_the_formats_of_the_public_instances(file):
    market = read_market(file(" 2\r\n .1 2\r\n .2 3\r\n 1 1 1\r\n 1 2 .5\r\n 2 2 1\r\n", "port.txt"))
    assert market.covariance.tolist() == [[4, 3], [3, 9]]
    for count in ("", "2\n"):
        parts = {
            "txt": count + ".1 0\n.2 0\n",
            "mat": count + "4 3\n3 9\n",
            "bds": ".1 .6\n.2 .7\n",
            "rho": ".15 // a note",
        }
        paths = [file(content, f"instance.{ending}") for ending, content in parts.items()]
        found = read_market(paths[0])
        assert (found.covariance.tolist(), found.mean.tolist(), found.target) == ([[4, 3], [3, 9]], [0.1, 0.2], 0.15)
