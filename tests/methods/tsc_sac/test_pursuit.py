import numpy as np
import pytest
from scipy.stats import beta

from seisdask.methods.tsc_sac.patches import FrameSpectra, PatchStack, Places
from seisdask.methods.tsc_sac.published import tsc_omp, tube_norms
from seisdask.methods.tsc_sac.pursuit import Coder, CompiledCoder, Prior, coder_for
from seisdask.ops.arrays import to_numpy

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


def stack(patches, live=None, move=np.asarray):
    """Patches that do not overlap."""
    live = np.ones(patches.shape[1:], bool) if live is None else live
    places = Places(np.arange(live.size).reshape(live.shape), live.size)
    return PatchStack(
        FrameSpectra(move(patches.reshape(len(patches), -1))), places, live, np.ones(len(live), np.float32)
    )


def pursue(coder, count=COUNT, coherence=0.25, enough=0.0):
    return coder.pursue(MOST, np.full(TRACES + 1, coherence, np.float32), np.full(count, enough, np.float32))


def fitted(coder, pursuit, noise):
    """The patches as rebuilt by a Wiener fit for noise of this variance."""
    count = len(pursuit.lefts)
    prior = Prior(*(np.full(n, v, np.float32) for n, v in [(FREQUENCIES, noise), (FREQUENCIES, 0.2), (count, 1)]))
    sums = coder.overlap_add(pursuit.support, coder.fit(pursuit, prior), np.ones((count, TRACES), np.float32))
    return to_numpy(sums).reshape(FREQUENCIES, count, TRACES)


def test_codes_are_those_of_the_published_pursuit(to_backend):
    dictionary, patches, used = problem()
    coder = coder_for(to_backend(dictionary), stack(patches, move=to_backend))
    pursuit = pursue(coder)
    y, d = patches.mT.astype(complex), dictionary.mT.astype(complex)
    expected = tsc_omp(y, d, tube_norms, lambda best, left: best > 0.5 * left).mT @ dictionary
    np.testing.assert_array_equal((to_numpy(pursuit.support)[..., None] == np.arange(ATOMS)).any(axis=1), used)
    np.testing.assert_allclose(fitted(coder, pursuit, 0), expected, atol=5e-4)
    left = np.sum(np.abs(patches - expected) ** 2, axis=(0, 2))
    np.testing.assert_allclose(pursuit.variances() * (TRACES - used.sum(axis=1)), left, atol=0.02)


def test_dead_traces_are_left_out_of_the_fit(to_backend):
    dictionary, patches, _ = problem(noise=0)
    live = np.random.default_rng(1).random((COUNT, TRACES)) > 0.25
    live[1] = False
    coder = coder_for(to_backend(dictionary), stack(np.where(live, patches, 9), live, to_backend))
    result = fitted(coder, pursue(coder, enough=0.004), 0)
    assert not result[:, 1].any()
    np.testing.assert_allclose(np.delete(result - patches, 1, axis=1), 0, atol=1e-3)


@pytest.mark.parametrize("frequencies", [1, 8, 17])
def test_compiled_loops_equal_the_array_code(to_backend, frequencies):
    rng, count = np.random.default_rng(1), 43
    dictionary = normal(rng, frequencies, ATOMS, TRACES)
    dictionary /= np.linalg.norm(dictionary, axis=-1, keepdims=True)
    spectra, live = normal(rng, frequencies, 100), rng.random((count, TRACES)) > 0.2
    places = Places(rng.integers(100 - TRACES, size=(count, 1)) + np.arange(TRACES), 100)
    weights = rng.random(live.shape, np.float32)
    prior = Prior(*(rng.random(n, np.float32) for n in (frequencies, frequencies, count)))

    def results(kind, move):
        coder = kind(move(dictionary), PatchStack(FrameSpectra(move(spectra)), places, live, np.ones(count)))
        pursuit = pursue(coder, count, coherence=0.1, enough=1.8 * frequencies)
        assert len(set(pursuit.taken)) > 2
        support, tubes = pursuit.support, coder.fit(pursuit, prior)
        moments = coder.moments(support, coder.fit(pursuit), prior.levels)
        arrays = support, pursuit.variances(), *moments, coder.overlap_add(support, tubes, weights)
        return [*map(to_numpy, arrays), coder.misfit(support, tubes, ~live)]

    for found, expected in zip(results(CompiledCoder, np.asarray), results(Coder, to_backend), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_a_loose_pursuit_cut_short_is_the_strict_one():
    dictionary, patches, _ = problem(noise=0.5)
    coder = coder_for(dictionary, stack(patches))
    loose, strict = pursue(coder, coherence=0.05), pursue(coder, coherence=0.2)
    cut = loose.stricter(np.full(TRACES + 1, 0.2))
    assert 0 < strict.taken.sum() < loose.taken.sum()
    np.testing.assert_array_equal(cut.support, strict.support)
    np.testing.assert_array_equal(fitted(coder, cut, 0.5), fitted(coder, strict, 0.5))
    np.testing.assert_array_equal(cut.variances(), strict.variances())


@pytest.mark.parametrize("level", [1e-3, 1e3])
def test_pure_noise_passes_the_coherence_test_at_the_stated_rate(level):
    dictionary, *_ = problem()
    noise = np.float32(level) * normal(np.random.default_rng(2), FREQUENCIES, 8000, TRACES)
    coherence = beta.isf(0.05 / ATOMS, FREQUENCIES, FREQUENCIES * (TRACES - 1))
    taken = pursue(coder_for(dictionary, stack(noise)), 8000, coherence).taken
    assert np.mean(taken > 0) == pytest.approx(0.05, abs=0.01)
