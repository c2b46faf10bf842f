import numpy as np
import pytest

from seisdask.ops.band import band_bins, signal_band


def lost_db(case, band):
    energy = np.abs(np.fft.rfft(case.clean.astype(float))) ** 2
    kept = energy[..., band_bins(case.clean.shape[-1], case.dt * 1000, band.min_hz, band.max_hz)]
    return 10 * np.log10(1 - kept.sum() / energy.sum() + 1e-12)


@pytest.mark.parametrize("kind", ["white", "band-limited", "missing"])
def test_the_band_holds_the_signal_and_little_else(cases, kind):
    case = cases.curved(0, 0.5 if kind == "missing" else 0)
    case = cases.band_limited(case) if kind == "band-limited" else case
    band = signal_band([case.noisy], 2.0)
    assert lost_db(case, band) < -30
    assert band.max_hz < 110
    assert band.dominant_hz == pytest.approx(31, abs=3)


def test_strong_noise_above_the_signal_does_not_widen_the_band(cases):
    case = cases.curved(10)
    hiss = np.diff(np.random.default_rng(0).standard_normal((48, 48, 258), np.float32), 2)
    assert signal_band([case.noisy + 3 * case.clean.std() * hiss], 2.0).max_hz < 110


@pytest.mark.parametrize("shape", [(16, 16, 64), (3, 64), (64,), (16, 16, 3)])
@pytest.mark.parametrize("level", [0, 1])
def test_every_frequency_is_kept_when_nothing_is_coherent(shape, level):
    band = signal_band([level * np.random.default_rng(0).standard_normal(shape, np.float32)], 4.0)
    assert (band.min_hz, band.max_hz) == (0, 125)


def test_band_bins_include_both_ends_and_stop_at_nyquist():
    assert band_bins(100, 2.0, 10, 50) == slice(2, 11)
    assert band_bins(100, 2.0, 0, 1000) == slice(0, 51)
    assert not np.arange(51)[band_bins(100, 2.0, 11, 14)].size


@pytest.mark.parametrize("empty_middle", [False, True])
def test_a_large_window_is_sampled_where_it_has_data(cases, empty_middle):
    case = cases.planes5d(0, 0, shape=(130, 130, 96))
    data = case.noisy.copy()
    data[10:120, 10:120] *= not empty_middle
    assert 60 < signal_band([data], 2.0).max_hz < 130


def test_a_constant_bias_does_not_lower_the_dominant_frequency(cases):
    data = cases.curved(10, 0.3).noisy
    assert signal_band([data + np.float32(1) * (data != 0)], 2.0).dominant_hz == pytest.approx(31, abs=3)


def test_crossing_events_on_few_traces_keep_their_whole_band(cases):
    rng = np.random.default_rng(0)
    trace, time = np.ogrid[:32, :128]
    phases = [(0.25 * (time - rng.uniform(20, 108) - rng.uniform(-2, 2) * (trace - 16))) ** 2 for _ in range(12)]
    clean = sum((1 - 2 * phase) * np.exp(-np.minimum(phase, 30)) for phase in phases).astype(np.float32)
    band = signal_band([clean * (rng.random((32, 1)) < 0.5)], 2.0)
    assert lost_db(cases.Case(clean, clean, 0.002), band) < -20
