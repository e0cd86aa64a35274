"""Imports point one way, in the order that docs/architecture.md gives."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ON_ARRAYS = {"heuristics", "bounds", "search", "penalty", "engines", "numerics"}


def levels():
    """The row of each folder or top-level file in the page's first table."""
    table = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("| --- | --- |\n")[1].split("\n\n")[0]
    first_cells = [row.split("|")[1] for row in table.splitlines()]
    return {name: level for level, cell in enumerate(first_cells) for name in re.findall(r"`(\w+)", cell)}


def imported(module, source):
    """Every dotted name that the source imports, also inside functions."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = module.split(".")[: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def faults(module, source):
    level, own = levels(), module.split(".")[1]
    for name in imported(module, source):
        if name[0] == "pyomo" and own in ON_ARRAYS:
            yield f"{module} imports Pyomo"
        if name[0] == "pyomo_l0":
            target = name[1] if len(name) > 1 else "__init__"
            if target != own and level.get(target, level["__init__"]) <= level[own]:
                yield f"{module} imports {'.'.join(name)}"


def test_imports_point_down():
    files = sorted((ROOT / "pyomo_l0").rglob("*.py"))
    modules = {".".join(file.relative_to(ROOT).with_suffix("").parts): file for file in files}
    assert {module.split(".")[1] for module in modules} == set(levels())
    assert not [fault for module, file in modules.items() for fault in faults(module, file.read_text(encoding="utf-8"))]


@pytest.mark.parametrize(
    "source",
    [
        "from pyomo.core import Var",
        "def late():\n    import pyomo.environ",
        "from ..modeling.view import view_of",
        "from .. import penalty",
        "import pyomo_l0 as l0",
        "from pyomo_l0 import solve",
    ],
)
def test_a_wrong_import_is_found(source):
    assert list(faults("pyomo_l0.search.new", source))
