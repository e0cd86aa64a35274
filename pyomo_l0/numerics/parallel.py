"""Independent tasks, in series or on an executor. Each carries its own seed, so the answers are the same."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from itertools import compress
from typing import TypeVar

from ..errors import ModelError
from .clock import Clock

T = TypeVar("T")
Seed = list[int]
_SECONDS_TO_REPORT = 0.5  # for a worker to notice the limit, and to send its answer
_POLL_SECONDS = 0.005  # polling lets the clock end the wait, whichever library made the futures


def _if_in_time(task: Callable[[], T], clock: Clock) -> list[T]:
    """Returns a list of the task's answer, which is empty if the time is up.

    Only the worker knows whether a task has begun: Dask's futures never say that they are running.
    """
    return [] if clock.expired else [task()]


def _wait(futures: list[Future[list[T]]], is_over: Callable[[], bool], note: Callable[[T], None]) -> None:
    waiting = list(futures)
    while waiting and not is_over():
        time.sleep(_POLL_SECONDS)
        for future in [future for future in waiting if future.done()]:
            waiting.remove(future)
            if not future.cancelled() and not future.exception():
                for answer in future.result():
                    note(answer)


def run_all(
    tasks: Sequence[Callable[[], T]],
    executor: Executor | None,
    clock: Clock,
    note: Callable[[T], None] = lambda _: None,
    meanwhile: Callable[[], bool] = lambda: False,
) -> list[T]:
    """Returns the answers in the order of the tasks, without those not begun when the clock runs out.

    `note` is called with each answer of an executor as it arrives. `meanwhile` runs in this process once the tasks are
    submitted. If it returns True, no answer is needed any more, and none is returned.
    """
    if executor is None or not tasks:
        return [] if meanwhile() else [task() for task in tasks if not clock.expired]
    futures = [_submitted(executor, task, clock) for task in tasks]
    try:
        if meanwhile():
            return []
        _wait(futures, lambda: clock.expired, note)
        # Another process keeps the time limit, but need not have seen the Ctrl-C.
        last_call = Clock(clock.grace().limit + _SECONDS_TO_REPORT)
        _wait(futures, lambda: last_call.expired or clock.interrupted, lambda _: None)
        begun = [future.done() or not (future.cancel() or clock.interrupted) for future in futures]
        pairs = compress(zip(futures, tasks, strict=True), begun)
        return [answer for future, task in pairs for answer in _answers(future, task, clock)]
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _submitted(executor: Executor, task: Callable[[], T], clock: Clock) -> Future[list[T]]:
    try:
        return executor.submit(_if_in_time, task, clock)
    except BrokenExecutor as error:
        failed: Future[list[T]] = Future()
        failed.set_exception(error)
        return failed


def _answers(future: Future[list[T]], task: Callable[[], T], clock: Clock) -> list[T]:
    """Returns the future's answers. If its worker was lost, the task runs in this process."""
    if future.cancelled() or isinstance(error := future.exception(), KeyboardInterrupt):
        return []
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":  # the latter is Dask's
        return _if_in_time(task, clock)
    if error is not None:
        try:
            pickle.dumps(task)
        except (pickle.PicklingError, AttributeError, TypeError) as refusal:
            if str(refusal) == str(error):
                raise ModelError(f"the model cannot be sent to the executor's processes: {error}") from None
    return future.result()
