"""Show progress and results: a live bar on a terminal, plain lines elsewhere."""

import shutil
import sys
import textwrap
import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, TaskID, TextColumn
from rich.progress import Progress as Bars
from rich.table import Column

from ensemble_inv.cli.options import command_line
from ensemble_inv.engine.progress import Progress, figures
from ensemble_inv.store.folder import REPORT, SUMMARY, RunFolder
from ensemble_inv.store.ledger import ENSEMBLE

LINE_SECONDS = 5.0


def paragraph(text: str, indent: str = "") -> None:
    """Print a sentence, wrapped if a person is watching."""
    if sys.stdout.isatty():
        width = min(100, shutil.get_terminal_size().columns)
        text = textwrap.fill(
            text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
    print(text, flush=True)


class Display:
    """A listener for the length of a ``with`` block."""

    def __init__(self) -> None:
        self._bars: Bars | None = None
        self._rows: dict[str, TaskID] = {}
        self._stage, self._next_line = "", 0.0

    def __enter__(self) -> "Display":
        if sys.stdout.isatty():
            self._bars = Bars(
                TextColumn("{task.description}", markup=False),
                BarColumn(bar_width=16),
                TextColumn("{task.fields[figures]}", markup=False, table_column=Column()),
                console=Console(highlight=False, markup=False),
                refresh_per_second=4,
            )
            self._bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bars is not None:
            self._bars.stop()

    def say(self, message: str) -> None:
        print(message, flush=True)

    def show(self, progress: Progress) -> None:
        ended = progress.done == progress.total
        if self._bars is not None and not ended:
            if progress.stage not in self._rows:
                self._rows[progress.stage] = self._bars.add_task(progress.stage, figures="")
            row = self._rows[progress.stage]
            self._bars.update(
                row, completed=progress.done, total=progress.total, figures=figures(progress)
            )
            return
        if self._bars is not None and progress.stage in self._rows:
            self._bars.remove_task(self._rows.pop(progress.stage))
        if ended or progress.stage != self._stage or time.monotonic() > self._next_line:
            self.say(f"{progress.stage}: {figures(progress)}")
            self._stage, self._next_line = progress.stage, time.monotonic() + LINE_SECONDS


def print_findings(folder: RunFolder, shown_as: str, with_notes: bool = True) -> None:
    """What a finished run found, and where it is."""
    summary: dict[str, Any] = folder.summary()
    extend_this_run = command_line("extend", shown_as).removeprefix("ensemble-inv ")
    for number, sentence in enumerate(summary.get("verdict", [])):
        paragraph(sentence.replace("extend DIR", extend_this_run))
        if number == 0 and "trustworthy" in summary:
            print()  # the overall judgement stands alone
    if answers := summary.get("answers"):
        print("\nForecasts")
        for sentence in answers:
            paragraph(f"- {sentence}", "  ")
        print()
    for sentence in summary.get("warnings", []):
        paragraph(f"Warning: {sentence}", "  ")
    if with_notes:
        for sentence in summary.get("notes", []):
            paragraph(f"Note: {sentence}", "  ")
    if folder.has_failed_members():
        print(f"To try failed members again: {command_line('resume', shown_as, '--retry-failed')}")
    places = {"Report": REPORT, "Picture": "result.png", "Ensemble": ENSEMBLE}
    places |= {"Table": "sweep.csv", "Summary": SUMMARY}
    print()
    for label, name in places.items():
        if folder.files.exists(name):
            print(f"{label:<9} {shown_as.rstrip('/')}/{name}")
