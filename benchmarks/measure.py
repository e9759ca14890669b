"""What the benchmarks share: timing beside a peer, and rows of the results table."""

import os
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the table in docs/performance.md."""

    work: str
    ours: str
    baseline: str
    result: str
    target: str
    quality: str = ""

    def __str__(self) -> str:
        return "| " + " | ".join(self) + " |"


def located(variable: str) -> Path:
    """ENSEMBLE_INV_SHARED, ENSEMBLE_INV_MF6 or ENSEMBLE_INV_MPSLIB (the folder of its programs)."""
    if variable not in os.environ:
        raise SystemExit(f"Set {variable}, or run the benchmarks with 'make bench'.")
    return Path(os.environ[variable]).resolve()


def cpu_seconds() -> float:
    """Processor time of this process and of the children that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], object], repeats: int = 5, warm: bool = True) -> float:
    """The median processor time of `work`, after one call that is not timed."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = cpu_seconds()
        work()
        times.append(cpu_seconds() - start)
    return sorted(times)[len(times) // 2]


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def speed_row(
    work: str, ours: float, peer: str, theirs: float, target: str, quality: str = ""
) -> Row:
    """Our time as a ratio to a peer's in the same run."""
    baseline = f"{peer}, {duration(theirs)}"
    return Row(work, duration(ours), baseline, f"{theirs / ours:.3g} times", target, quality)
