import numpy as np

from seisdask.methods.srna.columns import mirror_padded
from seisdask.ops.arrays import to_numpy


def test_a_mute_is_filled_with_its_image_in_the_nearest_live_sample(to_backend):
    live = np.array([[0, 0, 1, 1, 1, 1, 1, 0], [0, 1, 1, 0, 0, 0, 1, 1], [1, 1, 1, 1, 1, 1, 1, 1], [0] * 8], bool)
    traces, alive = map(to_numpy, mirror_padded(to_backend(np.arange(8, dtype=np.float32) * live), to_backend(live)))
    assert traces[:8].T.tolist() == [[4, 3, 2, 3, 4, 5, 6, 5], [2, 1, 2, 1, 0, 7, 6, 7], list(range(8)), [0] * 8]
    np.testing.assert_array_equal(alive[:8].T, live)
