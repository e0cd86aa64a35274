"""Within these folders, no file imports another that imports it back, not even for an annotation."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest


def siblings(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == 1:
            yield from [node.module] if node.module else (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", ["results", "certificates"])
def test_imports_form_no_cycle(folder):
    files = list((Path(__file__).parents[2] / "pyomo_l0" / folder).glob("*.py"))
    assert files
    TopologicalSorter({file.stem: set(siblings(file)) for file in files}).prepare()
