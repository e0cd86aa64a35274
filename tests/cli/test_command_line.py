import json
import os
import subprocess
import sys
import types
from pathlib import Path

import psutil
import pytest

import pyomo_l0 as l0
from pyomo_l0.cli.main import main

PLAIN = """import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var([1, 2], bounds=(-5, 5), initialize=1)
m.f = pyo.Objective(expr=(m.x[1] - 3) ** 2 + (m.x[2] - 0.5) ** 2)
"""
ABSTRACT = """import pyomo.environ as pyo
import pyomo_l0 as l0
m = pyo.AbstractModel()
m.I = pyo.Set()
m.target, m.rho = pyo.Param(m.I), pyo.Param()
m.x = pyo.Var(m.I)
m.f = pyo.Objective(rule=lambda m: sum((m.x[i] - m.target[i]) ** 2 for i in m.I))
m.sparsity = l0.L0Penalty(m.x, rho=m.rho)
"""
COUNTED = ["--sparse", "x", "--rho", "1"]


@pytest.fixture
def run(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def command(source, *words, name="solve"):
        path = tmp_path / "my models" / "the model.py"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(source.encode())
        code = main([name, str(path), *words])
        return code, *capfd.readouterr()

    return command


def test_progress_then_the_nonzeros_by_name(run):
    code, out, _ = run(PLAIN, *COUNTED, "--beta", "2", "--json", "r.json", "--report", "r.html")
    assert code == 0 and out.index("alpha") < out.index("x[1]") < out.index("solved") and "x[2]" not in out
    assert l0.load("r.json").objective == pytest.approx(1.25)
    assert "Strict local minimum" in Path("r.html").read_text(encoding="utf-8")
    assert run(PLAIN, *COUNTED, "--point", "r.json", name="certify")[0] == 0
    assert run(PLAIN, *COUNTED, name="certify")[0] == 1
    Path("near.json").write_text('{"x[1]": 3.00002, "x[2]": 0}')
    assert run(PLAIN, *COUNTED, "--point", "near.json", name="certify")[0] == 0
    assert run(PLAIN, *COUNTED, "--point", "near.json", "--no-refine", name="certify")[0] == 1


def test_an_untidy_file_and_json_on_standard_output(tmp_path):
    folder = tmp_path / "a b"
    folder.mkdir()
    (folder / "neighbour.py").write_text("FIRST = 3")
    (folder / "beside.txt").write_text("0.5")
    source = "import neighbour, pathlib\nprint('hello')\n" + PLAIN.replace("- 3", "- neighbour.FIRST")
    source = source.replace("0.5", "float(pathlib.Path(__file__).with_name('beside.txt').read_text())")
    source += "if __name__ == '__main__':\n    raise SystemExit(3)\n"
    (folder / "model.py").write_bytes(source.replace("\n", "\r\n").encode("utf-8-sig"))
    command = [sys.executable, "-m", "pyomo_l0", "solve", folder / "model.py", *COUNTED, "--json", "-"]
    finished = subprocess.run([*command, "--starts", "2", "--jobs", "2"], capture_output=True, text=True)
    assert json.loads(finished.stdout)["variables"] == {"x[1]": pytest.approx(3), "x[2]": 0}
    assert finished.returncode == 0 and "hello" in finished.stderr


def test_an_abstract_model_with_its_data(run):
    Path("d.dat").write_text("set I := a b; param target := a 3 b 0.5; param rho := 1;")
    code, out, _ = run(ABSTRACT, "d.dat", "--json", "-")
    assert (code, json.loads(out)["support"]) == (0, ["x[a]"])
    code, _, err = run(PLAIN, "d.dat", *COUNTED)
    assert code == 2 and "ConcreteModel" in err


def test_several_models_need_a_name(run):
    source = PLAIN + "other = m.clone()\nother.x[1].setlb(6)\n"
    assert "--model-name" in run(source, *COUNTED)[2]
    assert [run(source, *COUNTED, "--model-name", name)[0] for name in ("m", "other")] == [0, 1]


def test_limits_groups_and_a_proof(run):
    found = json.loads(
        run(PLAIN, "--sparse", "x", "--max-nonzeros", "1", "--min-size", "4", "--prove", "scip", "--json", "-")[1]
    )
    assert [found["objective"], found["bound"]] == pytest.approx([1.25, 1.25], rel=1e-5)
    assert json.loads(run(PLAIN, "--group", "x[1] x[2]", "--rho", "1", "--json", "-")[1])["objective"] == pytest.approx(
        1
    )


def test_path(run):
    code, out, _ = run(
        PLAIN,
        "--sparse",
        "x",
        "--csv",
        "p.csv",
        "--plot",
        "p.svg",
        "--json",
        "p.json",
        "--report",
        "p.html",
        name="path",
    )
    assert code == 0 and "+x[2]" in out
    assert [point.objective for point in l0.load("p.json")] == pytest.approx([9.25, 0.25, 0])
    assert len(Path("p.csv").read_text().splitlines()) == 4 and "<svg" in Path("p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("source", "words", "cause"),
    [
        ("x = (", [], "line 1"),
        (PLAIN + "1 / 0\n", COUNTED, "line 5: ZeroDivisionError"),
        ("import sys\nsys.exit(0)", [], "sys.exit"),
        ("x = 1", [], "no Pyomo model"),
        (PLAIN, ["--sparse", "xx", "--rho", "1"], "did you mean x"),
        (PLAIN, [*COUNTED, "--time-limt", "1"], "--time-limit"),
        (PLAIN, [*COUNTED, "--beta", "fast"], "--beta"),
        (PLAIN, [*COUNTED, "--arg", "a=1"], "build_model"),
        ("def build_model(size=1): ...", ["--arg", "sise=2"], "did you mean 'size'"),
        ("raise RuntimeError('the model ran')", ["--json", "nowhere/r.json"], "cannot write"),
        (ABSTRACT, [], "rho"),
    ],
)
def test_a_mistake_gets_one_message(run, source, words, cause):
    code, out, err = run(source, *words)
    assert (code, out) == (2, "") and cause in err and err.startswith("error: ") and "Traceback" not in err


@pytest.mark.parametrize(
    ("content", "cause"),
    [('{"variables": {"x[1]": 3', "damaged"), ('{"format_version": 99}', "upgrade"), ('{"y": 1}', "does not have: y")],
)
def test_a_bad_point_file(run, content, cause):
    Path("p.json").write_text(content)
    code, _, err = run(PLAIN, *COUNTED, "--point", "p.json", name="certify")
    assert code == 2 and cause in err


@pytest.mark.parametrize(
    ("name", "encoding"), [("a.dat", "utf-8-sig"), ("a.dat", "cp1252"), ("a.dat", "utf-16"), ("A.DAT", "utf-8")]
)
def test_data_files_as_windows_saves_them(run, tmp_path, name, encoding):
    text = "set I := a b; # Größe\r\nparam target := a 3 b 0.5;\r\nparam rho := 1;"
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert json.loads(run(ABSTRACT, name, "--json", "-")[1])["objective"] == pytest.approx(1.25)
    (tmp_path / name).write_bytes(text.replace(":= 1;", ":= (;").encode(encoding))
    code, _, error = run(ABSTRACT, name)
    assert code == 2 and error.startswith(f"error: {name}")


def test_a_file_runs_once_and_in_the_current_folder(run, tmp_path):
    (folder := tmp_path / "my models").mkdir()
    (folder / "target.txt").write_text("3")
    (folder / "log.txt").write_text("kept")
    code, _, err = run("open('log.txt', 'w').close()\nopen('target.txt').close()\n" + PLAIN, *COUNTED)
    assert code == 2 and "target.txt" in err and f"current folder, {Path.cwd()}" in err
    assert (folder / "log.txt").read_text() == "kept"


def test_a_solvers_file_is_refused_for_what_it_is(tmp_path, capfd):
    (tmp_path / "plant.lp").write_text("min\nobj: x\nend")
    assert main(["solve", str(tmp_path / "plant.lp")]) == 2 and "Python file" in capfd.readouterr().err


def test_more_jobs_than_windows_allows(run, monkeypatch):
    monkeypatch.setattr("concurrent.futures.process.sys", types.SimpleNamespace(platform="win32"))
    code, _, err = run(PLAIN, *COUNTED, "--jobs", "64")
    assert code == 2 and "--jobs 64" in err


def test_a_name_in_a_data_file_survives_another_system_encoding(tmp_path):
    (tmp_path / "m.py").write_text(ABSTRACT)
    data = 'set I := "Łódź";\nparam target := "Łódź" 3;\nparam rho := 1;'
    (tmp_path / "m.dat").write_text(data, encoding="utf-8")
    ascii_locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": "utf-8"}
    words = [sys.executable, "-m", "pyomo_l0", "solve", "m.py", "m.dat"]
    done = subprocess.run(words, cwd=tmp_path, env=os.environ | ascii_locale, capture_output=True, encoding="utf-8")
    assert "x[Łódź] = 3" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGTERM")
def test_sigterm_keeps_the_best_point_and_leaves_no_worker(tmp_path):
    (tmp_path / "m.py").write_text(PLAIN + "m.f.expr += pyo.sin(5 * m.x[1] * m.x[2])")
    words = ["solve", "m.py", *COUNTED, "--starts", "5000", "--jobs", "2", "--json", "r.json"]
    with psutil.Popen([sys.executable, "-m", "pyomo_l0", *words], cwd=tmp_path, stdout=subprocess.PIPE) as process:
        assert any(b"alpha" in line for line in process.stdout)
        workers = [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]
        process.terminate()
        output = process.communicate()[0]
    assert b"SIGTERM" in output and l0.load(tmp_path / "r.json").objective is not None
    assert workers and not any(worker.is_running() for worker in workers)
