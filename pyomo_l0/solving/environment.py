"""The settings of the process under which the entry points and the solvers of others run."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from pyomo.common import tee


@contextmanager
def numeric_environment() -> Iterator[None]:
    """Undefined values are NaN, not warnings. The collector skips the model, as each pass would walk all of it."""
    ours = not gc.get_freeze_count()
    if ours:
        gc.freeze()
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        if ours:
            gc.unfreeze()


@contextmanager
def output_uncaptured(is_shown: bool) -> Iterator[None]:
    """SCIP holds Python's lock, so nobody could empty the pipes in which Pyomo would capture its log and warnings.

    Nor could anybody else show progress, so its own log does.
    """
    before, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, tee.CaptureOutputMode.DISABLE_FD_CAPTURE
    try:
        with ExitStack() as discarded:
            for stream in () if is_shown else (1, 2):
                discarded.enter_context(tee.redirect_fd(stream, synchronize=False))
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = before
