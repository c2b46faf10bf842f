import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from seisdask.noise.floor import noise_level, noise_spectrum, typical_noise_levels
from seisdask.ops.arrays import to_numpy


def steep_events(shape):
    *space, time = np.ogrid[tuple(slice(n) for n in shape)]
    delay = sum(slope * (axis - axis.size / 2) for slope, axis in zip((2.0, -1.0, 0.5), space, strict=False))
    phase = ((time - shape[-1] / 2 - delay) / 4) ** 2
    return (5 * (1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


def white(shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize("shape", [(600,), (48, 160), (32, 32, 128), (64, 81, 128), (12, 12, 12, 96)])
def test_the_level_is_found_under_steep_events_in_any_number_of_axes(shape):
    assert noise_level(steep_events(shape) + 0.2 * white(shape)) == pytest.approx(0.2, rel=0.2)


def test_noise_inside_the_signals_band_is_found_with_its_spectrum():
    noise = gaussian_filter1d(white((40, 40, 128)), 1.5, mode="wrap")
    spectrum = noise_spectrum(steep_events(noise.shape) + noise)
    expected = np.exp(-0.5 * (1.5 * 2 * np.pi * np.fft.rfftfreq(128)) ** 2)
    np.testing.assert_allclose(spectrum[:30], expected[:30], rtol=0.15)


def test_footprint_is_not_counted_as_noise():
    stripes = 5 * white((32, 1, 64))
    assert noise_level(stripes + white((32, 32, 64))) == pytest.approx(1, rel=0.1)


def test_clean_data_has_almost_none():
    clean = steep_events((32, 32, 128))
    assert noise_level(clean) < 0.005 * clean.std()


def test_dead_traces_and_mutes_do_not_lower_it(to_backend):
    live = np.ones((32, 32, 128), bool)
    live[np.random.default_rng(1).random((32, 32)) < 0.4] = False
    live[..., :20] = False
    data = (steep_events(live.shape) + 0.5 * white(live.shape)) * live
    assert noise_level(to_backend(data), to_backend(live)) == pytest.approx(0.5, rel=0.15)
    spectrum = to_numpy(noise_spectrum(to_backend(data), to_backend(live)))
    np.testing.assert_allclose(spectrum, noise_spectrum(data, live), rtol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1,), (3, 3, 2), (9, 9, 1), (16, 16, 16)])
def test_an_empty_window_has_none(shape):
    assert noise_level(np.zeros(shape, np.float32), np.zeros(shape, bool)) == 0


def test_the_typical_level_ignores_a_fault_and_dead_traces():
    inline, crossline, _ = np.ogrid[:30, :30, :32]
    live = np.broadcast_to(crossline < 15, (30, 30, 32))
    cube = (white((30, 30, 32)) + 50 * (inline > 2 * crossline)).astype(np.float32) * live
    levels = typical_noise_levels(np.stack([cube, cube]), np.stack([live, np.zeros_like(live)]))
    assert levels == pytest.approx([1, np.inf], rel=0.15)
