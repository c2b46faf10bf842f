"""Progress with the time remaining: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

LINE_SECONDS = 10.0

log = logging.getLogger("seisdask")


@contextmanager
def progress_of(label: str, unit: str, done: int, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each unit is finished."""
    console = Console(stderr=True)
    if not show or not (console.is_terminal or console.is_jupyter):
        yield _Lines(label, unit, done, total).advance
        return
    columns = [
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn(f"{{task.completed:,}}/{{task.total:,}} {unit}"),
        TimeRemainingColumn(elapsed_when_finished=True),
    ]
    with Progress(*columns, console=console, speed_estimate_period=600, refresh_per_second=2) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.advance(task)


class _Lines:
    def __init__(self, label: str, unit: str, done: int, total: int) -> None:
        self._label, self._unit, self._total = label, unit, total
        self._done = self._done_before = done
        self._started, self._told = time.monotonic(), -LINE_SECONDS

    def advance(self) -> None:
        self._done += 1
        elapsed = time.monotonic() - self._started
        if elapsed - self._told >= LINE_SECONDS or self._done == self._total:
            self._told = elapsed
            left = elapsed * (self._total - self._done) / (self._done - self._done_before)
            count = f"{self._done:,} of {self._total:,} {self._unit} ({self._done / self._total:.0%})"
            log.info("%s: %s, %s remaining", self._label, count, duration(left))


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
