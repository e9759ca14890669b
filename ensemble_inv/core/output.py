"""Printing that cannot stop a run."""

import contextlib
import io
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO


class Outlet:
    """A standard stream that drops its text once it cannot be written, as after ``| head``."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.error: OSError | None = None
        """Why text is being dropped."""
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            # Windows gives a pipe or a file its old code page, which lacks most letters.
            stream.reconfigure(errors="backslashreplace")

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self.error = self.error or error
            # Python's own flush at exit, and processes started later, would fail too.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


def outlet(stream: TextIO | None) -> Any:
    """An `Outlet` for `sys.stdout` or `sys.stderr`, which are None if closed from the start."""
    if stream is None:
        stream = open(os.devnull, "w")  # noqa: PTH123, SIM115
        os.set_inheritable(stream.fileno(), True)  # it has taken the closed one's number
    return Outlet(stream)


def protect_printing() -> None:
    """Make outlets of stdout and stderr, for the rest of this process's life."""
    sys.stdout, sys.stderr = outlet(sys.stdout), outlet(sys.stderr)
