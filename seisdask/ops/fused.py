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
_MOST_VIEWS = 4096  # More than the arrays in one iteration of any method. Each takes 2 kB.
# For each thread, so that a multiprocessor has room for 1,024. Left free, the compiler takes 140 for the longest
# kernels, and one block then waits at its barriers with no other to run. Held to this, they spill under 200 bytes.
_MOST_REGISTERS = 64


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
    grid, block = _as_ints(blocks), _as_ints(threads)
    if all(grid):  # CUDA refuses an empty grid.
        _start(kernel, grid, block, int(shared_bytes), arguments)


def _as_ints(extent: Extent) -> tuple[int, ...]:
    """The driver's bindings refuse NumPy's integers."""
    return tuple(map(int, extent)) if isinstance(extent, tuple) else (int(extent),)


def _start(
    kernel: Callable[..., None], blocks: Extent, threads: Extent, shared: int, arguments: tuple[Any, ...]
) -> None:
    given = [_for_numba(each) if is_on_gpu(each) else each for each in arguments]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Grid size .* under-utilization")
        _compiled(kernel)[blocks, threads, 0, shared](*given)


def _for_numba(array: Array) -> Any:
    found = array.__cuda_array_interface__
    return _memory_at(found["data"][0], found["shape"], found.get("strides"), found["typestr"])


@functools.lru_cache(maxsize=_MOST_VIEWS)
def _memory_at(address: int, shape: tuple[int, ...], strides: tuple[int, ...] | None, dtype: str) -> Any:
    """Numba's view of an array takes longer to make than a launch, and a memory pool's addresses recur.

    It does not own the memory, and names no stream to wait for: all work is queued on the default one.
    """
    from numba import cuda

    layout = {"data": (address, False), "shape": shape, "strides": strides, "typestr": dtype, "version": 3}
    return cuda.from_cuda_array_interface(layout, sync=False)


@functools.cache
def _compiled(kernel: Callable[..., None]) -> Any:
    from numba import config, cuda

    limits = {} if config.ENABLE_CUDASIM else {"max_registers": _MOST_REGISTERS}
    try:
        return cuda.jit(kernel, cache=True, **limits)
    except RuntimeError:  # No folder can be written to. Each process then compiles.
        return cuda.jit(kernel, **limits)
