"""What every benchmark section uses: the cases, a CPU timer and a table."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from tests.gpu.hardware import ON_GPU
from tests.shared import ABSENT, load_cases

T = TypeVar("T")
PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"


class Unavailable(Exception):
    """A section cannot run on this machine. The message says what it needs."""


@dataclass(frozen=True)
class Table:
    """One table of the page of figures. Floats are printed to three significant digits."""

    title: str
    method: str  # How the figures were measured, in a sentence or two.
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *([_cell(v) for v in row] for row in self.rows)]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"### {self.title}\n\n{self.method}\n\n{table}\n"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")
    return "" if value is None else str(value)


def require_cases() -> Any:
    """The acceptance cases and their measures."""
    cases = load_cases()
    if cases is None:
        raise Unavailable(ABSENT)
    return cases


def cpu_timed(function: Callable[..., T], *args: Any, **kwargs: Any) -> tuple[T, float]:
    """A call's result and its CPU seconds on one thread. Call it once on small data first, to compile it."""
    clock = time.perf_counter if ON_GPU else time.process_time  # CPU time would miss a GPU's work.
    with threadpool_limits(1):
        start = clock()
        result = function(*args, **kwargs)
        return result, clock() - start


def best_timed(function: Callable[..., T], *args: Any, **kwargs: Any) -> tuple[T, float]:
    """`cpu_timed`, as the best of up to nine calls. They stop once they have taken a second in all."""
    result, seconds = cpu_timed(function, *args, **kwargs)
    times = [seconds]
    while len(times) < 9 and sum(times) < 1:
        times.append(cpu_timed(function, *args, **kwargs)[1])
    return result, min(times)
