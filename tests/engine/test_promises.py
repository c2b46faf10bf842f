"""The promises that the engine keeps for any method."""

import itertools
import warnings
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import seisdask as sd
from seisdask.core import history
from seisdask.core.survey import as_survey
from seisdask.engine import tiles
from seisdask.engine.graph import plan_of
from tests.toys import Fussy, Identity, Scale, Smooth, Watched, noise

WINDOW = (8, 8, 16)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "FEWEST_TILE_SAMPLES", 0)


@pytest.mark.parametrize("factor", [1e-30, 1e-6, 1e6, 1e30])
def test_scaling_the_input_scales_the_output_and_nothing_else(factor):
    data = noise(20, 21, 40)
    expected = sd.denoise(data, Fussy(), window=WINDOW)
    np.testing.assert_allclose(sd.denoise(data * factor, Fussy(), window=WINDOW) / factor, expected, atol=1e-5)


def test_dead_traces_and_mutes_stay_zero_and_do_not_dim_their_neighbours():
    data, live = np.ones((20, 21, 60), np.float32), np.ones((20, 21), bool)
    data[3, 4] = data[10:, :, :13] = data[:5, :, 50:] = data[7, 7, 20:30] = 0
    live[15, 15] = False
    result = sd.denoise(data, Smooth(), window=WINDOW, live=live)
    np.testing.assert_allclose(result, data * live[..., None], rtol=1e-5)


def test_a_lone_zero_inside_a_trace_is_data():
    data = np.ones((8, 8, 16), np.float32)
    data[4, 4, 8] = 0
    assert sd.denoise(data, Smooth())[4, 4, 8] == pytest.approx(26 / 27)


def test_nan_and_infinite_samples_are_counted_once_located_and_never_spread(small_tiles):
    survey = as_survey(np.ones((20, 21, 40), np.float32), dt_ms=4).assign_coords(inline=100 + np.arange(20))
    survey[7, 6, 5], survey[7, 19, 0], survey[13, 2, 39] = np.nan, np.inf, -np.inf
    with pytest.warns(sd.SeisdaskWarning, match=r"^3 NaN or infinite .* inline 107, crossline 7, time 20 ms"):
        result = sd.denoise(survey, Smooth(), window=WINDOW)
    np.testing.assert_allclose(result, np.isfinite(survey), rtol=1e-5)


def test_a_lazy_result_reports_nan_samples_when_it_is_computed():
    survey = as_survey(noise(9, 9, 20), dt_ms=4)
    survey[2, 3, 4] = np.nan
    lazy = sd.denoise(survey.chunk(inline=5), Smooth())
    with pytest.warns(sd.SeisdaskWarning, match="inline 3, crossline 4, time 16 ms"):
        assert np.isfinite(lazy.values).all()


@pytest.mark.parametrize(("answer", "notice"), [(None, "too small or too empty"), (np.nan, "NaN or infinite values")])
def test_a_window_that_a_method_cannot_do_is_passed_through_and_counted(answer, notice):
    class Unable(sd.Method):
        def apply(self, window):
            return None if answer is None else window.data * answer

    data = noise(8, 14, 16)
    with pytest.warns(sd.SeisdaskWarning, match=notice) as caught:
        np.testing.assert_allclose(sd.denoise(data, Unable(), window=WINDOW), data, rtol=1e-5)
    assert "2 of 2 windows" in str(caught[0].message)


def test_the_result_does_not_depend_on_chunks_tiles_or_threads(monkeypatch):
    survey = as_survey(noise(30, 25, 40), dt_ms=4)
    expected = sd.denoise(survey, Fussy(), window=WINDOW).values
    monkeypatch.setattr(tiles, "FEWEST_TILE_SAMPLES", 0)
    for chunks, scheduler in itertools.product([(30, 25, 40), (7, 4, 13)], ["threads", "synchronous"]):
        lazy = sd.denoise(survey.chunk(dict(zip(survey.dims, chunks, strict=True))), Fussy(), window=WINDOW)
        assert lazy.data.npartitions > 1
        np.testing.assert_allclose(lazy.compute(scheduler=scheduler), expected, atol=1e-5)


@given(st.integers(0, 100), st.sampled_from([{}, {"gain_power": 1}, {"band_hz": (10, 60), "gate_top": 50}]))
@settings(max_examples=15)
def test_cutting_tiles_in_time_changes_neither_mutes_nor_the_result(seed, controls):
    data, rng = noise(8, 8, 100), np.random.default_rng(seed)
    for trace in data.reshape(64, -1):
        for start in rng.integers(-5, 100, 3):
            trace[max(start, 0) : max(start + rng.integers(1, 12), 0)] = 0
    survey = as_survey(data, dt_ms=4).chunk()
    expected = sd.denoise(survey, Fussy(), window=WINDOW, **controls).values
    with mock.patch.object(tiles, "FEWEST_SAMPLES_WHEN_CUT", 1):
        cut = sd.denoise(survey, Fussy(), window=WINDOW, **controls)
    assert plan_of(cut).tiling.grid == (1, 1, 8)
    np.testing.assert_allclose(cut, expected, atol=1e-5)


def test_each_window_is_computed_once_with_a_seed_of_its_own(tmp_path, small_tiles):
    method = Watched(folder=str(tmp_path))
    sd.denoise(as_survey(noise(20, 20, 28), dt_ms=4).chunk(inline=7), method, window=WINDOW).compute()
    seeds = [seed for seed, _ in method.calls()]
    assert len(seeds) == len(set(seeds)) == 3 * 3 * 2


def test_nothing_is_read_until_a_lazy_result_is_computed():
    def refuse(block):
        raise OSError("read")

    array = da.ones((20, 20, 30), dtype=np.float32, chunks=10).map_blocks(refuse, meta=np.float32([[[]]]))
    lazy = sd.denoise(xr.DataArray(array, dims=("inline", "crossline", "time")), Fussy(), dt_ms=4)
    assert dask.is_dask_collection(lazy)
    with pytest.raises(OSError, match="read"):
        lazy.compute()


def test_different_settings_are_different_arrays_in_one_graph():
    survey = as_survey(noise(9, 9, 20), dt_ms=4).chunk()
    both = sd.denoise(survey, Scale(factor=0.25)) + sd.denoise(survey, Scale(), factor=2)
    np.testing.assert_allclose(both, 2.25 * survey, rtol=1e-5)


def test_the_input_is_not_written_to_even_by_a_careless_method():
    class Careless(sd.Method):
        def apply(self, window):
            window.data[...] = 0
            window.live[...] = False
            return window.data + 1

    data = noise(12, 12, 20)
    assert (sd.denoise(data, Careless(), window=WINDOW) > 0).all()
    np.testing.assert_array_equal(data, noise(12, 12, 20))


def test_a_result_keeps_its_dimension_order_and_records_how_it_was_made():
    survey = as_survey(noise(9, 10, 20), dt_ms=4).transpose("time", "inline", "crossline")
    result = sd.denoise(survey, Fussy(size=5), window=WINDOW, add_back=0.2)
    assert result.dims == survey.dims
    (step,) = history.steps(result)
    assert (step["method"], step["settings"], step["version"]) == ("Fussy", {"size": 5}, sd.__version__)
    assert (step["window"], step["controls"], set(step["estimates"])) == (
        [8, 8, 16],
        {"add_back": 0.2},
        {"level"},
    )


def test_a_survey_of_zeros_comes_back_quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not sd.denoise(np.zeros((9, 9, 20)), Fussy()).any()


def test_a_kernel_error_names_the_window_in_survey_numbers():
    class Fragile(sd.Method):
        def apply(self, window):
            if window.data.max() > 20:
                raise ZeroDivisionError("oops")
            return window.data

    survey = as_survey(noise(14, 8, 28), dt_ms=2).assign_coords(inline=601 + np.arange(14))
    survey[13, 0, 27] = 1e4
    place = "inline 607 to 614, crossline 1 to 8, time 24 to 54 ms: ZeroDivisionError: oops"
    with pytest.raises(sd.SeisdaskError, match=place):
        sd.denoise(survey, Fragile(), window=WINDOW)


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        ("tslm", {}, "Did you mean 'tlsm'"),
        ("drr", {"rnak": 3}, "Did you mean 'rank'"),
        ("drr", {"windw": (8, 8, 8)}, "Did you mean 'window'"),
        ("drr", {"rank": "many"}, "'rank' cannot be 'many'"),
        (Identity, {}, "an instance of"),
        (Identity(), {"window": (8, 8)}, "needs 3: one for each of inline, crossline, time"),
        (Identity(), {"window": (8, 0, 8)}, "'window' cannot be"),
        (Identity(), {"overlap": 25}, "'overlap' cannot be 25"),
        (Identity(), {"device": "gpu"}, "'cpu', 'cuda' or 'auto'"),
        (Identity(), {"domain": "shot"}, "not pre-stack"),
        (Identity(), {"band_hz": (10, 60)}, "pass dt_ms"),
        (Identity(), {"band_hz": (200, 260), "dt_ms": 4}, "nothing above 125 Hz"),
        (Identity(), {"gate_top": 900, "gate_base": 100, "dt_ms": 4}, "must be earlier"),
        (Identity(), {"add_back": [(100, 0.2), (0, 0.1)]}, "rising times"),
    ],
)
def test_a_wrong_name_or_value_gets_a_message_with_the_fix(method, keywords, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        sd.denoise(noise(9, 9, 20), method, **keywords)
