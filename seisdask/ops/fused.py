"""Hot loops as single GPU kernels. They are written for Numba's CUDA target, in files named `*_cuda.py`.

Such a file is imported only when an array is on a GPU. Its kernels also run in Numba's simulator, and compile without
a GPU, which is how `tests/gpu` checks them.
"""

import functools
import importlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import array_api_compat

from seisdask.ops.arrays import Array, is_numpy

Extent = int | tuple[int, ...]


def is_on_gpu(array: Array) -> bool:
    return not is_numpy(array) and (array_api_compat.is_cupy_array(array) or getattr(array, "is_cuda", False))


@dataclass(frozen=True)
class Fused:
    """A step in array form, and where its fused form is. The two take the same arguments, an array first."""

    array_form: Callable[..., Any]
    module: str

    @property
    def fused_form(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(self.module), self.array_form.__name__)

    def __call__(self, first: Array, *arguments: Any, **named: Any) -> Any:
        return (self.fused_form if is_on_gpu(first) else self.array_form)(first, *arguments, **named)


def fused_in(module: str) -> Callable[[Callable[..., Any]], Fused]:
    """On a GPU, the function of the same name in `module` runs in place of the decorated one."""
    return functools.partial(Fused, module=module)


def launch(
    kernel: Callable[..., None], blocks: Extent, threads: Extent, *arguments: Any, shared_bytes: int = 0
) -> None:
    """Queue a plain function as a CUDA kernel. Arrays are CuPy's or torch's, and floats should be `np.float32`."""
    _start(kernel, blocks, threads, shared_bytes, arguments)


def _start(
    kernel: Callable[..., None], blocks: Extent, threads: Extent, shared: int, arguments: tuple[Any, ...]
) -> None:
    from numba import cuda

    # All work is on the default stream, so Numba need not wait for the host before it takes an array.
    given = [cuda.as_cuda_array(each, sync=False) if is_on_gpu(each) else each for each in arguments]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Grid size .* under-utilization")
        _compiled(kernel)[blocks, threads, 0, shared](*given)


@functools.cache
def _compiled(kernel: Callable[..., None]) -> Any:
    from numba import cuda

    try:
        return cuda.jit(kernel, cache=True)
    except RuntimeError:  # No folder can be written to. Each process then compiles.
        return cuda.jit(kernel)
