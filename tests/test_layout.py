"""Imports point one way, in the order that docs/architecture.md gives."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): file.read_text(encoding="utf-8")
    for file in sorted((ROOT / "pyomo_l0").rglob("*.py"))
}


def levels():
    """The row of each folder or file in the page's table of them, by its dotted name."""
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.split("| folder or file | job |\n| --- | --- |\n")[1].split("\n\n")[0]
    paths = [re.findall(r"`([\w/]+?)(?:/|\.py)`", row.split("|")[1]) for row in table.splitlines()]
    return {path.replace("/", "."): level for level, row in enumerate(paths) for path in row}


LEVELS = levels()


def listed_part(name):
    """The innermost folder or file of the table that holds this dotted name."""
    prefixes = (".".join(name[1:end]) for end in range(len(name), 1, -1))
    return next((prefix for prefix in prefixes if prefix in LEVELS), "__init__")


def imported(module, nodes):
    """Every dotted name that these nodes import."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = module.split(".")[: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def faults(module, source):
    own = listed_part(module.split("."))
    for name in imported(module, ast.walk(ast.parse(source))):
        if name[0] == "pyomo" and LEVELS[own] >= LEVELS["solver"] and own != "version":
            yield f"{module} imports Pyomo"
        if name[0] == "pyomo_l0" and listed_part(name) != own and LEVELS[listed_part(name)] <= LEVELS[own]:
            yield f"{module} imports {'.'.join(name)}"


def test_imports_point_down():
    assert {listed_part(module.split(".")) for module in SOURCES} == set(LEVELS)
    assert not [fault for module, source in SOURCES.items() for fault in faults(module, source)]


@pytest.mark.parametrize(
    "source",
    [
        "from pyomo.core import Var",
        "def late():\n    import pyomo.environ",
        "from ...modeling.view import view_of",
        "from .. import penalty",
        "import pyomo_l0 as l0",
        "from pyomo_l0 import solve",
    ],
)
def test_a_wrong_import_is_found(source):
    assert list(faults("pyomo_l0.solver.subproblems.new", source))


def test_no_files_import_each_other_except_for_annotations():
    def files_imported_by(module):
        tree = ast.parse(SOURCES[module])
        statements = (node for node in tree.body if not isinstance(node, ast.If))  # that of TYPE_CHECKING
        names = imported(module, (node for statement in statements for node in ast.walk(statement)))
        return {".".join(part) for name in names for part in (name, name[:-1])} & set(SOURCES)

    TopologicalSorter({module: files_imported_by(module) for module in SOURCES}).prepare()


def test_no_class_name_is_used_twice():
    nodes = (node for source in SOURCES.values() for node in ast.walk(ast.parse(source)))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
