import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import seisdask as sd
from seisdask.auto.footprint import footprint_in
from seisdask.methods.tlsm.footprint import Footprint
from seisdask.synthetic import synthetic

SHAPE = (48, 48, 48)
CLEAN, UNSTRIPED = (survey.values for survey in synthetic(SHAPE, noise=0.2, footprint=0))
LIVE = np.ones(SHAPE, bool)
INLINE, CROSSLINE, TIME = np.ogrid[:48, :48, :48]
OBLIQUE = np.cos(0.9 * INLINE + 0.5 * CROSSLINE)
ALONG_INLINES = Footprint(stripes="inline")


def drifting(length_bins):
    stripes = gaussian_filter(np.random.default_rng(0).standard_normal(SHAPE), (0, length_bins, 2))
    return (0.5 * stripes / stripes.std()).astype(np.float32)


def test_most_of_a_drifting_footprint_is_measured():
    footprint = drifting(15)
    assert np.sum((footprint_in(UNSTRIPED + footprint, LIVE, ALONG_INLINES) - footprint) ** 2) < 0.2 * np.sum(
        footprint**2
    )


def test_a_steep_dip_is_not_footprint():
    dip = np.sin(0.9 * INLINE + 0.7 * TIME + 0 * CROSSLINE).astype(np.float32)
    assert np.sum(footprint_in(UNSTRIPED + dip, LIVE, ALONG_INLINES) * dip) < 0.1 * np.sum(dip**2)


def test_dead_traces_hold_no_footprint_and_make_none():
    live = LIVE.copy()
    live[::7] = False
    found = footprint_in(UNSTRIPED * live, live, ALONG_INLINES)
    assert not found[~live].any()
    assert found.std() < 0.1 * UNSTRIPED.std()


@pytest.mark.parametrize(
    ("noisy", "best_is_default"), [(UNSTRIPED + drifting(4), False), (synthetic(SHAPE, noise=0.1)[1].values, True)]
)
def test_a_sweep_of_footprint_strength_picks_the_truly_best_value(noisy, best_is_default):
    entries = sd.qc.compare(noisy, "tlsm", sweep={"footprint_strength": [0.25, 1, 8]}, clean=CLEAN).entries
    truths = [entry.reference["SNR (dB)"] for entry in entries]
    assert truths[0] == max(truths)
    assert (truths[0] == pytest.approx(sd.qc.snr(CLEAN, sd.denoise(noisy, "tlsm")), abs=0.01)) == best_is_default


def test_removing_oblique_stripes_of_gain_is_rewarded():
    striped = (UNSTRIPED + 0.2 * OBLIQUE * CLEAN).astype(np.float32)
    removed, kept = (sd.qc.score(striped, "tlsm", stripes=stripes) for stripes in ("auto", "none"))
    assert removed > kept + 3
