"""One BLAS thread, where more would only slow small products down or make the rounding depend on the worker."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any

WORK_FOR_THREADS = 5e6  # multiplications in one evaluation, from which a second thread pays


class SharedSetting:
    """A setting of the whole process that threads share: the first to enter makes it, and the last to leave undoes it.

    If each thread restored what it had found, one that entered second and left last would restore the changed state.
    """

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._undo = setting, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _release_control() -> None:
    """Lets other threads change the limit, which threadpoolctl forbids until this one has left a `with` block."""
    with _controller().limit(limits=None):
        pass


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    limiter = _controller().limit(limits=1, user_api="blas")
    _release_control()
    try:
        yield
    finally:
        limiter.restore_original_limits()
        _release_control()


_ONE_BLAS_THREAD = SharedSetting(_one_blas_thread)


def blas_threads(single: bool) -> AbstractContextManager[Any]:
    """Returns a context that limits BLAS to one thread if `single`, and otherwise changes nothing."""
    return _ONE_BLAS_THREAD if single else nullcontext()
