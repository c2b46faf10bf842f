"""The peer `pyseistr`, called with this project's conventions. It is optional: `make benchmark` installs it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np

ABSENT = "`pyseistr` is not installed, so its rows are left out."


def available() -> bool:
    """Whether `pyseistr` is installed."""
    return find_spec("pyseistr") is not None


def dips(data: np.ndarray, smoothing: int = 10) -> tuple[np.ndarray, ...]:
    """The dips of a section or a cube with time last, by its compiled plane-wave destruction.

    They are smoothed over `smoothing` samples and traces, and are in the form that `smoothed` takes.
    """
    import pyseistr

    with _silenced():
        if data.ndim == 2:
            return (pyseistr.dip2dc(data.T, rect=[smoothing, smoothing, 1], verb=0),)
        return tuple(pyseistr.dip3dc(data.T, rect=[smoothing] * 3, verb=0))


def smoothed(data: np.ndarray, along: tuple[np.ndarray, ...], radius: int, median: bool = False) -> np.ndarray:
    """Its compiled structure-oriented mean or median, over `radius` traces to each side."""
    import pyseistr

    functions = (pyseistr.somean2dc, pyseistr.somf2dc) if data.ndim == 2 else (pyseistr.somean3dc, pyseistr.somf3dc)
    with _silenced():
        result = functions[median](data.T, *along, *[radius] * len(along), order=2, eps=0.01, verb=0)
    return np.asarray(result, np.float32).T


@contextmanager
def _silenced() -> Iterator[None]:
    """Its C code prints whatever `verb` says, so the file descriptor itself is redirected."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
