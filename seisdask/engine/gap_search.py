"""Finding the empty traces of a lazy survey whose flags show none."""

import weakref
from typing import Any

import dask.array as da
import numpy as np

# By the layer of a Dask graph: an earlier array with the same empty traces.
_SAME_GAPS: "weakref.WeakKeyDictionary[Any, da.Array]" = weakref.WeakKeyDictionary()


def note_same_gaps(layer: Any, source: da.Array) -> None:
    """Denoising fills nothing, so its input can be searched in its place, and no method has to run."""
    _SAME_GAPS[layer] = source


def traces_with_samples(array: da.Array) -> np.ndarray:
    earlier = (source for layer, source in list(_SAME_GAPS.items()) if layer is array.dask.layers.get(array.name))
    if (source := next(earlier, None)) is not None:
        return traces_with_samples(source)
    return ((array != 0) & np.isfinite(array)).any(axis=-1).compute()
