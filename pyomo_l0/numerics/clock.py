"""The time limit, Ctrl-C and SIGTERM, as one flag that solvers poll, and what the time is being spent on."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_GRACE_SECONDS, _GRACE_SHARE = 0.2, 0.1  # enough for one refit, and an overrun that nobody minds
_OVERTIME_SECONDS, _OVERTIME_SHARE = 0.4, 0.05  # enough for all checks of a small model
_LEAST_SHARE_SECONDS = 30.0  # so that only a certificate that is far too large depends on the machine's speed
_DEFAULT_HANDLERS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class OutOfTime(Exception):
    """The time is up, during work whose partial result is of no use."""


@dataclass
class Activity:
    """What the solve is doing, for the display of progress."""

    phase: str = "reading the model"
    best: float = math.inf  # scaled


@dataclass
class _Interruption:
    """Why a clock has expired early. A clock and its shares have one in common."""

    has_happened: bool = False
    is_for_memory: bool = False
    signal_name: str = "Ctrl-C"


class Clock:
    """A deadline in wall-clock time, so that a copy sent to another process keeps it."""

    def __init__(self, limit: float | None = None, activity: Activity | None = None) -> None:
        self.activity = activity or Activity()
        self.began = time.time()
        self.limit = math.inf if limit is None else limit
        self.limit_name = "the time limit"
        self._interruption = _Interruption()
        self._kept_back = 0.0

    @property
    def interrupted(self) -> bool:
        return self._interruption.has_happened

    @property
    def elapsed(self) -> float:
        return time.time() - self.began

    @property
    def remaining(self) -> float:
        kept_back = self._kept_back if self.activity.best < math.inf else 0.0
        return 0.0 if self.interrupted else max(0.0, self.limit - kept_back - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def stopped_by(self) -> str:
        return "memory" if self._interruption.is_for_memory else "interrupt" if self.interrupted else "time_limit"

    @property
    def cause(self) -> str:
        causes = {"memory": "a lack of memory", "interrupt": self._interruption.signal_name}
        return causes.get(self.stopped_by, f"the time limit of {self.limit:g} s")

    def interrupt(self) -> None:
        self._interruption.has_happened = True

    def run_out_of_memory(self) -> None:
        self._interruption.has_happened = self._interruption.is_for_memory = True

    @contextmanager
    def keeping_back(self, seconds: float) -> Iterator[None]:
        """Reserves time to process the best point, once there is one. At most half of the time left is reserved."""
        before = self._kept_back
        self._kept_back += min(seconds, self.remaining / 2)
        try:
            yield
        finally:
            self._kept_back = before

    def grace(self) -> Clock:
        """Returns a short extension, to turn the last iterate into a feasible point with exact zeros."""
        return Clock(_GRACE_SECONDS + _GRACE_SHARE * min(self.elapsed, self.limit), self.activity)

    def overtime(self, is_planned: bool = False) -> Clock:
        """Returns the certificate's clock: the time left and a little more, which a first Ctrl-C does not end.

        If the certificate's time is planned, and so has been reserved, the extension is only a share of the limit.
        """
        left = max(0.0, self.limit - self.elapsed)
        extra = 0.0 if is_planned else _OVERTIME_SECONDS
        return Clock(left + extra + _OVERTIME_SHARE * self.limit, self.activity)

    def or_share(self, seconds_of_solve: float) -> Clock:
        """Returns the clock for a polish or a certificate: its share of the time, or this clock if that ends sooner."""
        share = Clock(_LEAST_SHARE_SECONDS + seconds_of_solve, self.activity)
        share.limit_name = "the certificate's share of the time"
        return share if share.remaining < self.remaining else self

    def check(self, needed: float = 0.0) -> None:
        """Raises OutOfTime unless more than `needed` seconds are left, for a step that cannot be interrupted."""
        if self.remaining <= needed:
            raise OutOfTime

    def share(self, parts: int) -> Clock:
        """Returns a clock for one of this many equal parts of the time that is left."""
        return _Share(self, self.remaining / parts)

    def _on_signal(self, number: int, _frame: Any) -> None:
        self.interrupt()
        self._interruption.signal_name = "Ctrl-C" if number == signal.SIGINT else "SIGTERM"
        signal.signal(number, _DEFAULT_HANDLERS[number])

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Makes the first Ctrl-C or SIGTERM expire the clock, unless it has a handler. A second one acts as usual."""
        handlers = _DEFAULT_HANDLERS if threading.current_thread() is threading.main_thread() else {}
        caught = [number for number, default in handlers.items() if signal.getsignal(number) is default]
        for number in caught:
            signal.signal(number, self._on_signal)
        try:
            yield
        finally:
            for number in caught:
                signal.signal(number, _DEFAULT_HANDLERS[number])


class _Share(Clock):
    def __init__(self, whole: Clock, seconds: float) -> None:
        super().__init__(seconds, whole.activity)
        self._whole, self._interruption = whole, whole._interruption

    @property
    def remaining(self) -> float:
        return min(super().remaining, self._whole.remaining)

    @property
    def cause(self) -> str:
        return self._whole.cause
