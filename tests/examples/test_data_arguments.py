"""The arguments that the models share, and the libraries that they load."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import regression
from readers.matpower import read_matpower
from readers.samples import read_samples
from readers.sbml import read_sbml

import pyomo_l0 as l0

MODELS = Path(regression.__file__).parent
WITH_TABLES = ["basis_pursuit", "dictionary", "logistic", "portfolio", "rebalancing", "regression", "svm"]


@pytest.mark.parametrize("name", WITH_TABLES)
def test_a_model_of_tables_names_the_shared_arguments_and_takes_no_others(name):
    build_model = importlib.import_module(name).build_model
    assert list(inspect.signature(build_model).parameters)[-4:] == ["columns", "table", "missing", "header"]
    with pytest.raises(TypeError, match="colums"):
        build_model(colums="a")


def test_the_command_line_keeps_a_list_of_column_numbers_as_text(tmp_path):
    (path := tmp_path / "data.csv").write_text("first,second,third,y\n1,0,5,2\n2,7,3,4\n3,1,4,6\n5,2,2,10\n")
    arguments = ["--arg", f"data={path}", "--arg", "target=y", "--arg", "columns=1,3"]
    command = [sys.executable, "-m", "pyomo_l0", "solve", str(MODELS / "regression.py"), *arguments]
    assert "w[first]" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_generated_data_needs_no_library_for_files():
    absent = ["pandas", "charset_normalizer", "openpyxl", "sklearn", "libsbml", "matpowercaseframes"]
    code = f"import sys; sys.modules.update(dict.fromkeys({absent})); sys.path.insert(0, {str(MODELS)!r})\n"
    code += f"import redispatch\nfor name in {[*WITH_TABLES, 'flux']}: __import__(name).build_model()"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("module", "package", "name", "content", "read"),
    [
        ("libsbml", "python-libsbml", "network.xml", "<sbml/>", read_sbml),
        ("matpowercaseframes", "matpowercaseframes", "case.m", "mpc.version = '2'; mpc.baseMVA = 1;", read_matpower),
        ("sklearn.datasets", "scikit-learn", "samples", "1 1:2", lambda path: read_samples(path, None, False)),
        ("openpyxl", "openpyxl", "book.xlsx", "", lambda path: read_samples(path, "y", False)),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, module, package, name, content, read):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_text(content)
    with pytest.raises(l0.ModelError, match=f"pip install {package}"):
        read(tmp_path / name)
