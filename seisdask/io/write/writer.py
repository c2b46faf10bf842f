"""What the batch runner asks of an output format."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from seisdask.core.region import Region
from seisdask.io import storage

RunAll = Callable[[Iterable[Callable[[], Any]]], list[Any]]  # Runs tasks, and gives their values in order.


class Writer(Protocol):
    """Builds one output block by block, out of sight, and then makes it appear whole."""

    chunks: tuple[tuple[int, ...], ...]
    """The blocks, in Dask's notation. A block holds whole traces, and has one writer."""
    has_fixed_chunks: bool
    """If not, `chunks` may be set to any blocks of whole traces before the first is written."""

    def begin(self, staging: str, resume: bool) -> bool:
        """Prepare to take blocks. `staging` is a folder beside the output that is this writer's alone.

        With `resume`, keep the blocks that an earlier run of the same job wrote, and return whether they
        are still there.
        """

    def block_writer(self, region: Region) -> Callable[[np.ndarray], None]:
        """A small, picklable function that stores one block's samples. It may be repeated, in any process."""

    def commit(self, run_all: RunAll = ...) -> None:
        """Make the output appear, once every block is written. It may be repeated after a failure.

        `run_all` is given the tasks that move samples, which are picklable and may be repeated.
        """


def in_threads(tasks: Iterable[Callable[[], Any]]) -> list[Any]:
    return list(storage.in_threads(operator.call, tasks))


def checked_block(block: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if block.shape != shape:
        raise ValueError(f"A block of shape {block.shape} was given for a region of shape {shape}.")
    return np.asarray(block, np.float32)
