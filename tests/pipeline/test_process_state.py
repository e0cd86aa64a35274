"""A solve leaves the process as it found it, and takes nothing from its surroundings."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import nearest
from scipy import sparse
from threadpoolctl import threadpool_info

import pyomo_l0 as l0
from pyomo_l0.backends.highs import Highs, LinearProgram
from pyomo_l0.numerics.clock import Clock
from pyomo_l0.numerics.nlp import Outcome
from pyomo_l0.numerics.threads import blas_threads
from pyomo_l0.pipeline.environment import output_uncaptured


def state():
    threads = [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]
    return threads, os.fstat(1).st_ino, os.fstat(2).st_ino


@pytest.mark.parametrize("setting", [lambda: blas_threads(True), lambda: output_uncaptured(False)])
def test_a_setting_is_undone_when_the_first_thread_leaves_first(setting):
    with setting():
        pass
    before = state()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        entered = [(pool, setting()) for pool in (first, second)]
        for pool, context in entered:
            pool.submit(context.__enter__).result()
        for pool, context in entered:
            pool.submit(context.__exit__, None, None, None).result()
    assert state() == before


def test_scip_proves_from_more_threads_than_it_can_count(capfd):
    pytest.importorskip("pyscipopt")
    bounds = []

    def prove():
        m = nearest([2], bounds=(-3, 3))
        m.f.expr += pyo.sin(3 * m.x[0])
        bounds.append(l0.solve(m, m.x, 1, prove="scip", search=False, beta=100).bound)

    for _ in range(70):
        (thread := threading.Thread(target=prove)).start()
        thread.join()
    assert bounds == pytest.approx([bounds[0]] * 70)
    assert capfd.readouterr() == ("", "")


def test_an_ipopt_opt_in_the_working_folder_is_not_read(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("output_file ipopt.log\n")
    monkeypatch.chdir(tmp_path)
    m = nearest([3, 0.1])
    assert l0.solve(m, m.x, 1, beta=3).engine == "ipopt"
    assert [file.name for file in tmp_path.iterdir()] == ["ipopt.opt"]


def test_an_option_of_ipopt_is_taken_where_spg_would_run():
    data = np.random.default_rng(0).normal(size=(20, 240))
    m = nearest([0] * 240)
    m.f.expr = sum((row - target) ** 2 for row, target in zip(l0.matvec(data, m.x), data[:, 0].tolist(), strict=True))
    engines = [l0.solve(m, m.x, 1, beta=100, solver_options=own).engine for own in ({"max_iter": 99}, {"tol": 1e-8})]
    assert engines == ["spg", "ipopt"]


class InterruptedAfterTheStart(Clock):
    @property
    def expired(self):
        return True


def test_an_interrupt_ends_a_long_linear_program():
    matrix, random = sparse.random(400, 800, 0.05, random_state=0), np.random.default_rng(0)
    sides, bounds = matrix @ random.random(800), {"lower": np.zeros(800), "upper": np.full(800, np.inf)}
    program = LinearProgram(cost=random.random(800), matrix=matrix, row_lower=sides, row_upper=sides, **bounds)
    assert Highs(program, InterruptedAfterTheStart()).solve().outcome is Outcome.STOPPED
