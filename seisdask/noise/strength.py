"""Any method's result as it would be with more or less noise to remove.

A Wiener filter with the gain g has the gain g / (g + s (1 - g)) for s times the noise. The result and what was removed
show g, as their shares of each local f-k coefficient. Below 1, s is simply the share that stays removed.
"""

import numpy as np

from seisdask.noise.blocks import block_sides
from seisdask.noise.wiener import averaged
from seisdask.ops.arrays import Array, as_floats, asarray_like, namespace, power
from seisdask.ops.gaps import filled_windows
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.per_window import spread
from seisdask.ops.stack import Stack


def at_strength(stack: Stack, result: Array, strength: np.ndarray) -> Array:
    """`strength` has one value for each window and each sample in time."""
    xp, live = namespace(result), as_floats(stack.live)
    removed = (stack.data - result) * live

    def by_time(values: np.ndarray) -> Array:
        return asarray_like(values.astype(np.float32).reshape(len(stack), *[1] * (result.ndim - 2), -1), result)

    if (most := np.maximum(strength.max(axis=1), 1)).max() > 1:
        blocks = LocalSpectra(stack.shape, block_sides(stack.shape, 32, 16), 0.5 if len(stack.shape) <= 2 else 0.25)
        spectra = blocks.forward(
            result if stack.fill or stack.is_complete else filled_windows(result * live, stack.live)
        )
        kept, lost = (xp.sqrt(averaged(power(each), blocks)[0]) for each in (spectra, blocks.forward(removed)))
        strongest = blocks.inverse(spectra * ((kept + lost + 1e-20) / (kept + spread(most, lost) * lost + 1e-20)))
        # The gain of pure noise goes as 1 / s, and the change between the two results with it.
        share = (1 - 1 / np.maximum(strength, 1)) / np.maximum(1 - 1 / most[:, None], 1e-12)
        result = result + by_time(share) * (strongest - result)
    return result + by_time(np.maximum(1 - strength, 0)) * removed
