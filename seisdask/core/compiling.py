"""How Numba compiles the package's loops, and keeps their code on disk."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Loops inline code from their own file, and from this folder alone.
INLINED_SOURCES = Path(__file__).parents[1] / "ops" / "simd"


def compiled(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """A loop that lets other threads run. Its code is kept on disk, so that the next process starts at once."""
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Numba watches only the loop's own file, but names the cached code after this.
    function.__qualname__ += f"_{_checksum(INLINED_SOURCES)}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written to, as in a read-only container. Each process then compiles.
        return numba.njit(**options)(function)


def compiled_fastmath(function: Callable[..., Any]) -> Any:
    """`compiled`, for finite values only: the arithmetic may be reordered, which lets sums be vectorised."""
    return compiled(function, fastmath=True)


@cache
def _checksum(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in sources)):08x}"
