"""The array library and device that a kernel runs on."""

import importlib.util
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method
from seisdask.noise.guard import working_copies
from seisdask.ops.arrays import Array

# Windows stacked on a CPU: few enough to stay in its cache.
CPU_STACK_BYTES = 32_000_000
# Reading, converting and writing a tile take a core longer than its kernels take a GPU, so several workers share one.
WORKERS_A_GPU = 6
_STACK_SHARE = 1 / (2 * WORKERS_A_GPU)  # Of a GPU's memory.
_POOL_SHARE = 0.8 / WORKERS_A_GPU  # What a worker may hold between tiles. CUDA's own libraries take the rest.
_TILES_IN_A_STACK = 40  # The copies of a tile that its overlapping windows and their temporaries come to.

gpu_turn = threading.RLock()
"""The threads of a process take turns on its GPU, so that they hold one stack between them."""


@dataclass(frozen=True)
class Backend:
    move: Callable[[np.ndarray], Array]
    stack_bytes: int  # The memory that one stack of windows may use.
    out_of_memory: tuple[type[BaseException], ...] = (MemoryError,)

    def windows_a_stack(self, method: Method, window: tuple[int, ...]) -> int:
        return max(1, int(self.stack_bytes // (4 * working_copies(method) * math.prod(window))))


def require_library(method: Method, device: str) -> None:
    """Refuse a method that cannot run here as asked, before any work."""
    if method.library == "torch" and importlib.util.find_spec("torch") is None:
        raise SeisdaskError(
            f"The method {method._label()!r} needs torch. Install the extra: pip install 'seisdask[torch]'."
        )
    if device == "cuda" and method.library == "numpy":
        raise SeisdaskError(
            f"The method {method._label()!r} takes NumPy arrays only. Use device 'cpu' or 'auto', "
            "or write it against the array API and set its `library` to 'any'."
        )


@cache
def gpu_count(library: str) -> int:
    """The GPUs that this process can use for a method of this library."""
    try:
        if library == "torch":
            import torch

            return torch.cuda.device_count()
        if library == "any":
            import cupy

            return cupy.cuda.runtime.getDeviceCount()
    except (ImportError, RuntimeError):  # CuPy imports without a GPU, and fails when it is asked.
        pass
    return 0


def gpus_here(library: str) -> list[str]:
    """Names that tell apart the GPUs of the workers on one machine."""
    return [f"{os.environ.get('CUDA_VISIBLE_DEVICES')}/{number}" for number in range(gpu_count(library))]


def no_gpu(where: str) -> SeisdaskError:
    return SeisdaskError(
        f"Device 'cuda' was asked for, but {where} no usable GPU. `seisdask doctor` says what to install "
        "on a machine with one. Or use device 'auto' or 'cpu'."
    )


@contextmanager
def backend_for(method: Method, device: str) -> Iterator[Backend]:
    """The backend for one task, on "cpu" or "cuda", with one thread for its linear algebra."""
    require_library(method, device)
    gpus = 0 if device == "cpu" else gpu_count(method.library)
    if device != "cpu" and not gpus:
        raise no_gpu("this worker has")
    gpu = _own_gpu(gpus) if gpus else None
    with one_thread(), nullcontext() if gpu is None else gpu_turn:
        if method.library == "torch":
            yield from _torch_backend(gpu)
        elif gpu is not None:
            yield from _cupy_backend(gpu)
        else:
            _keep_freed_memory()
            yield Backend(np.asarray, CPU_STACK_BYTES)


def gpu_tile_samples(method: Method) -> int:
    """The size of a tile whose windows fill about one stack on this process's GPU."""
    with backend_for(method, "cuda") as backend:
        return backend.stack_bytes // (4 * _TILES_IN_A_STACK)


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system once there is twice the largest block that it has seen freed.

    Kernels would then fault in the pages of every temporary anew. Freeing one untouched block, of nearly the 32 MB
    that this rule counts, keeps 60 MB at hand.
    """
    np.empty(30 << 20, np.uint8)


def _own_gpu(gpus: int) -> int:
    """A local cluster numbers its workers, and each takes one GPU. Any other worker takes the first it sees."""
    from distributed import get_worker

    try:
        name = get_worker().name
    except ValueError:
        return 0
    return name % gpus if isinstance(name, int) else 0


def _torch_backend(gpu: int | None) -> Iterator[Backend]:
    import torch

    place = "cpu" if gpu is None else f"cuda:{gpu}"
    memory = CPU_STACK_BYTES if gpu is None else int(_STACK_SHARE * torch.cuda.mem_get_info(gpu)[1])
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield Backend(
            lambda array: torch.from_numpy(np.require(array, requirements=["C", "W"])).to(place),
            memory,
            (MemoryError, torch.OutOfMemoryError),
        )
    finally:
        torch.set_num_threads(threads)


def _cupy_backend(gpu: int) -> Iterator[Backend]:
    import cupy
    import cupyx

    # CuPy ignores failures in linear algebra unless told otherwise.
    with cupy.cuda.Device(gpu) as device, cupyx.errstate(linalg="raise"):
        memory, pool = device.mem_info[1], cupy.get_default_memory_pool()
        try:
            yield Backend(cupy.asarray, int(_STACK_SHARE * memory))
        finally:
            # A pool keeps what it has freed, and the other workers on this GPU cannot ask for it.
            if pool.total_bytes() > _POOL_SHARE * memory:
                pool.free_all_blocks()


@lru_cache(maxsize=1)
def _loaded_libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done again only once more modules have been imported."""
    return ThreadpoolController()


class _OneThread:
    """Holds BLAS to one thread while any task runs. The limit is the process's, so tasks share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._tasks == 0:
                self._limit = _loaded_libraries(len(sys.modules)).limit(limits=1, user_api="blas")
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if self._tasks == 0:
                    self._limit.restore_original_limits()


one_thread = _OneThread()
