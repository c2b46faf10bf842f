"""GPU kernels over flattened arrays, which Numba launches sooner than arrays of many axes."""

import importlib
import math
from collections.abc import Callable
from typing import Any

import array_api_compat
from numba import cuda
from numpy import int64, uint32

from seisdask.ops.arrays import Array
from seisdask.ops.fused import launch

THREADS = 128


def unset(shape: tuple[int, ...], like: Array) -> Array:
    """An array like `like`, for a kernel that writes all of it."""
    if array_api_compat.is_torch_array(like):
        return importlib.import_module("torch").empty(shape, dtype=like.dtype, device=like.device)
    return type(like)(shape, like.dtype)


def flattened(arguments: tuple[Any, ...]) -> list[Any]:
    """Arrays in row order, with torch's lazy conjugates carried out. An output is never copied, being so already."""
    resolved = [each.resolve_conj() if hasattr(each, "resolve_conj") else each for each in arguments]
    return [each.ravel() if getattr(each, "ndim", 0) else each for each in resolved]


def for_each(kernel: Callable[..., None], output: Array, *arguments: Any) -> None:
    """Launch a thread for each entry of `output`."""
    for_each_entry(kernel, output.shape, *flattened((output, *arguments)))


def for_each_entry(kernel: Callable[..., None], shape: tuple[int, ...], *arguments: Any) -> None:
    """One thread for each entry of an array of this shape, in row order. The last block may have spare ones."""
    count = math.prod(shape)
    launch(kernel, math.ceil(count / THREADS), min(count, THREADS), *arguments)


@cuda.jit(device=True)
def split(index: int, size: int) -> tuple[int64, int64]:
    """`divmod` in 32 bits, which a GPU divides several times faster than 64."""
    quotient = int64(uint32(index) // uint32(size))
    return quotient, index - quotient * size


@cuda.jit(device=True)
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
