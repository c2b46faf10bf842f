"""The two shapes of `srna`'s GPU kernels. In both, neighbouring threads take neighbouring columns."""

from collections.abc import Callable
from typing import Any

from seisdask.ops.fused import launch

_THREADS = 64  # Small blocks, so that a few thousand traces still reach every multiprocessor.
RUN = 8  # Rows for each thread of `for_each_run`: 32 bytes, the least that a GPU reads of a transposed array.


def for_each_trace(kernel: Callable[..., None], traces: int, *arguments: Any, parts: int = 1) -> None:
    """One thread for each trace, or for each of its `parts`, which `blockIdx.y` counts."""
    threads = min(traces, _THREADS)
    launch(kernel, (-(-traces // threads), parts), threads, *arguments)


def for_each_run(kernel: Callable[..., None], shape: tuple[int, ...], *arguments: Any) -> None:
    """One thread for each `RUN` rows of each column."""
    for_each_trace(kernel, shape[-1], *arguments, parts=-(-shape[0] // RUN))
