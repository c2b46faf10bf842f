"""What the GPU kernels of `tsc-sac` share."""

import math
from collections.abc import Callable
from typing import Any

from numba import cuda

from seisdask.ops.fused import launch

SHARED_BYTES = 48 * 1024
_THREADS = 128


def for_each(kernel: Callable[..., None], shape: tuple[int, ...], *arguments: Any) -> None:
    """One thread for each entry of an array of this shape, in row order. The last block may have spare ones."""
    count = math.prod(shape)
    launch(kernel, -(-count // _THREADS), min(count, _THREADS), *arguments)


@cuda.jit(device=True)
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@cuda.jit(device=True)
def scaled(value: complex, factor: float) -> complex:
    """Numba would first make the factor complex."""
    return complex(value.real * factor, value.imag * factor)
