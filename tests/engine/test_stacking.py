"""A device cuts and sums a tile's windows all at once, and NumPy one by one."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from seisdask.engine.stacking import TaperedSum, windows_of
from seisdask.engine.tiles import Tiling
from seisdask.engine.windows import AxisWindows
from tests.toys import noise

AXIS = st.builds(
    AxisWindows.fit, st.integers(1, 12), st.integers(1, 8), st.sampled_from([0, 0.3, 0.7]), st.integers(0, 5)
)


@given(st.lists(AXIS, min_size=1, max_size=4), st.integers(0, 99))
def test_windows_in_any_two_stacks_sum_to_their_tile(windows, seed):
    counts = tuple(map(len, windows))
    axes, tile = Tiling(tuple(windows), counts).tile_axes((0,) * len(counts)), noise(*(w.length for w in windows))
    indices = [tuple(index) for index in np.random.default_rng(seed).permutation(list(np.ndindex(counts)))]
    for move in (np.asarray, torch.tensor):
        total = TaperedSum(axes, tile.shape)
        for some in filter(None, (indices[::2], indices[1::2])):
            cut = windows_of(move(tile), axes, some)
            np.testing.assert_array_equal(cut, windows_of(tile, axes, some))
            total.add(some, cut, np.full(len(some), 2.0))
        np.testing.assert_allclose(total.total(), 2 * tile, atol=1e-5)
