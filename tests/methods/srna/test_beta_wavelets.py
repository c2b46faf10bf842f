import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import next_fast_len

from seisdask.methods.srna import published
from seisdask.methods.srna.beta_wavelets import Frame, beta_spectrum, fit_shape
from seisdask.ops.arrays import to_numpy


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@given(st.integers(16, 900), st.booleans(), st.sampled_from([5.0, 15.0]), st.sampled_from([15.0, 60.0]))
def test_the_frame_returns_traces_of_any_length(samples, compiled, alpha, beta):
    traces = noise(next_fast_len(samples, real=True) if compiled else samples, 35)
    frame = Frame(len(traces), alpha, beta)
    np.testing.assert_allclose(frame.synthesise(frame.analyse(traces)), traces, atol=1e-5)


def test_white_noise_has_its_own_power_in_every_band():
    frame, traces = Frame(256, 10, 60), 2 * noise(256, 2000)
    mean, quiet, _ = frame.powers(frame.analyse(traces), np.ones(traces.shape, bool))
    np.testing.assert_allclose(mean.mean(axis=1), 4, rtol=0.06)
    np.testing.assert_allclose(np.exp(np.log(quiet[1:]).mean(axis=1)), 4, rtol=0.06)


@pytest.mark.parametrize("samples", [72, 75, 1280])
def test_back_ends_agree(to_backend, samples):
    frame, traces = Frame(samples, 10, 60), noise(samples, 37)
    live = np.arange(samples)[:, None] >= np.linspace(0, samples, 37)  # The last trace is dead.

    def results(move):
        low = frame.analyse(move(traces), 5)
        return map(to_numpy, [low, frame.synthesise(low), *frame.powers(frame.analyse(move(traces)), move(live))])

    for found, expected in zip(results(to_backend), results(np.asarray), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("p", [0.3, 0.5, 1.0])
def test_shrinkage_is_the_published_one(to_backend, p):
    frame = Frame(64, 10, 60)
    x, thresholds = frame.analyse(noise(64, 20)), np.abs(noise(4, 20)) + 0.1
    shrunk = to_numpy(frame.shrink(to_backend(x), to_backend(thresholds), p))
    for found, band, threshold in zip(frame.split(shrunk), frame.split(x)[:4], thresholds, strict=True):
        np.testing.assert_allclose(found, published.shrink(band.astype(complex), threshold, p), atol=1e-5)


def test_the_spectrum_is_the_published_one():
    relative = np.linspace(0, 4, 50)
    expected = published.beta_wavelet(relative * np.tan(np.pi / 2 * 3 / 15), 3, 12)
    np.testing.assert_allclose(beta_spectrum(relative, 3, 12), expected, atol=1e-12)


def test_a_narrower_spectrum_gets_a_narrower_wavelet():
    frequencies = np.fft.rfftfreq(512)
    broad, narrow = (fit_shape(frequencies, beta_spectrum(frequencies / 0.06, *shape)) for shape in [(2, 6), (6, 24)])
    assert narrow[0] > 2 * broad[0]
