"""Any method's result as it would be with more or less noise to remove.

A Wiener filter with the gain g has the gain g / (g + s (1 - g)) for s times the noise. The result and what was removed
show g, as their shares of each local f-k coefficient. Below 1, s is simply the share that stays removed.
"""

import numpy as np

from seisdask.core.method import Window
from seisdask.noise.blocks import block_sides
from seisdask.noise.wiener import averaged
from seisdask.ops.arrays import Array, asarray_like, namespace, power
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.local_spectra import LocalSpectra


def at_strength(window: Window, result: Array, strength: np.ndarray) -> Array:
    """`strength` has one value for each sample in time."""
    xp = namespace(result)
    live = xp.astype(window.live, xp.float32)
    removed = (window.data - result) * live
    if strength.max() > 1:
        blocks = LocalSpectra(result.shape, block_sides(result.shape, 32, 16), 0.5 if result.ndim <= 2 else 0.25)
        spectra = blocks.forward(result if window.fill else fill_from_neighbours(result * live, window.live))
        kept, lost = (xp.sqrt(averaged(power(each), blocks)[0]) for each in (spectra, blocks.forward(removed)))
        most = float(strength.max())
        strongest = blocks.inverse(spectra * ((kept + lost + 1e-20) / (kept + most * lost + 1e-20)))
        # The gain of pure noise goes as 1 / s, and the change between the two results with it.
        share = (1 - 1 / np.maximum(strength, 1)) / (1 - 1 / most)
        result = result + asarray_like(share.astype(np.float32), result) * (strongest - result)
    return result + asarray_like(np.maximum(1 - strength, 0).astype(np.float32), result) * removed
