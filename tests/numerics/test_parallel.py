import multiprocessing
import os
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial

import pytest

from pyomo_l0.errors import ModelError
from pyomo_l0.numerics.clock import Clock
from pyomo_l0.numerics.parallel import run_all


class NeverRunning:
    """Like Dask's executor, whose futures stay pending, and can be cancelled, until they are done."""

    def __init__(self):
        self.one_at_a_time = threading.Lock()

    def submit(self, function, *arguments):
        def work():
            answer = function(*arguments)
            self.one_at_a_time.release()
            if not future.cancelled():
                future.set_result(answer)

        future = Future()
        self.one_at_a_time.acquire()
        threading.Thread(target=work).start()
        return future


def test_a_task_that_runs_at_the_time_limit_gives_its_answer():
    clock = Clock(1000)

    def until_the_limit():
        clock.limit = clock.elapsed
        time.sleep(0.05)
        return "best so far"

    assert run_all([lambda: "done", until_the_limit], NeverRunning(), clock) == ["done", "best so far"]
    assert run_all([lambda: "too late"], NeverRunning(), clock) == []


def _unless_in_a_worker(parent, number):
    if os.getpid() != parent:
        os._exit(1)
    return number


def test_the_tasks_of_a_lost_worker_run_here():
    tasks = [partial(_unless_in_a_worker, os.getpid(), number) for number in range(3)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert run_all(tasks, pool, Clock()) == [0, 1, 2]
        assert run_all(tasks, pool, Clock()) == [0, 1, 2]  # the pool is broken by now


class _LocalFunctionInPython313:
    def __call__(self):
        return 1

    def __reduce__(self):
        raise AttributeError("Can't get local object 'build.<locals>.<lambda>'")


def test_a_task_that_cannot_be_pickled_is_refused_whatever_the_errors_words():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, pytest.raises(ModelError, match="sent"):
        run_all([_LocalFunctionInPython313()], pool, Clock())


def test_a_share_of_the_time_is_interrupted_with_the_whole():
    whole = Clock(100)
    share = whole.share(2)
    whole.interrupt()
    assert share.interrupted and share.expired and share.stopped_by == "interrupt"
