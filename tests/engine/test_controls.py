import json

import numpy as np
import pytest
import xarray as xr

import seisdask as sd
from seisdask.core import history
from seisdask.core.survey import as_survey
from seisdask.engine.controls import Controls
from seisdask.methods.registry import method_class
from seisdask.synthetic import synthetic
from tests.toys import Fussy, Identity, Scale, Smooth, Watched, noise

WINDOW = (8, 8, 16)
ERASE = Scale(factor=0)


@pytest.fixture
def survey():
    return as_survey(noise(12, 10, 100), dt_ms=4)


@pytest.mark.parametrize("add_back", [[(100, 0.1), (300, 0.5)], "100:0.1, 300:0.5"])
def test_add_back_returns_a_share_that_varies_with_time(survey, add_back):
    kept = sd.denoise(survey, ERASE, add_back=add_back) / survey
    np.testing.assert_allclose(kept.sel(time=[0, 100, 200, 396])[3, 3], [0.1, 0.1, 0.3, 0.5], rtol=1e-5)


def test_a_constant_add_back_mixes_the_input_with_the_result(survey):
    expected = 0.75 * sd.denoise(survey, Smooth()) + 0.25 * survey
    np.testing.assert_allclose(sd.denoise(survey.chunk(), Smooth(), add_back=0.25), expected, atol=1e-5)


def test_outside_a_gate_the_input_is_untouched_and_no_window_runs(survey, tmp_path):
    method = Watched(folder=str(tmp_path))
    result = sd.denoise(survey, method, window=(12, 10, 16), overlap=0, gate_top=132, gate_base=250)
    outside = (survey.time <= 132) | (survey.time >= 250)
    np.testing.assert_array_equal(result[..., outside], survey[..., outside])
    assert (result[..., ~outside] != survey[..., ~outside]).all()
    assert len(method.calls()) == 2


def test_a_gate_fades_in_over_its_taper(survey):
    kept = sd.denoise(survey, ERASE, gate_top=100, gate_taper_ms=40) / survey
    np.testing.assert_allclose(kept.sel(time=[100, 120, 140, 396])[0, 0], [1, 0.5, 0, 0], atol=1e-6)


def test_a_band_changes_its_own_frequencies_only_and_shifts_nothing():
    times = np.arange(500) * 0.004
    low, high = (np.sin(2 * np.pi * hertz * times + 1) * np.hanning(502)[1:-1] for hertz in (10, 60))
    data = np.tile(low + high, (3, 3, 1))
    np.testing.assert_allclose(sd.denoise(data, ERASE, dt_ms=4, band_hz="40:90")[1, 1], low, atol=2e-3)
    np.testing.assert_allclose(sd.denoise(data, ERASE, dt_ms=4, band_hz=(0, 30))[1, 1], high, atol=2e-3)


@pytest.mark.parametrize("name", ["drr", "rcpd"])
def test_a_method_skips_the_frequencies_outside_a_band_at_no_cost_inside_it(name, monkeypatch):
    clean, noisy = (each.values for each in synthetic((16, 16, 256), noise=0.5, footprint=0))
    window = sd.Window(data=noisy[..., :64], live=np.ones((16, 16, 64), bool), dt_ms=4, band_hz=(0, 20))
    spectrum = np.abs(np.fft.rfft(method_class(name)().apply(window) * np.hanning(64))).mean(axis=(0, 1))
    assert spectrum[9:].max() < 0.05 * spectrum.max()

    skipping = sd.denoise(noisy, name, dt_ms=4, band_hz=(5, 25))
    monkeypatch.setattr(Controls, "used_band", lambda *_: (0, np.inf))
    assert sd.qc.snr(clean, skipping) == pytest.approx(
        sd.qc.snr(clean, sd.denoise(noisy, name, dt_ms=4, band_hz=(5, 25))), abs=0.05
    )


@pytest.mark.parametrize("gain", [{"gain_power": 2}, {"agc_ms": 100}, {"gain_power": 1, "agc_ms": 60}])
def test_gain_comes_off_again(survey, gain):
    survey[2, :, :30] = survey[5, 5] = 0
    np.testing.assert_allclose(sd.denoise(survey, Identity(), window=WINDOW, **gain), survey, rtol=1e-4)


@pytest.mark.parametrize("gain", [{"gain_power": 2}, {"agc_ms": 100}])
def test_gain_gives_weak_deep_events_the_care_of_strong_shallow_ones(gain):
    class DropTheWeak(sd.Method):
        def apply(self, window):
            return window.data * (np.abs(window.data) > 0.3)

    times = 200 + 4.0 * np.arange(400)
    survey = xr.DataArray(np.tile(times**-2, (4, 1)), dims=("cdp", "time"), coords={"time": times})
    assert not sd.denoise(survey, DropTheWeak(), window=(4, 400))[:, -1].any()
    np.testing.assert_allclose(sd.denoise(survey, DropTheWeak(), window=(4, 400), **gain), survey, rtol=1e-4)


@pytest.mark.parametrize(
    ("dims", "domain", "one"),
    [
        (("shot", "channel", "time"), "shot", {"shot": 1}),
        (("inline", "crossline", "offset", "time"), "offset", {"offset": 2}),
        (("inline", "crossline", "offset", "time"), "gather", {"inline": 3, "crossline": 0}),
    ],
)
def test_a_domain_processes_each_part_on_its_own(dims, domain, one):
    survey = xr.DataArray(noise(*[6] * (len(dims) - 1), 20), dims=dims)
    result = sd.denoise(survey, Smooth(), dt_ms=4, domain=domain)
    np.testing.assert_allclose(result.isel(one), sd.denoise(survey.isel(one).values, Smooth()), atol=1e-5)


def test_too_many_axes_for_a_method_points_to_the_domain():
    class ForCubes(Identity):
        space_axes = (2, 2)

    with pytest.raises(sd.SeisdaskError, match="Set the domain"):
        sd.denoise(noise(5, 5, 5, 20), ForCubes())


def test_with_saved_estimates_a_regions_interior_equals_the_full_result(tmp_path):
    survey = as_survey(noise(50, 45, 90), dt_ms=4)
    region = survey[11:44, 7:40, 9:80]
    saved = sd.estimate(region, Fussy(), window=WINDOW)
    (tmp_path / "saved.json").write_text(json.dumps(saved), encoding="utf-8-sig")
    test = sd.denoise(region, Fussy(), window=WINDOW)
    full = sd.denoise(survey, Fussy(), estimates=tmp_path / "saved.json")
    interior = test[10:-10, 10:-10, 20:-20]
    np.testing.assert_allclose(full.sel(interior.indexes), interior, atol=1e-5)


@pytest.mark.parametrize(
    ("region", "given"), [(np.s_[:10, :, :40], None), (np.s_[3:4], None), (np.s_[:10], (20, 9, 50))], ids=str
)
def test_estimates_from_a_small_cube_do_not_hold_the_survey_to_its_clipped_window(region, given):
    survey = as_survey(noise(40, 40, 300), dt_ms=4).chunk()

    class Clipping(Fussy):
        def default_window(self, shape, dt_ms):
            return tuple(map(min, shape, (16, 16, 64) if len(shape) == 3 else (32, 128)))

    saved = json.loads(json.dumps(sd.estimate(survey[region], Clipping(), window=given)))
    step = history.steps(sd.denoise(survey, Clipping(), estimates=saved))[-1]
    assert (step["window"], step["overlap"]) == (list(given or (16, 16, 64)), [0.25] * 3)


def test_edited_estimates_are_used_and_wrong_ones_are_refused(survey):
    saved = sd.estimate(survey, Fussy())
    difference = sd.denoise(survey, Fussy(), estimates={"level": 3}) - sd.denoise(
        survey, Fussy(), estimates={"level": 2}
    )
    np.testing.assert_allclose(difference, sd.denoise(survey, Smooth()), atol=1e-5)
    for estimates, message in [
        ({**saved, "estimates": {"levl": 1}}, "Did you mean 'level'"),
        ({**saved, "method": "tlsm"}, "for the method 'tlsm'"),
        ({**saved, "format_version": 99}, "Upgrade seisdask"),
        ("absent.json", "absent.json: cannot read"),
    ]:
        with pytest.raises(sd.SeisdaskError, match=message):
            sd.denoise(survey, Fussy(), estimates=estimates)
