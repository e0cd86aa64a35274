"""What `tee` prints: the lines of the penalty loop and of a proof, and a sign of life whenever those fall silent."""

from __future__ import annotations

import logging
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from ..backends.mixed_integer import NodeReport
from ..numerics.clock import Clock
from ..postsolve.summary import iteration_of
from ..results import text
from ..solver.penalty.algorithm import Record

_SILENCE = 3.0  # seconds
_LOOKS_PER_SILENCE = 10
_SECONDS_BETWEEN_NODE_LINES = 2.0


class Terminal:
    """Prints the progress of a solve, or nothing without `tee`."""

    def __init__(self, clock: Clock, tee: bool | TextIO) -> None:
        self._clock, self.tee = clock, bool(tee)
        self._stream = cast(TextIO, tee) if hasattr(tee, "write") else None
        self._in_user_units: Callable[[float], float] | None = None
        self._last_line = 0.0  # the time at which it was printed
        self._lock = threading.Lock()

    @property
    def is_on_screen(self) -> bool:
        """Whether a solver that can only write to standard output should show its log."""
        return self.tee and self._stream in (None, sys.stdout)

    def watch(self, in_user_units: Callable[[float], float]) -> None:
        """Sets the function that converts later objective values to the user's units."""
        self._clock.activity.best, self._in_user_units = math.inf, in_user_units

    def print(self, line: str) -> None:
        """Shows a line of progress. A stream that fails ends the progress, and not the solve."""
        with self._lock:
            if not self.tee:
                return
            self._last_line = self._clock.elapsed
            try:
                print(line, file=self._stream, flush=True)
            except (OSError, ValueError) as error:  # a closed file raises ValueError
                self.tee = False
                if not isinstance(error, BrokenPipeError):
                    logging.getLogger("pyomo_l0").warning("The solve goes on without showing progress: %s", error)

    def iteration_report(self) -> Callable[[Record], None]:
        """Returns a function that prints an outer iteration, in the units that `watch` has last set."""
        in_user_units = self._in_user_units
        assert in_user_units is not None
        return lambda record: self.print(text.progress(iteration_of(in_user_units, record)))

    def node_report(self) -> NodeReport:
        """Returns a function that prints the nodes and the bounds every few seconds."""
        clock, in_user_units = self._clock, self._in_user_units
        last_line = -math.inf
        assert in_user_units is not None

        def report(nodes: int, primal: float, dual: float) -> None:
            nonlocal last_line
            if self.tee and clock.elapsed >= last_line + _SECONDS_BETWEEN_NODE_LINES:
                bounds = in_user_units(primal), in_user_units(dual)
                self.print(text.proof_progress(clock.elapsed, nodes, *bounds, is_first=last_line < 0))
                last_line = clock.elapsed

        return report

    def _sign_of_life(self) -> str:
        activity, in_user_units = self._clock.activity, self._in_user_units
        best = in_user_units(activity.best) if in_user_units and math.isfinite(activity.best) else None
        return text.sign_of_life(self._clock.elapsed, activity.phase, best)

    def _break_silences(self, ended: threading.Event) -> None:
        while not ended.wait(_SILENCE / _LOOKS_PER_SILENCE):
            if self._clock.elapsed >= self._last_line + _SILENCE:
                self.print(self._sign_of_life())

    @contextmanager
    def kept_alive(self) -> Iterator[None]:
        """Prints signs of life from a thread, since a factorisation or the reading of a model cannot report."""
        if not self.tee:
            yield
            return
        ended = threading.Event()
        thread = threading.Thread(target=self._break_silences, args=(ended,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
