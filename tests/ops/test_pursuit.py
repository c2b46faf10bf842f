import numpy as np
import pytest
from scipy.stats import beta

from seisdask.ops.arrays import to_numpy
from seisdask.ops.pursuit import Coder
from tests.twins import tsc_sac as twin

FREQUENCIES, ATOMS, TRACES, COUNT, MOST = 5, 10, 16, 40, 4


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def problem(seed=0, noise=0.05):
    """A dictionary, and patches that are made of 0 to 3 of its atoms."""
    rng = np.random.default_rng(seed)
    dictionary = normal(rng, FREQUENCIES, ATOMS, TRACES)
    dictionary /= np.linalg.norm(dictionary, axis=-1, keepdims=True)
    used = rng.permuted(np.arange(ATOMS) < (np.arange(COUNT) % 4)[:, None], axis=1)
    codes = np.exp(1j * np.angle(normal(rng, FREQUENCIES, COUNT, ATOMS))) * used * rng.uniform(1, 3, used.shape)
    return dictionary, (codes @ dictionary + noise * normal(rng, FREQUENCIES, COUNT, TRACES)).astype(np.complex64), used


def code(dictionary, patches, live=None, coherence=0.25, enough=0.0, damping=1e-6, move=np.asarray):
    live = np.ones(patches.shape[1:], bool) if live is None else live
    coder = Coder(move(dictionary), move(patches), move(live))
    limits = (move(np.full(TRACES + 1, limit, np.float32)) for limit in (coherence, enough))
    support, left = coder.pursue(MOST, *limits)
    tubes = coder.fit(support, move(np.full((*patches.shape[:2], MOST), damping, np.float32)))
    return to_numpy(coder.spread(support, tubes)), to_numpy(left)


def test_codes_are_those_of_the_twin(to_backend):
    dictionary, patches, used = problem()
    codes, left = code(dictionary, patches, move=to_backend)
    expected = twin.tsc_omp(patches.mT.astype(complex), dictionary.mT.astype(complex), [0.25] * MOST).mT
    np.testing.assert_array_equal(np.any(codes, axis=0), used)
    np.testing.assert_allclose(codes, expected, atol=1e-4)
    np.testing.assert_allclose(left, np.sum(np.abs(patches - expected @ dictionary) ** 2, axis=(0, 2)), atol=0.02)


def test_dead_traces_are_left_out_of_the_fit(to_backend):
    dictionary, patches, _ = problem(noise=0)
    live = np.random.default_rng(1).random((COUNT, TRACES)) > 0.25
    live[1] = False
    codes, _ = code(dictionary, np.where(live, patches, 9), live, enough=0.05, move=to_backend)
    assert not codes[:, 1].any()
    np.testing.assert_allclose(np.delete(codes @ dictionary - patches, 1, axis=1), 0, atol=1e-3)


def test_compiled_loops_equal_the_array_code(to_backend):
    dictionary, patches, _ = problem(noise=0.5)
    live = np.random.default_rng(1).random((COUNT, TRACES)) > 0.2
    settings = {"coherence": 0.1, "enough": 20.0, "damping": 0.3}
    found = code(dictionary, patches, live, move=to_backend, **settings)
    for got, expected in zip(found, code(dictionary, patches, live, **settings), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-3)


@pytest.mark.parametrize("level", [1e-3, 1e3])
def test_pure_noise_passes_the_coherence_test_at_the_stated_rate(level):
    dictionary, *_ = problem()
    noise = np.float32(level) * normal(np.random.default_rng(2), FREQUENCIES, 8000, TRACES)
    codes, _ = code(dictionary, noise, coherence=beta.isf(0.05 / ATOMS, FREQUENCIES, FREQUENCIES * (TRACES - 1)))
    assert np.any(codes, axis=(0, 2)).mean() == pytest.approx(0.05, abs=0.01)
