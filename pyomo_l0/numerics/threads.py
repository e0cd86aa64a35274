"""One BLAS thread, where more would only slow small products down or make the rounding depend on the worker."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

WORK_FOR_THREADS = 5e6  # multiplications in one evaluation, from which a second thread pays


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads(single: bool) -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas") if single else nullcontext()
