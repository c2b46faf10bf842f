"""Footprint of every kind goes, the run says what it found, and geology that resembles it stays."""

import numpy as np
import pytest

import seisdask as sd
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import gain, snr

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHAPE = (80, 80, 48)
CLEAN, NOISY = (survey.values for survey in synthetic(SHAPE, noise=0.1, footprint=0))
INLINE, CROSSLINE, TIME = np.ogrid[:80, :80, :48]
CHANGES = {"gain": 0.2 * CLEAN, "delay": 0.3 * np.gradient(CLEAN, axis=-1), "added": 0.3 * np.sin(0.6 * TIME)}


def denoise(data, **settings):
    return sd.denoise(data.astype(np.float32), "tlsm", dt_ms=4, **settings)


def estimates(data, **settings):
    return sd.estimate(data.astype(np.float32), "tlsm", dt_ms=4, **settings)["estimates"]


def stripes(azimuth_deg, period_bins):
    angle = np.radians(azimuth_deg)
    return np.cos(2 * np.pi * (INLINE * np.cos(angle) + CROSSLINE * np.sin(angle)) / period_bins + 1)


def share_left(footprint, **settings):
    footprint = np.broadcast_to(footprint, SHAPE)
    return gain(footprint, denoise(NOISY + footprint, random_noise=False, **settings) - NOISY)


@pytest.mark.parametrize("kind", CHANGES)
@pytest.mark.parametrize(("azimuth_deg", "period_bins"), [(0, 8), (35, 5), (120, 11)])
def test_regular_stripes_are_found_and_removed(kind, azimuth_deg, period_bins):
    footprint = stripes(azimuth_deg, period_bins) * CHANGES[kind]
    found = estimates(NOISY + footprint)["regular"][0]
    assert abs((found["azimuth_deg"] - azimuth_deg + 90) % 180 - 90) < 2
    assert found["period_bins"] == pytest.approx(period_bins, rel=0.05)
    assert kind in found["kinds"]
    assert abs(share_left(footprint)) < 0.2


@pytest.mark.parametrize(
    "pattern",
    [
        np.random.default_rng(0).standard_normal((80, 1, 1)),
        stripes(20, 7) + stripes(100, 4),
        np.sign(stripes(0, 8) * stripes(90, 8)),
        1.5 * stripes(60, 6) * np.exp(-TIME / 25),
    ],
    ids=["irregular", "two directions", "checker", "fading"],
)
def test_other_patterns_of_gain_are_removed(pattern):
    assert abs(share_left(pattern * CHANGES["gain"])) < 0.2


@pytest.mark.parametrize("kind", ["gain", "delay"])
def test_jitter_on_a_2d_line_is_removed(kind):
    clean, line = (survey.values[:, 0] for survey in synthetic((160, 2, 192), noise=0.1, footprint=0))
    change = 0.15 * clean if kind == "gain" else 0.3 * np.gradient(clean, axis=-1)
    jitter = np.random.default_rng(1).standard_normal((160, 1)) * change
    assert "from trace to trace" in estimates(line + jitter)["summary"]
    assert abs(gain(jitter, denoise(line + jitter, random_noise=False) - line)) < 0.25


def test_the_summary_says_what_was_found():
    assert estimates(NOISY)["summary"] == "No footprint."
    assert estimates(NOISY + stripes(30, 6) * CHANGES["gain"])["summary"].startswith(
        "Footprint: regular stripes of gain every 6"
    )


def test_a_given_azimuth_or_period_spares_other_stripes():
    wanted, other = (stripes(*each) * CHANGES["gain"] for each in ((30, 6), (100, 4)))
    for settings in ({"azimuth_deg": 30}, {"azimuth_deg": -150}, {"period_bins": 6}):
        left = denoise(NOISY + wanted + other, random_noise=False, **settings) - NOISY
        assert abs(gain(wanted, left)) < 0.2
        assert gain(other, left) > 0.9


def test_stripes_too_faint_to_be_found_go_once_they_are_named():
    faint = 0.1 * stripes(30, 6) * CHANGES["gain"]
    assert estimates(NOISY + faint)["summary"] == "No footprint."
    assert share_left(faint, azimuth_deg=30, period_bins=6) < 0.4


@pytest.mark.parametrize("lines", [8, 10, 14])
@pytest.mark.parametrize("dip", [0.2, 1.0])
def test_a_dip_across_a_narrow_swath_is_not_taken_for_stripes(lines, dip):
    section = synthetic((2, 80, 128), noise=0, footprint=0)[0].values[0]
    shifts = np.exp(-2j * np.pi * np.fft.rfftfreq(128) * dip * np.arange(lines)[:, None, None])
    clean = np.fft.irfft(np.fft.rfft(section) * shifts)[..., 24:120]
    noisy = clean + 0.1 * clean.std() * np.random.default_rng(0).standard_normal(clean.shape)
    assert estimates(noisy)["summary"] == "No footprint."
    for setting in ("auto", "inline"):
        assert snr(clean, denoise(noisy, stripes=setting)) > snr(clean, noisy) + 3


def test_a_channel_along_the_stripes_keeps_its_amplitude():
    striped, channel = synthetic(SHAPE, footprint=0.3, noise=0.1)[1].values, np.zeros(SHAPE)
    phase = (0.38 * (np.arange(48) - 30)) ** 2
    channel[50:52] = 2 * (1 - 2 * phase) * np.exp(-phase)
    assert gain(channel, denoise(striped + channel) - denoise(striped)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("case", ["a fault along the stripes", "a bright dipping reflector"])
def test_more_iterations_cost_nothing(cases, case):
    drifting, layers = cases.drifting(48), synthetic((64, 64, 64), noise=0.05)
    clean, noisy = (drifting.clean, drifting.noisy) if "fault" in case else (each.values for each in layers)
    figures = [snr(clean, denoise(noisy, iterations=count)) for count in (0, 2, 6, 30)]
    assert np.all(np.maximum.accumulate(figures) - figures < 0.3)


def test_dead_traces_and_a_mute_cost_the_live_samples_little(cases):
    case = cases.footprint(0.2, 0.02, (48, 64, 128))
    dead = np.random.default_rng(0).random((48, 64, 1)) < 0.1
    live = ~dead & (np.arange(128) >= 0.8 * np.arange(48)[:, None, None])
    whole, with_gaps = (snr(case.clean[live], denoise(data)[live]) for data in (case.noisy, case.noisy * live))
    assert with_gaps > whole - 2.5


def test_on_penobscot_stripes_of_gain_go_and_a_channel_stays(field):
    case = field.recorded("penobscot")
    base = denoise(case.noisy)

    def kept(event):
        return gain(event, denoise(case.noisy + event) - base)

    assert abs(kept(field.footprint(case, "gain", 0, 8))) < 0.2
    assert kept(field.channel(case)) > 0.9


def test_drifting_footprint_is_not_taken_for_shared_random_noise():
    clean, noisy = (survey.values for survey in synthetic((64, 64, 64), noise=0.05))
    assert "independent" in estimates(noisy)["noise_model"]["summary"]
    assert snr(clean, denoise(noisy)) > snr(clean, denoise(noisy, random_noise=False)) + 3
