"""Standard output and standard error, whose failure must not end a run."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from pyomo.common.tee import redirect_fd


class ForgivingStream:
    """Passes text on to a stream. After a failure, the wrapper keeps the error and drops further text."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _forgiven(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error
            # Python would try the unwritten text again at exit, and complain.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._forgiven():
            self._stream.write(text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def flush(self) -> None:
        with self._forgiven():
            self._stream.flush()


@contextmanager
def forgiving_streams() -> Iterator[ForgivingStream]:
    """Guards both streams, also for what the model file prints, and yields standard output."""
    with ExitStack() as stack:

        def guarded(stream: TextIO | None) -> ForgivingStream:
            wrapper = ForgivingStream(stream or stack.enter_context(open(os.devnull, "w")))
            if stream is None:  # the process was started without it
                wrapper.error = OSError(errno.EBADF, "it is closed")
            stack.callback(wrapper.flush)
            return wrapper

        output, errors = guarded(sys.stdout), guarded(sys.stderr)
        if hasattr(output, "reconfigure"):
            output.reconfigure(errors="backslashreplace")  # names that the terminal's encoding lacks
        with redirect_stdout(cast(TextIO, output)), redirect_stderr(cast(TextIO, errors)):
            yield output


@contextmanager
def output_to_stderr(wanted: bool) -> Iterator[None]:
    """Redirects standard output to standard error, also for compiled code and child processes, to keep JSON clean."""
    if not wanted:
        yield
        return
    sys.stdout.flush()
    with redirect_fd(1, output=2, synchronize=False), redirect_stdout(sys.stderr):
        yield
