"""What both of Pyomo's solver interfaces need: a solve that writes a log, and Pyomo's names for each status."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.contrib.solver.common.config import TextIO_or_Logger
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverStatus
from pyomo.opt import TerminationCondition as Legacy

from ..errors import ModelError
from ..version import __version__

if TYPE_CHECKING:
    from ..pipeline.cache import ResolveCache
    from ..results.result import Result

VERSION = tuple(int(part) for part in __version__.split("."))
ENDINGS = {
    "solved": (TerminationCondition.convergenceCriteriaSatisfied, Legacy.locallyOptimal, SolverStatus.ok),
    "infeasible": (TerminationCondition.locallyInfeasible, Legacy.infeasible, SolverStatus.warning),
    "unbounded": (TerminationCondition.unbounded, Legacy.unbounded, SolverStatus.warning),
    "limit": (TerminationCondition.maxTimeLimit, Legacy.maxTimeLimit, SolverStatus.aborted),
    "failed": (TerminationCondition.error, Legacy.solverFailure, SolverStatus.error),
}


class _Log(io.StringIO):
    """A stream that keeps what is written, and passes it on to other streams."""

    def __init__(self, streams: list[TextIO]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return super().write(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()


class LastSolve:
    """Holds the cache of a solver object. A copy or a pickle of the solver starts without one."""

    def __init__(self) -> None:
        self._idle_caches: list[ResolveCache] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return LastSolve, ()

    @contextmanager
    def cache_of(self, model: BlockData) -> Iterator[ResolveCache]:
        """Lends the cache to one call, so that a call in another thread gets an empty one."""
        from ..pipeline.cache import ResolveCache

        try:
            cache = self._idle_caches.pop()
        except IndexError:
            cache = ResolveCache()
        if cache.model is not model:
            cache = ResolveCache(model=model)
        yield cache
        self._idle_caches = [cache]


def logged_solve(
    model: BlockData, last: LastSolve, /, tee: Any = False, logfile: Any = None, **arguments: Any
) -> tuple[Result, str]:
    """Returns the result and its log. As in Pyomo, `tee` is a bool, a stream, a logger or a list of these."""
    from ..api import solve_again  # late, to keep the import of the package light

    with ExitStack() as files:
        try:
            streams = TextIO_or_Logger(tee)
            if logfile is not None:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
        except (ValueError, OSError) as error:
            raise ModelError(f"cannot write the log to tee or logfile: {error}") from None
        log = _Log(streams)
        if streams == [sys.stdout]:
            arguments["tee"] = True
        else:
            arguments["tee"] = log if streams else False
        with last.cache_of(model) as cache:
            result = solve_again(model, arguments, cache)
        with suppress(OSError, ValueError):  # a broken log must not cost the answer
            print(result, file=log, flush=True)
        return result, log.getvalue()
