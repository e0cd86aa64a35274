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


def run_all(tasks: Sequence[Callable[[], T]], executor: Executor | None, clock: Clock) -> list[T]:
    """The answers in the order of the tasks. Those that have not begun when the clock runs out are left out."""
    if executor is None:
        return [task() for task in tasks if not clock.expired]
    futures = [executor.submit(task) for task in tasks]
    try:
        while not clock.expired and not all(future.done() for future in futures):
            time.sleep(_POLL_SECONDS)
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
