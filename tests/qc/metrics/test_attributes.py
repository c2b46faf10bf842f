import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from seisdask.qc.metrics import attributes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def layers(traces, dip=1):
    """(traces, samples) of unit RMS, `dip` samples later on each trace."""
    trace = gaussian_filter(np.random.default_rng(0).standard_normal(512), 1)
    return np.stack([np.roll(trace / trace.std(), dip * k) for k in range(traces)])


def test_coherence_is_one_along_a_dip_and_falls_at_a_fault():
    section = layers(20)
    section[10:] = np.roll(section[10:], 30, -1)
    by_trace = attributes.coherence(section, [0])[:, 10:-10].mean(axis=1)
    np.testing.assert_allclose(np.delete(by_trace, 9), 1, atol=1e-6)
    assert by_trace[9] < 0.6


@pytest.mark.parametrize("snr_db", [0, 10])
def test_the_snr_of_dipping_layers_is_estimated(snr_db):
    noise = np.random.default_rng(1).standard_normal((64, 512))
    section = layers(64) + 10 ** (-snr_db / 20) * noise
    assert attributes.snr_db([section.T]) == pytest.approx(snr_db, abs=2)


def test_footprint_is_measured_at_any_azimuth_and_random_noise_is_not():
    rng = np.random.default_rng(0)
    geology = gaussian_filter(rng.standard_normal((96, 96, 40)), (6, 6, 0))
    geology /= geology.std()
    inline, crossline, _ = np.ogrid[:96, :96, :1]
    stripes = 0.3 * np.cos(1.7 * inline + 0.9 * crossline) * rng.standard_normal(40)
    before = geology + stripes + 0.3 * rng.standard_normal(geology.shape)
    shares = attributes.footprint_shares(
        *map(attributes.slice_spectrum, (before, geology + stripes / 2, before - geology - stripes / 2))
    )
    assert shares == pytest.approx(np.array([1, 0.5]) * stripes.std() / before.std(), rel=0.15)
    assert (
        attributes.footprint_shares(
            *map(attributes.slice_spectrum, (before - stripes, geology, before - stripes - geology))
        )[0]
        < 0.03
    )
