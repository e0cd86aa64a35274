"""Runs each task in a process of its own, with one thread and after a warm-up.

A crash or a hang costs one answer only. The calling process loads the solver once and forks, so a task starts in under
a tenth of a second.
"""

from __future__ import annotations

import multiprocessing
import os
import resource
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from itertools import islice
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import psutil
import pyomo.environ as pyo
from threadpoolctl import threadpool_limits

import pyomo_l0 as l0

from .tables import Row

Task = Callable[[], Any]
_IMPORTED_ON_FIRST_USE = ("daqp", "highspy", "pyscipopt", "scipy.optimize", "scipy.sparse.csgraph")


def _warm_up(with_integers: bool) -> None:
    """Solves tiny models, so that loading the solver is not part of a later time."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.f = pyo.Objective(expr=(m.x - 2) ** 2)
    l0.solve(m, sparse=m.x, rho=1)
    for power in (1, 2) if with_integers else ():
        m = pyo.ConcreteModel()
        m.x, m.n = pyo.Var(bounds=(0, 5)), pyo.Var(domain=pyo.Integers, bounds=(0, 5))
        m.demand = pyo.Constraint(expr=m.x + 2 * m.n == 3)
        m.cost = pyo.Objective(expr=m.x**power + m.n)
        l0.solve(m, sparse=m.x, rho=1)


@cache
def _prepare_to_fork() -> None:
    """Loads the solver, and limits the numerical libraries to one thread here and in every later process."""
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
    for module in _IMPORTED_ON_FIRST_USE:
        import_module(module)
    import_module("casadi").load_nlpsol("ipopt")
    threadpool_limits(1)
    _warm_up(with_integers=False)  # SCIP would leave a thread behind, which makes a fork unsafe.


def _peak_gb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss starts from the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _send_answer(sender: Connection, task: Task, with_peak: bool, with_integers: bool) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Peers and other people's models print.
    try:
        _warm_up(with_integers)
        answer = task()
        sender.send(answer | {"peak_gb": _peak_gb()} if with_peak else answer)
    except Exception as error:
        traceback.print_exc()
        sender.send({"failure": "crash", "message": f"{type(error).__name__}: {error}"})


class _RunningTask:
    """The process of one task, and the pipe that brings its answer."""

    def __init__(self, task: Task, seconds: float | None, with_peak: bool, with_integers: bool) -> None:
        # A forked process shares memory with its parent, so only a spawned one has the peak that a user would see.
        context: Any = multiprocessing.get_context("spawn" if with_peak else "fork")
        self.receiver, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_send_answer, args=(sender, task, with_peak, with_integers))
        self._process.start()
        sender.close()
        self._seconds, self._began = seconds, time.monotonic()

    def seconds_left(self) -> float | None:
        return None if self._seconds is None else max(0.0, self._began + self._seconds - time.monotonic())

    def is_over(self) -> bool:
        return self.receiver.poll() or self.seconds_left() == 0

    def answer(self) -> Any:
        if not self.receiver.poll():
            return {"failure": "hang", "message": f"no answer in {self._seconds:g} s", "seconds": self._seconds}
        try:
            return self.receiver.recv()
        except EOFError:
            self._process.join()
            return {"failure": "crash", "message": f"the process ended with code {self._process.exitcode}"}

    def stop(self) -> None:
        """Ends the process and those that it has started, such as a solver's executable."""
        with suppress(psutil.NoSuchProcess):
            for descendant in psutil.Process(self._process.pid).children(recursive=True):
                descendant.kill()
        self._process.kill()
        self._process.join()
        self.receiver.close()


def answers(
    tasks: Iterable[Task],
    jobs: int,
    seconds: float | None = None,
    *,
    with_peak: bool = False,
    with_integers: bool = False,
) -> Iterator[Any]:
    """Runs `jobs` tasks at once, and yields their answers in the order of the tasks.

    A task that raises, ends its process or exceeds the seconds gets a row with a `failure` and a `message`.
    `with_peak` adds `peak_gb` to each row; it needs tasks that can be pickled, and takes seconds to start each.
    `with_integers` warms the mixed-integer solvers up too.
    """
    _prepare_to_fork()
    waiting, running, finished, next_position = enumerate(tasks), dict[int, _RunningTask](), dict[int, Any](), 0
    try:
        while True:
            for position, task in islice(waiting, jobs - len(running)):
                running[position] = _RunningTask(task, seconds, with_peak, with_integers)
            if not running:
                return
            oldest = running[min(running)]
            wait([process.receiver for process in running.values()], oldest.seconds_left())
            for position in [position for position, process in running.items() if process.is_over()]:
                finished[position] = running[position].answer()
                running.pop(position).stop()
            while next_position in finished:
                yield finished.pop(next_position)
                next_position += 1
    finally:
        for process in running.values():
            process.stop()


def isolated(task: Task, seconds: float | None = None, *, with_peak: bool = False, with_integers: bool = False) -> Row:
    """Returns the row of one task. A case that compares solvers calls this for each, so that each can fail alone."""
    (row,) = answers([task], 1, seconds, with_peak=with_peak, with_integers=with_integers)
    return row
