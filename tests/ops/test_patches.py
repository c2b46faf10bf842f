import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from seisdask.ops.patches import Patches


@given(st.lists(st.integers(4, 9), min_size=1, max_size=3), st.integers(8, 50), st.integers(1, 5), st.data())
def test_unchanged_patches_blend_back_to_the_window_whatever_their_weights(space, samples, step, draw):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((*space, samples), np.float32)
    sides = tuple(draw.draw(st.integers(1, n)) for n in space)
    patches = Patches(data, np.ones(data.shape, bool), sides, 8)
    result = patches.blend(
        lambda block, live: (block, rng.uniform(0.5, 2, len(live)).astype(np.float32)),
        np.arange(5),
        rng.uniform(0.5, 2, 5).astype(np.float32),
        step,
    )
    np.testing.assert_allclose(result, data, atol=1e-4)


def test_samples_come_from_the_live_part_of_a_window():
    live = np.zeros((40, 64), bool)
    live[:8, 32:] = True
    sample, alive, frames = Patches(live.astype(np.float32), live, (4,), 16).sample(500, np.random.default_rng(0))
    assert frames.min() == 4
    np.testing.assert_array_equal(np.abs(sample[0]) > 0, alive)
    assert alive.sum(axis=1).min() == 3
