"""How far a scan has come: a bar on a terminal, and a line now and then anywhere else."""

import sys
import time
from collections.abc import Sequence
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ._job import Job

_SECONDS_BETWEEN_LINES = 10


class Display:
    """Progress on standard error, or nothing if not ``shown``."""

    def __init__(self, shown: bool) -> None:
        console = Console(stderr=True)
        self._shown, self._live = shown, shown and console.is_interactive and not console.is_jupyter
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=console,
            speed_estimate_period=600,
        )
        self._row = self._bar.add_task("Checking the files", total=None)
        self._last: tuple[float, str] | None = None

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self._live:
            self._bar.stop()

    def say(self, line: str) -> None:
        if self._shown:
            print(line, file=sys.stderr, flush=True)

    def update(self, jobs: Sequence[Job]) -> None:
        shares = [job.share_done for job in jobs]
        done, broken = shares.count(1), sum(bool(job.error) for job in jobs)
        text = f"{done:,} of {len(jobs):,} files" + (f", {broken:,} broken" if broken else "")
        if self._last is None:  # Stored work must not count as speed.
            self._bar.reset(self._row, total=len(jobs), completed=sum(shares))  # pyright: ignore
        self._bar.update(self._row, description=text, completed=sum(shares))
        line, now = f"Scanned {text} ({int(100 * sum(shares) / len(jobs))} %).", time.monotonic()
        then, said = self._last or (-float("inf"), "")
        if line != said and (now - then >= _SECONDS_BETWEEN_LINES or done == len(jobs)):
            self._last = now, line
            if not self._live:
                self.say(line)
