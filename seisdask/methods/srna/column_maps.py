"""Linear maps of traces, which are columns, as matrices that stay on a device.

There a map is one product, where its FFTs would take several calls for each band, and a transposed copy for each.
"""

from collections.abc import Callable, Hashable
from functools import lru_cache

import array_api_compat
import numpy as np

from seisdask.ops.arrays import Array, asarray_like, contiguous, is_numpy
from seisdask.ops.simd.column_fft import filter_columns

_LONGEST = 1200  # Samples, which covers the default windows. A matrix grows as the square of the length.


def suits_matrices(samples: int, like: Array) -> bool:
    return not is_numpy(like) and samples <= _LONGEST


def matrix_like(key: Hashable, make: Callable[[], np.ndarray], like: Array) -> Array:
    """The matrix that `make` gives, on the device of `like`. It is made and sent once for each `key`."""
    kept = _kept(key, str(type(like)), str(array_api_compat.device(like)))
    if not kept:
        kept.append(asarray_like(make().astype(np.float32), like))
    return kept[0]


def filtered(traces: Array, gains: np.ndarray) -> Array:
    """The traces with each frequency of `rfft` times its real gain. They wrap round."""
    samples = traces.shape[0]
    if not suits_matrices(samples, traces):
        return contiguous(filter_columns(traces, gains))
    return matrix_like((samples, gains.tobytes()), lambda: filter_columns(np.eye(samples), gains), traces) @ traces


@lru_cache(maxsize=16)
def _kept(*key: Hashable) -> list[Array]:
    return []
