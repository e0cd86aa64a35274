"""Runs a function in a process of its own, so that a crash or a hang costs one result only."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "pyomo_l0.api",
        "casadi",
        "daqp",
        "highspy",
        "matplotlib.figure",
        "scipy.optimize",
        "scipy.sparse.csgraph",
        "scipy.stats",
    ]
)


def _report(sender: Connection, function: Callable[..., dict[str, Any]], arguments: tuple[Any, ...]) -> None:
    for stream in (1, 2):  # other people's models print and warn
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    try:
        sender.send(function(*arguments))
    except Exception as error:
        sender.send({"fault": "crash", "message": f"{type(error).__name__}: {error}"})


def isolated(seconds: float, function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Returns the function's row of figures, or a `fault` and a `message` if it crashes or exceeds the seconds."""
    receiver, sender = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_report, args=(sender, function, arguments))
    process.start()
    sender.close()
    try:
        if not receiver.poll(seconds):
            return {"fault": "hang", "message": f"no answer in {seconds:g} s", "seconds": seconds}
        return receiver.recv()
    except EOFError:
        process.join()
        return {"fault": "crash", "message": f"the process ended with code {process.exitcode}"}
    finally:
        process.kill()
        process.join()
        receiver.close()
