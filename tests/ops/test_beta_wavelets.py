import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisdask.ops.beta_wavelets import Frame, beta_spectrum, fit_shape
from tests.twins import srna as twin


@given(st.integers(16, 900), st.sampled_from([5.0, 15.0]), st.sampled_from([15.0, 60.0]))
def test_the_frame_returns_traces_of_any_length(samples, alpha, beta):
    traces = np.random.default_rng(0).standard_normal((3, samples), np.float32)
    frame = Frame(samples, alpha, beta)
    np.testing.assert_allclose(frame.synthesise(frame.analyse(traces), traces), traces, atol=1e-5)


def test_white_noise_has_its_own_power_in_every_band():
    bands = Frame(256, 10, 60).analyse(2 * np.random.default_rng(0).standard_normal((2000, 256), np.float32))
    assert [np.mean(np.abs(band) ** 2) for band in bands.values()] == pytest.approx([4] * len(bands), rel=0.06)


def test_the_spectrum_is_the_twins():
    relative = np.linspace(0, 4, 50)
    expected = twin.beta_wavelet(relative * np.tan(np.pi / 2 * 3 / 15), 3, 12)
    np.testing.assert_allclose(beta_spectrum(relative, 3, 12), expected, atol=1e-12)


def test_a_narrower_spectrum_gets_a_narrower_wavelet():
    frequencies = np.fft.rfftfreq(512)
    broad, narrow = (fit_shape(frequencies, beta_spectrum(frequencies / 0.06, *shape)) for shape in [(2, 6), (6, 24)])
    assert narrow[0] > 2 * broad[0]
