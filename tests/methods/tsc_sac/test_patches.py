import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from seisdask.methods.tsc_sac.band import covariances, patch_energies
from seisdask.methods.tsc_sac.patches import Frames, first_true
from seisdask.ops.arrays import to_numpy


@given(st.lists(st.integers(4, 9), min_size=1, max_size=3), st.integers(8, 50), st.integers(1, 5), st.data())
def test_unchanged_patches_blend_back_to_the_window_whatever_their_weights(space, samples, step, draw):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((*space, samples), np.float32)
    sides = tuple(draw.draw(st.integers(1, n)) for n in space)
    frames, band = (
        Frames(data[None], None, sides, 8),
        (rng.permutation(5)[None], rng.uniform(0.5, 2, (1, 5)).astype("f4")),
    )
    places = np.concatenate([frames.at(corners).places.ravel() for corners in frames.covering(step, 7)])
    totals = np.bincount(places, rng.uniform(0.5, 2, places.size)).astype(np.float32)[None]
    result = frames.windows(frames.spectra(*band) * totals[..., None], totals, *band)
    np.testing.assert_allclose(result[0], data, atol=1e-4)


def test_samples_come_from_the_live_part_of_a_window_and_never_twice():
    live = np.zeros((1, 40, 64), bool)
    live[:, :8, 32:] = True
    frames = Frames(live.astype(np.float32), live, (4,), 16)
    sample, sizes = frames.sample(np.array([500]), np.array([3]))
    assert (sample.places // frames.traces).min() == 4
    np.testing.assert_array_equal(np.abs(frames.spectra()[0, sample.places, 0]) > 0, sample.live)
    assert sample.live.sum(axis=-1).min() == 3
    assert len(np.unique(sample.places[..., 0])) == sizes[0] == 6 * 5


def test_energies_and_covariances_are_those_of_the_patches(to_backend):
    rng = np.random.default_rng(0)
    frames = Frames(to_backend(rng.standard_normal((2, 9, 8, 40), np.float32)), None, (3, 2), 16)
    spectra, places = frames.spectra(), frames.sample(np.array([150, 150]), np.array([0, 1]))[0].places
    values = np.moveaxis(to_numpy(spectra)[np.arange(2)[:, None, None], to_numpy(places)], -1, 1)
    weights = rng.random((2, 150), np.float32)
    energies, products = patch_energies(spectra, places), covariances(spectra, places, to_backend(weights))
    np.testing.assert_allclose(to_numpy(energies), np.sum(np.abs(values) ** 2, axis=(1, 3)), rtol=1e-5)
    np.testing.assert_allclose(to_numpy(products), (values.conj().mT * weights[:, None, None]) @ values, atol=1e-3)


def test_each_window_has_its_own_first_true_flags(to_backend):
    flags = to_backend(np.array([[0, 1, 0, 1, 1], [0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [1, 1, 1, 0, 0]], bool))
    assert to_numpy(first_true(flags, 2)).tolist() == [[1, 3], [4, 4], [0, 4], [0, 1]]
