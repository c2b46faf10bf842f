"""Launching the GPU kernels of `tsc-sac` whose threads need nothing from each other."""

import math
from collections.abc import Callable
from typing import Any

from seisdask.ops.flat_cuda import THREADS
from seisdask.ops.fused import launch


def for_each(kernel: Callable[..., None], shape: tuple[int, ...], *arguments: Any) -> None:
    """One thread for each entry of an array of this shape, in row order. The last block may have spare ones."""
    count = math.prod(shape)
    launch(kernel, -(-count // THREADS), min(count, THREADS), *arguments)
