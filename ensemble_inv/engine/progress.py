"""What the engine tells whoever is watching."""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Protocol

from ensemble_inv.core.errors import RunError


class Cancelled(RunError):
    """Somebody asked for the run to stop."""


@dataclass(frozen=True)
class Progress:
    """How far one stage is."""

    stage: str
    done: int
    total: int
    workers: int
    seconds_left: float | None = None
    headline: dict[str, float] = field(default_factory=dict)


def duration(seconds: float) -> str:
    """Such as '40 s', '3 min' or '2.5 h'."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.0f} days"


def figures(progress: Progress) -> str:
    """The part of a progress line that follows the stage's name."""
    parts = [f"{progress.done}/{progress.total}"]
    for name, value in progress.headline.items():
        if value is not None and math.isfinite(value):
            is_count = 1 <= value < 1e9 and value == int(value)
            parts.append(f"{name} {value:.0f}" if is_count else f"{name} {value:.3g}")
    if not progress.workers:
        parts.append("waiting for workers")
    elif progress.seconds_left is not None and progress.done < progress.total:
        parts.append(f"{duration(progress.seconds_left)} left")
    return ", ".join(parts)


class Listener(Protocol):
    def say(self, message: str) -> None: ...

    def show(self, progress: Progress) -> None: ...


class LogListener:
    """For the Python API: messages go to the logger 'ensemble_inv'."""

    def say(self, message: str) -> None:
        logging.getLogger("ensemble_inv").warning(message)

    def show(self, progress: Progress) -> None:
        logging.getLogger("ensemble_inv").debug(progress)


class Pace:
    """Time left, from the rate over the last minute or the last twenty advances, if longer."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, int]] = deque()

    def seconds_left(self, done: int, total: int) -> float | None:
        marks = self._marks
        if not marks or marks[-1][1] != done:
            marks.append((time.monotonic(), done))
        while len(marks) > 20 and marks[-1][0] - marks[0][0] > 60:
            marks.popleft()
        if len(marks) < 3:  # the first interval holds start-up and compilation
            return None
        (then, before), (now, _) = marks[1], marks[-1]
        return (total - done) * (now - then) / (done - before) if done > before else None
