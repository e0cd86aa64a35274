"""Refuses work that cannot fit into memory. The operating system would kill the process without a MemoryError."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path

from ..errors import ModelError

_ALWAYS_FITS = 1e8  # bytes
# Bytes per constraint, measured on the support vector machine: in Pyomo's objects, and in our readers and solvers.
BYTES_TO_STATE_A_ROW, BYTES_TO_SOLVE_A_ROW = 1000, 3000


def _bytes(file: str, key: str = "") -> float:
    """Returns a figure from one of Linux's files, or NaN where there is none."""
    with suppress(OSError):
        if match := re.search(rf"^{key}:?\s*(\d+)( kB)?", Path(file).read_text(encoding="latin-1"), re.MULTILINE):
            return int(match[1]) * (1024 if match[2] else 1)
    return math.nan


def free_memory() -> float:
    """Returns the free bytes: the least that the machine, the container and the process's limit allow."""
    import psutil

    swap = 0
    with suppress(RuntimeError):  # on Windows, where the performance counters can be disabled
        swap = psutil.swap_memory().free
    left = (
        psutil.virtual_memory().available + swap,
        _bytes("/sys/fs/cgroup/memory.max") - _bytes("/sys/fs/cgroup/memory.stat", "anon "),
        _bytes("/proc/self/limits", "Max address space") - _bytes("/proc/self/status", "VmSize"),
    )
    return min(figure for figure in left if not math.isnan(figure))


def require_memory(needed: float, what: str, advice: str = "") -> None:
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise ModelError(f"{what} would need about {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free{advice}")
