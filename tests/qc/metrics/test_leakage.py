import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import seisdask as sd
from seisdask import qc
from seisdask.core import history
from seisdask.qc.metrics import blocks
from tests.qc.surveys import changed, cube, planes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HARM = {
    "scaled down": lambda good: 0.8 * good,
    "smoothed along the map": lambda good: gaussian_filter(good, (2, 2, 0)),
    "smoothed in time": lambda good: gaussian_filter(good, (0, 0, 2)),
    "weakest event removed": lambda good: good * (np.arange(256) < 195),
    "a patch dimmed": lambda good: (
        good * np.pad(np.full((12, 12, 24), 0.2), ((18, 18), (18, 18), (92, 140)), constant_values=1)
    ),
    "shifted in time": lambda good: np.roll(good, 3, -1),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("harm", HARM)
def test_signal_removed_on_purpose_is_flagged(cases, harm, seed):
    case = cases.curved(5, seed=seed)
    found = qc.leakage(case.noisy, HARM[harm](case.clean))
    assert found.flagged
    assert ("shifted" if harm == "shifted in time" else "Signal was removed.") in found.verdict


@pytest.mark.parametrize("method", ["tlsm", "drr", "stisr"])
def test_good_results_are_not_flagged(cases, method):
    for case in (cases.curved(0), cases.drifting(48), cases.footprint(shape=(32, 32, 200))):
        found = qc.leakage(case.noisy, sd.denoise(case.noisy, method, dt_ms=2))
        assert found.verdict == "No loss of signal was found.", found


def test_real_footprint_is_not_signal_but_real_dips_are(cases):
    field = cases.penobscot().clean[125:, 50:]
    result = sd.denoise(field, "tlsm", dt_ms=4)
    assert np.std(field - result) > 0.1 * np.std(field)
    assert not qc.leakage(field, result).flagged
    assert "too smooth" in str(qc.leakage(field, gaussian_filter(field, (2, 2, 0))))


@pytest.mark.parametrize("kind", ["oblique stripes", "broad stripes", "spikes", "bad traces", "bias", "band-limited"])
def test_removing_noise_of_any_kind_is_no_loss(kind):
    rng = np.random.default_rng(3)
    clean = cube()[0].values * (np.arange(96) < 48)
    inline, crossline, _ = np.ogrid[:40, :48, :96]
    white, wavelet = rng.standard_normal(clean.shape), 2 * gaussian_filter(rng.standard_normal(96), 1.5)
    noise = {
        "oblique stripes": np.sin(1.1 * inline + 0.6 * crossline) * wavelet,
        "broad stripes": np.sin(inline * np.pi / 4) * wavelet,
        "spikes": 30 * white * (rng.random(clean.shape) < 0.002),
        "bad traces": 10 * white * (rng.random((40, 48, 1)) < 0.03),
        "bias": 1,
        "band-limited": 3 * gaussian_filter(white, (0, 0, 2)),
    }[kind]
    found = qc.leakage(clean + noise + 0.1 * white, clean)
    assert not found.flagged, found
    assert abs(found.lost) < 0.03


@pytest.mark.parametrize(
    ("dims", "shape", "missing"),
    [
        (("cdp", "time"), (64, 96), 0),
        (("shot", "channel", "time"), (3, 48, 96), 0.1),
        (("inline", "crossline", "time"), (24, 24, 64), 0.3),
        (("inline", "crossline", "offset_x", "offset_y", "time"), (8, 8, 8, 8, 64), 0.8),
    ],
)
def test_the_share_lost_is_measured_on_every_geometry(dims, shape, missing):
    clean, noisy = planes(dims, shape, missing)
    assert qc.leakage(noisy, clean).lost == pytest.approx(0, abs=0.03)
    assert qc.leakage(noisy, 0.7 * clean).lost == pytest.approx(0.3, abs=0.04)


def test_the_worst_damage_is_named_in_survey_numbers():
    clean, noisy = planes(("cdp", "time"), (200, 128))
    clean, noisy = (each.assign_coords(cdp=1000 + 2 * np.arange(200)) for each in (clean, noisy))
    assert "near CDP 1272, " in str(qc.leakage(noisy, changed(clean, np.s_[126:146, 20:], 0)))


@pytest.mark.parametrize("edge", [np.s_[:6], np.s_[:, -6:], np.s_[..., :7], np.s_[..., -7:]])
def test_damage_at_the_edges_is_seen(cases, edge):
    field = cases.penobscot().clean[:48, :48]
    damaged = field.copy()
    damaged[edge] *= 0.1
    assert qc.leakage(field, damaged).flagged


def test_scale_and_blocks_change_nothing(monkeypatch):
    clean, noisy = cube()
    whole = qc.leakage(noisy, 0.8 * clean)
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 20_000)
    for scale in (1e-20, 1e20):
        parts = qc.leakage((scale * noisy).chunk(13), scale * 0.8 * clean)
        assert (parts.lost, parts.worst) == pytest.approx((whole.lost, whole.worst), abs=1e-3)
        assert parts.similarity == pytest.approx(whole.similarity, abs=0.02)


def test_unrelated_traces_are_judged_by_similarity_and_say_so(cases):
    case = cases.traces()
    good = qc.leakage(case.noisy, case.clean)
    assert not good.flagged
    assert "weak" in good.verdict
    assert qc.leakage(case.noisy, 0.7 * case.clean).flagged


def test_raised_amplitudes_are_flagged():
    clean, noisy = cube()
    assert qc.leakage(noisy, 1.3 * clean).verdict == "Amplitudes were changed."


def test_an_unchanged_survey_says_so():
    assert qc.leakage(cube()[1], cube()[1]).verdict.startswith("Nothing was removed")


def test_nan_in_the_input_is_missing_but_in_the_result_is_a_fault():
    clean, noisy = cube()
    spot = np.s_[3, 4, 5:8]
    assert not qc.leakage(changed(noisy, spot, np.nan), changed(clean, spot, np.nan)).flagged
    found = qc.leakage(noisy, changed(clean, spot, np.inf))
    assert found.flagged
    assert "NaN or infinity in 3 recorded samples" in str(found)


def test_a_trace_that_came_back_dead_is_a_fault():
    clean, noisy = cube()
    assert "1 live trace came back dead" in str(qc.leakage(noisy, changed(clean, np.s_[3, 4], 0)))


def test_a_crop_is_compared_with_the_same_part_of_the_input():
    clean, noisy = cube()
    for part in (
        {"inline": slice(110, 135), "time": slice(40, 300)},
        {"inline": 120},
        {"crossline": slice(None, None, -1)},
    ):
        assert qc.leakage(noisy, clean.sel(part)) == qc.leakage(noisy.sel(part), clean.sel(part))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda s: s.assign_coords(inline=s.inline + 10), "inline is 101 to 140 .* before, and 111 to 150"),
        (lambda s: s.isel(time=slice(None, None, 2)), "time is 0 to 380 .96 values"),
        (lambda s: s.isel(inline=0, drop=True), "before is 40 inline x 48 crossline x 96 time"),
        (lambda s: s.values[:20], "shape"),
    ],
)
def test_surveys_on_different_grids_are_refused(other, message):
    clean, noisy = cube()
    with pytest.raises(sd.SeisdaskError, match=message):
        qc.leakage(noisy, other(clean))


def test_bare_arrays_of_different_shapes_are_refused():
    clean, noisy = cube()
    with pytest.raises(sd.SeisdaskError, match="shape"):
        qc.leakage(noisy.values, clean.values[10:])


def test_removed_ground_roll_is_not_called_signal():
    reflections, noisy = planes(("channel", "time"), (48, 128))
    roll = 3 * np.sin(0.4 * (np.arange(128) - 2 * np.arange(48)[:, None]), dtype=np.float32)
    assert qc.leakage(noisy + roll, reflections).flagged
    found = qc.leakage(noisy + roll, history.record(reflections, "denoise", method="ground-roll"))
    assert not found.flagged
    assert "cannot tell ground roll from reflections" in found.verdict
