"""What the batch runner asks of an output format."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from seisdask.core.region import Region


class Writer(Protocol):
    """Builds one output block by block, out of sight, and then makes it appear whole."""

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The blocks, in Dask's notation. A block holds whole traces, and has one writer."""

    def begin(self, staging: str, resume: bool) -> bool:
        """Prepare to take blocks. `staging` is a folder beside the output that is this writer's alone.

        With `resume`, keep the blocks that an earlier run of the same job wrote, and return whether they
        are still there.
        """

    def block_writer(self, region: Region) -> Callable[[np.ndarray], None]:
        """A small, picklable function that stores one block's samples. It may be repeated, in any process."""

    def commit(self) -> None:
        """Make the output appear, once every block is written. It may be repeated after a failure."""


def checked_block(block: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if block.shape != shape:
        raise ValueError(f"A block of shape {block.shape} was given for a region of shape {shape}.")
    return np.asarray(block, np.float32)
