import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import seisdask as sd
from seisdask.methods.fk import method as fk
from seisdask.methods.fk import whole_window as fk_wiener
from seisdask.ops.arrays import to_numpy
from seisdask.synthetic import synthetic
from tests.toys import noise

# Long enough for the staged transform and the probe, and of lengths that must be mirrored out.
CLEAN = synthetic((83, 101, 64), noise=0, footprint=0)[0].values
CLEAN /= CLEAN.std()
WHITE = noise(*CLEAN.shape)


def snr(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


def in_band(values):
    shaped = np.fft.irfft(np.fft.rfft(values) * np.abs(np.fft.rfft(CLEAN)).mean(axis=(0, 1)))
    return (shaped / shaped.std()).astype(np.float32)


@pytest.mark.parametrize("added", [WHITE, in_band(WHITE)], ids=["white", "band-limited"])
def test_it_beats_the_best_gaussian_filter(added):
    widths = [(space, space, time) for space in (0.7, 1, 1.4, 2, 2.8) for time in (0, 0.5, 0.7, 1)]
    best = max(snr(CLEAN, gaussian_filter(CLEAN + added, width)) for width in widths)
    assert snr(CLEAN, sd.denoise(CLEAN + added, "fk")) > best


def test_noise_alone_is_nearly_all_removed():
    assert sd.denoise(WHITE, "fk").std() < 0.03


@pytest.mark.parametrize("shape", [(90, 64), (70, 90, 64), (16, 16, 12, 64), (9, 8, 8, 10, 64)])
def test_a_steep_dip_keeps_its_amplitude_in_any_number_of_axes(shape):
    *space, time = np.ogrid[tuple(map(slice, shape))]
    wave = (np.cos(0.9 * time + 2.2 * space[0]) * np.ones(shape)).astype(np.float32)
    result = sd.denoise(wave + 0.3 * noise(*shape), "fk")
    assert np.sum(result * wave) / np.sum(wave**2) == pytest.approx(1, abs=0.05)
    assert snr(wave, result) > snr(wave, wave + 0.3 * noise(*shape)) + 5


def test_leaving_out_frequencies_costs_next_to_nothing(monkeypatch):
    assert fk_wiener._to_frequencies((CLEAN + WHITE)[None], np.ones(1))[0].shape[-1] < 0.8 * CLEAN.shape[-1]
    result = sd.denoise(CLEAN + WHITE, "fk")
    monkeypatch.setattr(fk_wiener, "_frequencies_with_signal", lambda probe, strengths: np.array(CLEAN.shape[-1:]))
    assert snr(CLEAN, result) > snr(CLEAN, sd.denoise(CLEAN + WHITE, "fk")) - 0.1


@pytest.mark.parametrize("level", [0, 0.1])
def test_a_small_feature_between_the_probed_lines_keeps_its_high_frequencies(level):
    cube = CLEAN.copy()
    cube[4:6, 20:80] += np.cos(2.6 * np.arange(64)) * np.hanning(64) * np.hanning(60)[:, None]
    feature = cube - CLEAN
    assert np.sum((sd.denoise(cube + level * WHITE, "fk") - CLEAN) * feature) / np.sum(feature**2) > 0.7


def test_half_of_the_traces_dead_costs_a_few_decibels():
    live = np.random.default_rng(0).random((*CLEAN.shape[:2], 1)) < 0.5
    whole = snr(CLEAN, sd.denoise(CLEAN + WHITE, "fk"))
    assert snr(CLEAN * live, sd.denoise((CLEAN + WHITE) * live, "fk")) > whole - 3


def test_more_strength_removes_more():
    noisy = CLEAN + WHITE
    gentle, usual, harsh = ((noisy - sd.denoise(noisy, "fk", strength=each)).std() for each in (0.5, 1, 4))
    assert gentle < usual < harsh


def test_back_ends_agree_on_a_large_window(to_backend):
    def on(move):
        window = sd.Window(data=move(CLEAN + WHITE), live=move(np.ones(CLEAN.shape, bool)), dt_ms=4)
        return to_numpy(fk.Fk().apply(window))

    np.testing.assert_allclose(on(to_backend), on(np.asarray), atol=1e-3)
