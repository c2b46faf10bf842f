"""Generated surveys of any size, with footprint and noise."""

from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.synthetic.layers import DT_MS, synthetic

BRICK = 100  # Traces along each side of the cube that is repeated.


def lazy_survey(shape: tuple[int, int, int]) -> xr.DataArray:
    """One synthetic cube, mirrored across the map so that its layers stay continuous."""
    brick = synthetic((min(BRICK, shape[0]), min(BRICK, shape[1]), shape[2]))[1].values
    template = da.empty(shape, dtype=np.float32, chunks=(BRICK, BRICK, -1))

    def block(block_id: tuple[int, ...]) -> np.ndarray:
        inline, crossline, _ = block_id
        mirrored = brick[:: -1 if inline % 2 else 1, :: -1 if crossline % 2 else 1]
        return mirrored[: template.chunks[0][inline], : template.chunks[1][crossline]]

    array = da.map_blocks(block, chunks=template.chunks, meta=np.empty((0, 0, 0), np.float32))
    return as_survey(array, dt_ms=DT_MS, live=np.ones(shape[:2], bool))


def write_survey(path: Path, shape: tuple[int, int, int]) -> Path:
    sd.save(lazy_survey(shape), path, sample_format="ibm", overwrite=True, progress=False)
    return path
