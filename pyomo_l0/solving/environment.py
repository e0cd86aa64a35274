"""The settings of the process under which every entry point runs."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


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
