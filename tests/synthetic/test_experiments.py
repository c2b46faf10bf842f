import numpy as np
import pytest

from seisdask.synthetic import experiments
from seisdask.synthetic.events import ricker
from seisdask.synthetic.measures import gain, snr, stripes


@pytest.mark.parametrize(
    "make",
    [
        lambda **given: experiments.traces(4, **given),
        lambda **given: experiments.planes5d(missing=0, shape=(4, 4, 4, 4, 90), **given),
        lambda **given: experiments.crossing(varying=True, **given),
        lambda **given: experiments.faulted(size=32, **given),
        lambda **given: experiments.band_limited(experiments.crossing(**given)),
    ],
)
def test_an_experiment_has_the_snr_asked_for_and_follows_its_seed(make):
    case = make(snr_db=-3, seed=1)
    assert case.noisy.dtype == case.clean.dtype == np.float32
    assert snr(case.clean, case.noisy) == pytest.approx(-3, abs=0.1)
    np.testing.assert_array_equal(case.noisy, make(snr_db=-3, seed=1).noisy)
    assert not np.allclose(case.noisy, make(snr_db=-3, seed=2).noisy)


def test_the_wavelets_spectrum_peaks_at_its_frequency():
    assert np.abs(np.fft.rfft(ricker(np.arange(-500, 500) / 1000, 35))).argmax() == 35


def test_footprint_has_its_peak_fades_with_time_and_runs_along_axis_1():
    case = experiments.footprint(0.5, 0, (40, 30, 60))
    added = case.noisy - case.clean
    assert np.abs(case.clean).max() == 1
    assert np.abs(added[..., [0, -1]]).max(axis=(0, 1)) == pytest.approx([0.5, 0.05], rel=0.01)
    assert stripes(added, 0) < 1e-6 < 0.1 < stripes(added, 1)


def test_missing_traces_are_zero_and_marked():
    case = experiments.curved(10, 0.4, (30, 30, 40))
    assert case.live.mean() == pytest.approx(0.6, abs=0.05)
    np.testing.assert_array_equal(case.noisy.any(axis=-1), case.live)


def test_spikes_have_their_share_and_strength():
    case = experiments.traces(16)
    spikes = experiments.spiked(case, 10, share=0.05).noisy - case.noisy
    assert np.mean(spikes > 0) == pytest.approx(np.mean(spikes < 0), abs=0.01)
    assert np.mean(spikes != 0) == pytest.approx(0.05, abs=0.01)
    np.testing.assert_allclose(np.abs(spikes[spikes != 0]), 10 * case.clean.std(), rtol=1e-5)


def test_measures_give_the_values_worked_out_by_hand():
    clean = np.array([[3.0, 4.0]])
    assert snr(clean, 0.9 * clean) == pytest.approx(20)
    assert gain(clean, 0.9 * clean + [4, -3]) == pytest.approx(0.9)
    assert stripes(np.ones((30, 6, 2)) * np.array([1, -1] * 3)[:, None], 0) == pytest.approx(4)
