import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisdask.ops.arrays import to_numpy
from seisdask.ops.short_time import ShortTime
from seisdask.ops.shot_records import mended
from tests.toys import noise


@given(samples=st.integers(1, 150), hop=st.integers(1, 20), hops=st.sampled_from([2, 4]))
def test_the_inverse_gives_the_traces_back(samples, hop, hops):
    transform, traces = ShortTime(hop * hops, hops), noise(3, samples)
    np.testing.assert_allclose(transform.inverse(transform.forward(traces), samples), traces, atol=1e-5)
    np.testing.assert_allclose(transform.traces(transform.spectra(traces), samples), traces, atol=1e-5)


def test_noise_has_the_expected_power_in_every_library(to_backend):
    amplitude = np.exp(-np.linspace(0, 3, 257))
    traces = np.fft.irfft(np.fft.rfft(noise(200, 512)) * amplitude).astype(np.float32)
    transform = ShortTime(32)
    found = to_numpy(transform.power(transform.forward(to_backend(traces))))[:, 1:-1].mean(axis=(0, 1))
    np.testing.assert_allclose(found, transform.expected_power(amplitude**2), rtol=0.06)


def test_a_pulse_shows_at_its_own_time_and_frequency():
    transform, samples = ShortTime.lasting(256, 4), np.arange(400)
    pulse = np.cos(2 * np.pi * 41 * 0.004 * samples) * np.exp(-(((samples - 207.5) / 30) ** 2))
    strength = np.abs(transform.spectra(pulse.astype(np.float32)))
    frame, bin_ = np.unravel_index(strength.argmax(), strength.shape)
    assert (transform.centres(400)[frame], transform.hertz(4)[bin_]) == pytest.approx((207.5, 41), abs=0.1)


def test_noisy_cells_are_predicted_along_their_dip_and_the_rest_are_untouched():
    wave = (np.exp(0.9j * np.arange(30))[:, None, None] * np.ones((1, 4, 5))).astype(np.complex64)
    variance = np.zeros(wave.shape, np.float32)
    variance[[0, 14, 15]] = 1e4
    noisy = wave + np.sqrt(variance) * noise(*wave.shape)
    result = mended(noisy, np.ones_like(variance), variance)
    np.testing.assert_array_equal(result[16:], noisy[16:])
    np.testing.assert_allclose(result, wave, atol=0.05)
