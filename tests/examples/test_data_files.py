import bz2
import re
from datetime import datetime, time

import numpy as np
import pytest
from readers.portfolio_data import read_market
from readers.samples import read_samples

import pyomo_l0 as l0

RETURNS = "date,Nestlé,B,C\n2024-01-01,0.01,-0.02,0.5\n2024-01-02,0.03,0.01,0.25\n2024-01-03,-0.01,0.04,0\n"
CLEAN = np.array([[0.01, -0.02, 0.5], [0.03, 0.01, 0.25], [-0.01, 0.04, 0]])
EUROPEAN = RETURNS.replace(",", ";").replace(".", ",")


def with_row_numbers(name, first):
    header, *lines = RETURNS.splitlines()
    return "\n".join([f"{name},{header}", *(f"{number},{line}" for number, line in enumerate(lines, first))])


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
        RETURNS.replace("-0.0", "\u22120.0"),
        re.sub(r"-(0\.\d+)", r"(\1)", RETURNS),
        RETURNS.replace("C\n", "C\n2023-12-29,,,\n"),
        RETURNS.replace("C\n", "C\n2023-12-29,NA,NA,NA\n"),
        RETURNS.replace("date", "X1").replace("2024-01-0", "19260"),
        RETURNS + "\nCopyright 2024\n",
        with_row_numbers('""', 1),
        with_row_numbers("Unnamed: 0", 0),
        with_row_numbers("", 1)[1:].replace(",", " "),
        re.sub("(2024-01-0.)", r'"\1"', RETURNS).replace("date,", "").replace(",", " "),
        RETURNS.replace("date,", "").replace(",", "\t"),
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
        (RETURNS.replace("-0.02", "n/a"), "row 2, column 3.*missing=drop-rows"),
        (RETURNS.replace("-0.02", "-99.99"), "row 2, column 3.*missing"),
        (RETURNS.replace("-0.02", "closed"), "row 2, column 3.*not a number"),
        (",A,B\nA,0.04,0.01\nB,0.01,0.09\n", "covariance matrix"),
        ("A,B\n1,-0.2\n-0.2,1\n", "correlation matrix"),
        ("Date,Open,High,Low,Close,Volume\n2024-01-02,5,6,4,5,900\n2024-01-03,5,7,5,6,700\n", "one stock"),
        (RETURNS + "\nAnnual\n,X,Y,Z\n2023,1,-2,3\n2024,2,1,-1\n", r"2 tables \(1 in row 1; 2 in row 7\).*table=N"),
        (RETURNS.replace("0.04", "inf"), "row 4, column 3"),
        (RETURNS.replace(",0.25", ""), "row 3, column 4"),
        (RETURNS.replace("0.25", "0,25"), "row 3, column 5"),
        (EUROPEAN.replace("0,25", "1.250"), "row 3, column 4.*decimal marks"),
        ('date,A\nx,"1,250"\ny,3\n', "row 2, column 2.*thousands"),
        (RETURNS.replace(",C", ",B"), "column 4.*twice"),
        (RETURNS.partition("\n")[2], "row 1.*name the columns"),
        ("A,B\n0.1,0.2\n0.3,0.1\n", "no date column"),
        ("", "no table"),
        (RETURNS + "Total,0.03,0.03,0.75\n", "row 5, column 1.*sums up"),
        (RETURNS + "Benchmark,0.03,0.03,0.75\n", "row 5, column 1.*no date"),
        (RETURNS.replace("C\n", "C\nday,CHF,EUR,USD\n"), "rows 1 and 2"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(file, content, pattern):
    with pytest.raises(l0.ModelError, match=pattern):
        read_market(file(content))


def price_lines(start, date="2024-01-{:02}", form="{!r}"):
    prices = start * np.cumprod(np.vstack([np.ones(3), 1 + CLEAN / 10]), axis=0)
    return [",".join([date.format(day), *map(form.format, row)]) for day, row in enumerate(prices.tolist(), 11)]


@pytest.mark.parametrize(
    "lines",
    [
        ["date,A,B,C", *price_lines([50, 7, 300])],
        ["date,A,B,C", *price_lines(1)],
        ["Date,A,B,C", *price_lines(1, "01/{}/2024")[::-1]],
        ["Date,A,B,C", *price_lines(2000, "{}.01.2024", '"${:,.9f}"')[::-1]],
        ["Price,Close,Close,Close", "Ticker,A,B,C", "Date,,,", *price_lines(20)],
        ["Price,Close,Close,Close,Volume", "Ticker,A,B,C,A", "Date,,,,", *(f"{line},9" for line in price_lines(20))],
    ],
)
def test_prices_are_taken_once_the_user_says_so(file, lines):
    path = file("\n".join(lines))
    with pytest.raises(l0.ModelError, match="prices=true"):
        read_market(path)
    market = read_market(path, prices=True)
    assert market.assets == ["A", "B", "C"] and market.mean == pytest.approx(CLEAN.mean(axis=0) / 10)
    assert read_market(path, prices=False).mean.min() > 0.9


def test_a_steady_interest_rate_is_no_price_and_returns_are_none(file):
    path = file("date,A,cash\n2024-01,0.02,0.001\n2024-02,-0.01,0.001\n2024-03,0.03,0.0011\n")
    assert read_market(path).assets == ["A", "cash"]
    with pytest.raises(l0.ModelError, match=r"row 3, column 2.*positive"):
        read_market(path, prices=True)


def test_missing_values_cost_their_rows_or_their_columns(file, caplog):
    path = file(RETURNS + "2024-01-04,0.05,-999,0.25\n")
    assert read_market(path, missing="drop-rows").mean == pytest.approx(CLEAN.mean(axis=0))
    assert "1 of 4 periods" in caplog.text
    assert read_market(path, missing="drop-columns").mean == pytest.approx([0.02, 0.25])
    with pytest.raises(l0.ModelError, match="drop-rows or drop-columns"):
        read_market(path, missing="zero")


def test_no_return_spans_a_missing_price(file):
    path = file("date,A\n2020,100\n2021,110\n2022,\n2023,500\n2024,650\n")
    assert read_market(path, prices=True, missing="drop-rows").mean == pytest.approx([0.2])


def test_text_is_left_out_with_a_notice_and_columns_can_be_chosen(file, caplog):
    path = file(RETURNS.replace("\n", ",checked\n").replace("C,checked", "C,Remarks"))
    assert read_market(path).assets == ["Nestlé", "B", "C"] and "as text: Remarks" in caplog.text
    assert read_market(path, columns="C, B").mean == pytest.approx(CLEAN.mean(axis=0)[[2, 1]])
    assert read_samples(path, "C", classes=False).names == ["Nestlé", "B"]
    assert read_samples(path, "C", classes=False, columns="B").features.tolist() == CLEAN[:, [1]].tolist()


def test_a_workbook_with_one_sheet_or_two(tmp_path):
    from openpyxl import Workbook

    book, path = Workbook(), str(tmp_path / "returns.XLSX")
    for factor, sheet in enumerate([book.active, book.create_sheet("doubled")], 1):
        sheet.append(["date", "A", "B", "C"])
        for day, row in enumerate((factor * CLEAN).tolist(), 1):
            sheet.append([datetime(2024, 1, day), *row])
        book.save(path)
        assert read_market(path, table=None if factor == 1 else 2).mean == pytest.approx(factor * CLEAN.mean(axis=0))
    with pytest.raises(l0.ModelError, match="2 in doubled"):
        read_market(path)


def test_only_text_in_a_workbook_can_have_a_doubtful_mark(tmp_path):
    from openpyxl import Workbook

    book, path = Workbook(), str(tmp_path / "doses.xlsx")
    for row in (["at", "dose", "y"], [time(8, 30), 2.375, 1], [time(9), 500, 2], [time(9, 30), 10.125, 4]):
        book.active.append(row)
    book.save(path)
    assert read_samples(path, "y", classes=False).features.tolist() == [[2.375], [500], [10.125]]
    book.active["B2"], book.active["B4"] = "2.375", "10.125"
    book.save(path)
    with pytest.raises(l0.ModelError, match=r"row 2, column 2.*decimals or thousands"):
        read_samples(path, "y", classes=False)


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
        ("1 1:2\n-1 1:3 2:x\n", None, "row 2: .*'x'"),
        ("# a note\n1 1:2\n\n-1 2:3 1:1\n1 1:5", None, "row 4: .*sorted"),
        ("1 1:2\n\n-1 1:nan\n", None, "row 3: .*NaN"),
        ("1\n1 1:2\n\n-1 1:3\n-1 1:4\n7 1:5\n", None, "two classes.*7.0 in row 6"),
        ("a,y\n1,0\n2,1\n3,2\n4,0\n5,1\n", "y", "two classes.*row 4"),
        ("a,y\n1,0\n2,1\n", "z", "no column 'z'"),
        ("a,y\n1,0\n2,1\n", None, "target=NAME"),
    ],
)
def test_bad_samples(file, content, target, pattern):
    with pytest.raises(l0.ModelError, match=pattern):
        read_samples(file(content), target, classes=True)


@pytest.mark.parametrize("start", ["2024-01-31 ", "7\t"])
def test_times_of_day_do_not_make_a_table_libsvm_text(file, start):
    names = "when\tflow\ty\n" if " " in start else "batch\twhen\tflow\ty\n"
    path = file(f"{names}{start}10:15\t0.5\t2\n{start}10:45\t1.5\t7\n")
    samples = read_samples(path, "y", classes=False)
    assert samples.features[:, -1].tolist() == [0.5, 1.5] and samples.target.tolist() == [2, 7]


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


PRICES = np.array([[1016.5, 80], [999.25, 88], [1120.75, 77]])


@pytest.mark.parametrize(
    ("head", "dates"),
    [
        ("date", ["1/31/2024 16:00:00", "2/29/2024 16:00:00", "10/31/2024 16:00:00"]),
        ("date", ["Nov-23", "Dec-23", "Jan-24"]),
        ("date", ["01/02/2024", "13/02/2024", "01/03/2024"]),
        ("date", ["45299", "45300", "45301"]),
        ("Date;Time", ["2024-01-02;9:30", "2024-01-02;10:30", "2024-01-03;9:30"]),
        ("Year;Month", ["2023;9", "2023;10", "2024;1"]),
    ],
)
def test_prices_with_the_newest_first_and_grouped_digits(file, head, dates):
    lines = [f"{date};{a:,.2f};{b:.2f}" for date, (a, b) in zip(dates, PRICES, strict=True)]
    text = "\n".join([f"{head};LOW;OPEN", *reversed(lines)]).translate(str.maketrans(",.", ".,"))
    market = read_market(file(text), prices=True)
    assert market.assets == ["LOW", "OPEN"] and market.mean == pytest.approx((PRICES[1:] / PRICES[:-1] - 1).mean(0))


def test_shuffled_prices_need_dates_with_one_meaning(file):
    text = "date,A\n2024-02-01,110\n2024-01-01,100\n2024-03-01,143\n"
    assert read_market(file(text), prices=True).mean == pytest.approx([0.2])
    with pytest.raises(l0.ModelError, match="'02/01/2024' must be sorted"):
        read_market(file(re.sub(r"2024-(..)-01", r"\1/01/2024", text)), prices=True)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("date,ticker,r\n2024-01,A,0.1\n2024-02,A,-0.1\n2024-01,B,0.2\n2024-02,B,0", "several rows for each date"),
        (",2024-01,2024-02,2024-03\nA,0.1,-0.1,0\nB,0.2,0.3,0.1", "columns are dates"),
        ("date;A\n2024-01;1.016\n2024-02;999\n2024-03;1.120", "decimals or thousands"),
        ("date,PX_HIGH,PX_LOW,PX_LAST\n2024-01,3,1,2\n2024-02,5,3,4", "one stock"),
        (RETURNS.replace("0.25", "-99.99%"), "missing"),
        ("date,A\n" + "".join(f"{2000 + year},{year / 10}\n" for year in range(15)), "cumulative"),
    ],
)
def test_other_layouts_are_not_taken_for_returns(file, content, complaint):
    with pytest.raises(l0.ModelError, match=complaint):
        read_market(file(content))


def test_flags_are_features_but_an_index_and_totals_are_no_data(file):
    text = "Unnamed: 0,a,flag,y\n7,0.5,True,1\n2,1.5,False,2\n4,2.5,True,4\n"
    samples = read_samples(file(text), "y", classes=False)
    assert samples.names == ["a", "flag"] and samples.features.tolist() == [[0.5, 1], [1.5, 0], [2.5, 1]]
    with pytest.raises(l0.ModelError, match=r"row 5.*sums up"):
        read_samples(file(text + "Total,4.5,,7"), "y", classes=False)
