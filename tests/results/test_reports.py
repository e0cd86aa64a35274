import json
from html.parser import HTMLParser
from pathlib import Path

import pyomo.environ as pyo
import pytest
from problems import STORED, nearest

import pyomo_l0 as l0
from pyomo_l0.results.files import as_json, write_whole

NAME = '<b id="x">&amp;'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.text, self.links, self.ids = "", [], []
        self.feed(source)

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        self.links += [link for name, link in attributes if name in ("src", "href")]
        self.ids += [link for name, link in attributes if name == "id"]


@pytest.fixture(scope="module")
def result():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([NAME, "b"])
    m.f = pyo.Objective(expr=(m.x[NAME] - 3) ** 2 + m.x["b"] ** 2)
    m.twice = pyo.Constraint([NAME, 2], rule=lambda m, _: m.x[NAME] == 2)
    return l0.solve(m, sparse=m.x, rho=1, engine="ipopt")


def test_the_page_is_self_contained_and_keeps_names_as_text(result, tmp_path):
    result.write_report(tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    order = ["Optimal", NAME, "Checks", "Strict local minimum", "not need SP-LICQ", "Multipliers", "Outer it", "casadi"]
    places = [page.text.rindex(part) if part == "casadi" else page.text.index(part) for part in order]
    assert places == sorted(places) and not page.ids
    assert page.links and all(link.startswith("data:") for link in page.links)
    for shown in (result, result.certificate):
        assert NAME in Page(shown._repr_html_()).text and not Page(shown._repr_html_()).ids


def test_json_loads_back(result, tmp_path):
    for stored in (result, result.certificate):
        write_whole(tmp_path / "r.json", as_json(stored.to_dict()))
        again = l0.load(tmp_path / "r.json")
        assert again.to_dict() == stored.to_dict() and str(again) == str(stored)


@pytest.mark.parametrize("file", sorted(STORED.glob("*.json")), ids=lambda file: file.name)
def test_files_of_every_format_version_open_whole(file):
    assert l0.load(file).to_dict() == json.loads(file.read_text())


def test_a_result_that_lacks_a_field_is_damaged(result, tmp_path):
    stored = result.to_dict()
    del stored["certificate"]["sp_licq"]
    (tmp_path / "r.json").write_text(json.dumps(stored))
    with pytest.raises(l0.ModelError, match=r"damaged.*sp_licq"):
        l0.load(tmp_path / "r.json")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fills_up(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fills_up)
    with pytest.raises(l0.ModelError, match="No space"):
        write_whole(tmp_path / "r.json", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_result_without_a_point_has_a_report(tmp_path):
    m = nearest([1], bounds=(2, 1))
    l0.solve(m, sparse=m.x, rho=1).write_report(tmp_path / "r.html")
    assert "No solution: infeasible" in (tmp_path / "r.html").read_text(encoding="utf-8")
