"""Start the function's processes, call them, and tell how one ended."""

import contextlib
import math
import multiprocessing
import multiprocessing.util
import os
import signal
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ensemble_inv.core import processes
from ensemble_inv.core.errors import ForwardError, RunError
from ensemble_inv.core.isolation import child
from ensemble_inv.core.user_code import FileFunction, UserFunction

POLL_SECONDS = 0.5
LISTING_BYTES = 50_000
ATTEMPTS = 2
"""A process that dies is tried again: it may have been killed from outside."""
PRELOADED = [
    "cloudpickle",
    child.__name__,
    "ensemble_inv.core.protocols",
]
"""What a fork server imports once for all its children."""

_bookkeeping = threading.RLock()
"""Starting a process collects the exit codes of all the others, which is not safe for threads."""


class IsolatedFunction:
    """Calls a function of one argument that returns numbers. A process serves many calls."""

    def __init__(
        self, function: UserFunction, timeout: float | None, scratch: str | None = None
    ) -> None:
        self._function, self._timeout, self._scratch = function, timeout, scratch
        self._idle: list[_Process] = []

    def __call__(self, argument: Any) -> np.ndarray:
        """Raise `ForwardError` if the function raises, takes too long, or ends its process."""
        process = None
        with contextlib.suppress(IndexError):
            process = self._idle.pop()
        for _ in range(ATTEMPTS):
            process = process or self._start()
            answer = process.ask(argument, self._timeout)
            if answer is not None:
                self._idle.append(process)
                if answer.values is None:
                    raise ForwardError(str(answer.reason), answer.listing)
                return answer.values
            ending, listing = process.ending(), process.listing
            process = None
        raise ForwardError(f"the function crashed its process ({ending})", listing)

    def _start(self) -> "_Process":
        try:
            return self._load(cloudpickle.dumps(self._function), inherited=None)
        except Exception:
            can_fork = "fork" in multiprocessing.get_all_start_methods()
            if isinstance(self._function, FileFunction) or not can_fork:
                raise
        # Its module may exist only in this process. A fork has it, but is unsafe among threads.
        return self._load(b"", inherited=self._function)

    def _load(self, pickled: bytes, inherited: UserFunction | None) -> "_Process":
        for _ in range(ATTEMPTS):
            process = _Process(self._scratch, inherited)
            answer = process.ask(pickled, None)
            if answer is not None and answer.reason is None:
                return process
        cause = f"it ended with {process.ending()}" if answer is None else answer.reason
        raise RunError(f"flow.function could not be loaded in a process of its own: {cause}")


class _Process:
    """One child, and the file that it prints to. Both end when this object does."""

    def __init__(self, scratch: str | None, inherited: UserFunction | None) -> None:
        descriptor, name = tempfile.mkstemp(".txt", "ensemble-inv-", scratch)
        self._output = os.fdopen(descriptor, "r+b", buffering=0)
        self._printed = b""
        method = processes.start_method() if inherited is None else "fork"
        context: Any = multiprocessing.get_context(method)
        self._connection, theirs = context.Pipe()
        self._child = context.Process(
            target=child.serve, args=(theirs, name, dict(os.environ), inherited), daemon=True
        )
        with _bookkeeping, processes.script_hidden(), theirs:
            processes.allow_children()
            multiprocessing.set_forkserver_preload(PRELOADED)
            self._child.start()
        # Unlike weakref.finalize, this also runs when a process of multiprocessing exits.
        self._end = multiprocessing.util.Finalize(
            self, _end, (self._child, self._connection, self._output, Path(name)), exitpriority=0
        )

    @property
    def listing(self) -> str:
        """The end of what the last call printed."""
        return self._printed.decode(errors="replace")

    def ask(self, message: Any, timeout: float | None) -> child.Answer | None:
        """The child's answer, or None if it died."""
        answer = None
        try:
            answer = self._exchange(message, timeout)
        except (EOFError, ConnectionError):
            with _bookkeeping:
                self._child.join(POLL_SECONDS)  # its pipe closes a moment before it has ended
        finally:
            self._pass_on_output()
            if answer is None:
                self._end()
        return answer

    def ending(self) -> str:
        code = self._child.exitcode or 0
        if code < 0:
            return f"signal {-code}, {signal.strsignal(-code)}"
        return f"exit code {code}" if code < 256 else f"exit code {code:#x}"  # as Windows has it

    def _exchange(self, message: Any, timeout: float | None) -> child.Answer:
        if self._printed:
            self._printed = b""
            self._output.seek(0)
            self._output.truncate()
        self._connection.send(message)
        deadline = time.monotonic() + (timeout or math.inf)
        while not self._connection.poll(max(0, min(POLL_SECONDS, deadline - time.monotonic()))):
            self._pass_on_output()
            with _bookkeeping:
                is_alive = self._child.is_alive()
            # A program that it started may keep the pipe open.
            if not is_alive and not self._connection.poll():
                raise EOFError
            if time.monotonic() > deadline:
                raise ForwardError(f"the function timed out after {timeout:g} s", self.listing)
        return self._connection.recv()

    def _pass_on_output(self) -> None:
        if new := self._output.read():
            self._printed = (self._printed + new)[-LISTING_BYTES:]
            text = new.decode(errors="replace").replace("\r\n", "\n")
            with contextlib.suppress(OSError, ValueError):  # nobody is reading
                print(text, end="", flush=True)


def _end(process: Any, connection: Any, output: Any, output_file: Path) -> None:
    with _bookkeeping:
        if process.is_alive():
            processes.kill_tree(process.pid)
        process.join()
    connection.close()
    output.close()
    with contextlib.suppress(OSError):  # on Windows, a program that it started may still hold it
        output_file.unlink()
