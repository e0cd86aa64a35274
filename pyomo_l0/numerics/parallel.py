"""Independent tasks, in series or on an executor. Each carries its own seed, so the answers are the same."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from ..errors import ModelError
from .clock import Clock

T = TypeVar("T")
Seed = list[int]
_POLL_SECONDS = 0.005  # polling lets the clock end the wait, whichever library made the futures


def run_all(
    tasks: Sequence[Callable[[], T]],
    executor: Executor | None,
    clock: Clock,
    note: Callable[[T], None] = lambda _: None,
) -> list[T]:
    """The answers in the order of the tasks. Those that have not begun when the clock runs out are left out.

    `note` sees each answer of an executor as it arrives.
    """
    if executor is None:
        return [task() for task in tasks if not clock.expired]
    futures = [executor.submit(task) for task in tasks]
    try:
        waiting = list(futures)
        while not clock.expired and waiting:
            time.sleep(_POLL_SECONDS)
            for future in [future for future in waiting if future.done()]:
                waiting.remove(future)
                if not future.cancelled() and future.exception() is None:
                    note(future.result())
        begun = [future for future in futures if future.done() or not future.cancel()]
        # Another process keeps the time limit, but need not have seen the Ctrl-C.
        begun = [future for future in begun if future.done() or not clock.interrupted]
        return [f.result() for f in begun if not f.cancelled() and not isinstance(f.exception(), KeyboardInterrupt)]
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if "pickle" not in str(error).lower():
            raise
        raise ModelError(f"the model cannot be sent to the executor's processes: {error}") from None
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
