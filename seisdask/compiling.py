"""How Numba compiles the package's loops."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """A loop that lets other threads run. Its code is kept on disk, so that the next process starts at once."""
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written to, as in a read-only container. Each process then compiles.
        return numba.njit(**options)(function)


def compiled_fastmath(function: Callable[..., Any]) -> Any:
    """`compiled`, for finite values only: the arithmetic may be reordered, which lets sums be vectorised."""
    return compiled(function, fastmath=True)
