import json

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import seisdask as sd
from seisdask.core.method import Window
from seisdask.core.survey import as_survey
from seisdask.noise.level import measure_noise
from seisdask.noise.model import NoiseModel
from seisdask.noise.samples import noise_like
from seisdask.ops.stack import Stack
from seisdask.synthetic import synthetic

SHAPE = (200, 256)
LINE = synthetic((1, *SHAPE))[0].values[0]


def noise(traces=0.0, shape=SHAPE, seed=0):
    """Band-limited noise of variance 1, blurred across `traces`."""
    white = np.random.default_rng(seed).standard_normal(shape)
    shaped = gaussian_filter(gaussian_filter1d(white, 1) - gaussian_filter1d(white, 3), (*np.atleast_1d(traces), 0))
    return (shaped / shaped.std()).astype(np.float32)


def model_of(data, **keywords):
    return NoiseModel(**sd.estimate(data, "fk", dt_ms=4, **keywords)["estimates"]["noise_model"])


def test_independent_noise_is_found_with_its_band_and_strength():
    model = model_of(LINE + 0.5 * noise())
    assert not any(model.shared)
    assert 15 < model.hz[np.argmax(model.independent)] < 40
    assert model.independent[-1] < 0.05
    assert "independent from trace to trace" in model.summary
    assert float(model.summary.split(" at ")[1].split("%")[0]) == pytest.approx(100 * 0.5 / np.hypot(1, 0.5), abs=5)


def test_shared_noise_is_found_with_its_reach():
    model = model_of(LINE + 0.5 * noise(0.8))
    # A Gaussian blur of s traces leaves a correlation of a half at a lag of 1.67 s.
    assert list(model.correlation_traces.values()) == [pytest.approx(1.67 * 0.8, rel=0.25)]
    assert "shared by neighbours" in model.summary


def test_each_axis_of_a_cube_has_its_own_reach():
    cube = synthetic((64, 64, 96))[0]
    lags = model_of(cube + 0.6 * noise((1.0, 0.0), cube.shape)).correlation_traces
    assert lags["inline"] > 1.2 > 0.6 > lags["crossline"]


def test_flat_geology_is_not_taken_for_shared_noise():
    flat = np.tile(LINE[0], (SHAPE[0], 1))
    assert sd.qc.snr(flat, sd.denoise(flat + 0.01 * noise(), "fk", dt_ms=4)) > 42


def test_the_model_does_not_depend_on_the_amplitude_scale():
    data = LINE + 0.5 * noise(0.8)
    usual, scaled = model_of(data), model_of(data * np.float32(1e-6))
    assert scaled.correlation_traces == usual.correlation_traces
    np.testing.assert_allclose(scaled.shared, usual.shared, atol=0.01)


def test_the_level_follows_the_noise_over_the_traces_and_with_time():
    level = np.where(np.arange(200) < 100, 0.1, 0.6)[:, None] * np.linspace(1, 0.4, 256)
    data = (LINE + level * noise()).astype(np.float32)
    found = measure_noise(Stack.of(Window(data=data, live=np.ones(SHAPE, bool), dt_ms=4)), model_of(data))
    for trace, cell in ((40, 4), (40, 28), (160, 4), (160, 28)):
        assert np.sqrt(found.variance[0, trace, cell]) == pytest.approx(level[trace, 8 * cell], rel=0.35)


def test_fresh_noise_has_the_strength_and_correlation_of_the_survey_s():
    added = 0.5 * noise(0.8)
    model = model_of(data := LINE + added)
    window = Window(data=data, live=np.ones(SHAPE, bool), dt_ms=4, axes=(*model.correlation_traces, "time"))
    fresh = noise_like(measure_noise(Stack.of(window), model), SHAPE, np.random.default_rng(1))
    assert fresh.std() == pytest.approx(0.5, rel=0.15)
    lag_one = [np.mean(each[1:] * each[:-1]) / each.var() for each in (fresh, added)]
    assert lag_one[0] == pytest.approx(lag_one[1], abs=0.1)


def test_a_saved_model_repeats_the_run_and_an_edited_one_changes_it():
    data = LINE + 0.5 * noise(0.8)
    saved = json.loads(json.dumps(sd.estimate(data, "fk", dt_ms=4)))
    usual = sd.denoise(data, "fk", dt_ms=4)
    np.testing.assert_array_equal(sd.denoise(data, "fk", dt_ms=4, estimates=saved), usual)
    saved["estimates"]["noise_model"]["level"] = 0.3
    assert (data - sd.denoise(data, "fk", dt_ms=4, estimates=saved)).std() < 0.5 * (data - usual).std()


@pytest.mark.parametrize("method", ["fk", "auto"])
def test_a_region_of_pure_noise_reveals_what_is_too_smooth_to_find_blind(method):
    clean = LINE * (np.arange(256) > 100)
    survey = as_survey(clean + 0.7 * noise(2.5), dt_ms=4)
    blind, told = (sd.denoise(survey, method, noise_region=region) for region in (None, "time=0:380"))
    assert sd.qc.snr(clean, told) > sd.qc.snr(clean, blind) + 0.5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"noise_region": "time=0:8"}, "8 samples long"),
        ({"noise_region": "tme=0:300"}, "time"),
        ({"noise_region": "time=0:200"}, "muted"),
        ({"estimates": {"noise_model": {"hz": [0, 10]}}}, "one value for each"),
        ({"estimates": {"noise_model": {"levle": 2}}}, "level"),
        ({"estimates": {"noise_model": 3}}, "names and their values"),
    ],
)
def test_a_bad_region_or_model_is_explained(keywords, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        sd.denoise((LINE + noise()) * (np.arange(256) > 60), "fk", dt_ms=4, **keywords)
