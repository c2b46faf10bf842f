import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from seisdask.methods.tsc_sac.patches import Patches
from seisdask.ops.arrays import to_numpy


@given(st.lists(st.integers(4, 9), min_size=1, max_size=3), st.integers(8, 50), st.integers(1, 5), st.data())
def test_unchanged_patches_blend_back_to_the_window_whatever_their_weights(space, samples, step, draw):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((*space, samples), np.float32)
    sides = tuple(draw.draw(st.integers(1, n)) for n in space)
    patches = Patches(data, np.ones(data.shape, bool), sides, 8)

    def unchanged(block, taper):
        weights = rng.uniform(0.5, 2, (len(block), 1)).astype(np.float32) * taper
        return block.places.overlap_add(block.values() * weights), weights

    result = patches.blend(unchanged, np.arange(5), rng.uniform(0.5, 2, 5).astype(np.float32), step)
    np.testing.assert_allclose(result, data, atol=1e-4)


def test_samples_come_from_the_live_part_of_a_window():
    live = np.zeros((40, 64), bool)
    live[:8, 32:] = True
    sample, frames = Patches(live.astype(np.float32), live, (4,), 16).sample(500, np.random.default_rng(0))
    assert frames.min() == 4
    np.testing.assert_array_equal(np.abs(sample.values()[0]) > 0, sample.live)
    assert sample.live.sum(axis=1).min() == 3


def test_energies_and_covariances_are_those_of_the_patches(to_backend):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((9, 8, 40), np.float32)
    sample, _ = Patches(to_backend(data), to_backend(data != 0), (3, 2), 16).sample(50, rng)
    values, weights = to_numpy(sample.values()), rng.random(50)
    np.testing.assert_allclose(sample.energies(), np.sum(np.abs(values) ** 2, axis=(0, 2)), rtol=1e-5)
    np.testing.assert_allclose(sample.covariance(weights), (values.conj().mT * weights) @ values, atol=1e-4)
