import threading
import time
from concurrent.futures import Future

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
