import numpy as np
import pytest
from scipy.stats import beta

from seisdask.methods.tsc_sac import pursuit
from seisdask.methods.tsc_sac.patches import Patches
from seisdask.methods.tsc_sac.published import tsc_omp, tube_norms
from seisdask.methods.tsc_sac.pursuit import Atoms, Prior

FREQUENCIES, ATOMS, TRACES, COUNT, MOST = 5, 10, 16, 40, 4


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def problem(noise=0.05, frequencies=FREQUENCIES):
    """A dictionary, and patches that are made of 0 to 3 of its atoms. Frequency is the first axis of both."""
    rng = np.random.default_rng(0)
    dictionary = normal(rng, frequencies, ATOMS, TRACES)
    dictionary /= np.linalg.norm(dictionary, axis=-1, keepdims=True)
    used = rng.permuted(np.arange(ATOMS) < (np.arange(COUNT) % 4)[:, None], axis=1)
    codes = np.exp(1j * np.angle(normal(rng, frequencies, COUNT, ATOMS))) * used * rng.uniform(1, 3, used.shape)
    return dictionary, (codes @ dictionary + noise * normal(rng, frequencies, COUNT, TRACES)).astype(np.complex64), used


def one_window(values, live=None):
    """The spectra and the places of patches that do not overlap."""
    live = np.ones(values.shape[1:], bool) if live is None else live
    patches = Patches(np.arange(live.size).reshape(1, *live.shape), live[None], np.ones((1, len(live)), np.float32))
    return values.reshape(len(values), -1).T.copy()[None], patches


class Problem:
    def __init__(self, dictionary, values, live=None):
        self.atoms, (self.spectra, self.patches) = Atoms.of(dictionary[None]), one_window(values, live)

    def pursue(self, coherence=0.25, enough=0.0):
        limits = np.full((1, TRACES + 1), coherence, np.float32), enough * self.patches.inside
        return pursuit.pursue(self.spectra, self.patches, self.atoms, MOST, *limits)

    def fitted(self, found, noise):
        """The patches as rebuilt by a Wiener fit for noise of this variance."""
        ones, flat = self.patches.inside, np.ones((1, self.spectra.shape[-1]), np.float32)
        tubes = pursuit.fit(self.patches.live, self.atoms, found, Prior(noise * flat, flat / flat.size, ones))
        empty = np.zeros_like(self.spectra), np.zeros(self.spectra.shape[:2], np.float32)
        codes = self.atoms, found.support, tubes
        sums, _ = pursuit.overlap_add(*empty, self.patches.places, *codes, ones, np.ones(TRACES, np.float32))
        return sums[0].T.reshape(-1, ones.size, TRACES)


def test_codes_are_those_of_the_published_pursuit():
    dictionary, patches, used = problem()
    case = Problem(dictionary, patches)
    found = case.pursue()
    y, d = patches.mT.astype(complex), dictionary.mT.astype(complex)
    expected = tsc_omp(y, d, tube_norms, lambda best, left: best > 0.5 * left).mT @ dictionary
    np.testing.assert_array_equal((found.support[0, ..., None] == np.arange(ATOMS)).any(axis=1), used)
    np.testing.assert_allclose(case.fitted(found, 0), expected, atol=5e-4)
    left = np.sum(np.abs(patches - expected) ** 2, axis=(0, 2))
    np.testing.assert_allclose(found.variances[0] * (TRACES - used.sum(axis=1)), left, atol=0.02)


def test_dead_traces_are_left_out_of_the_fit():
    dictionary, patches, _ = problem(noise=0)
    live = np.random.default_rng(1).random((COUNT, TRACES)) > 0.25
    live[1] = False
    case = Problem(dictionary, np.where(live, patches, 9), live)
    result = case.fitted(case.pursue(enough=0.004), 0)
    assert not result[:, 1].any()
    np.testing.assert_allclose(np.delete(result - patches, 1, axis=1), 0, atol=1e-3)


@pytest.mark.parametrize("frequencies", [1, 8, 17])
def test_fits_moments_and_misfits_are_those_of_their_formulas(frequencies):
    dictionary, patches, _ = problem(0.3, frequencies)
    live, weights = np.random.default_rng(1).random((COUNT, TRACES)) > 0.2, np.linspace(1, 2, COUNT, dtype=np.float32)
    case = Problem(dictionary, patches, live)
    found = case.pursue(coherence=0.15)
    used = (found.support[0, ..., None] == np.arange(ATOMS)).any(axis=1)
    atoms = dictionary[:, None] * (used[..., None] & live[:, None])

    def solved(damping):
        system = atoms.conj() @ atoms.mT + damping * np.eye(ATOMS)
        return np.linalg.solve(system, atoms.conj() @ patches[..., None])[..., 0]

    codes = solved(0.03)
    given = case.atoms, found.support, pursuit.fit(case.patches.live, case.atoms, found)
    sums, users = pursuit.moments(case.spectra, case.patches, *given, weights[None])
    expected = (codes.conj().mT * weights) @ np.concatenate([np.where(live, patches, codes @ dictionary), codes], -1)
    np.testing.assert_allclose(np.moveaxis(sums[0], -1, 0), expected, atol=2e-3)
    np.testing.assert_array_equal(users[0], used.sum(axis=0))
    misfit = pursuit.misfits(case.spectra, case.patches.places, *given, ~case.patches.live)
    assert misfit[0] == pytest.approx(np.sum(np.abs(patches - codes @ dictionary)[:, ~live] ** 2), rel=1e-3)

    own = np.abs(codes) ** 2
    usual = np.maximum(np.sum(own - 0.2, axis=0), 0.1 * own.sum(axis=0)) / frequencies
    wiener = solved((0.2 / (0.9 * usual + 0.1 * own + 1e-12) + 1e-4)[..., None])
    np.testing.assert_allclose(case.fitted(found, 0.2), wiener @ dictionary, atol=1e-3)


def test_a_loose_pursuit_cut_short_is_the_strict_one():
    case = Problem(*problem(noise=0.5)[:2])
    loose, strict = case.pursue(coherence=0.05), case.pursue(coherence=0.2)
    cut = loose.stricter(np.full((1, TRACES + 1), 0.2))
    assert 0 < np.sum(strict.support >= 0) < np.sum(loose.support >= 0)
    np.testing.assert_array_equal(cut.support, strict.support)
    np.testing.assert_array_equal(case.fitted(cut, 0.5), case.fitted(strict, 0.5))
    np.testing.assert_array_equal(cut.variances, strict.variances)


@pytest.mark.parametrize("level", [1e-3, 1e3])
def test_pure_noise_passes_the_coherence_test_at_the_stated_rate(level):
    noise = np.float32(level) * normal(np.random.default_rng(2), FREQUENCIES, 8000, TRACES)
    found = Problem(problem()[0], noise).pursue(beta.isf(0.05 / ATOMS, FREQUENCIES, FREQUENCIES * (TRACES - 1)))
    assert np.mean(found.support[..., 0] >= 0) == pytest.approx(0.05, abs=0.01)
