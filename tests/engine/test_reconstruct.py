import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import seisdask as sd
from seisdask.core.missing import outline
from seisdask.core.survey import as_survey
from tests.toys import Scale, Smooth, noise


def test_missing_traces_are_filled_and_marked():
    data = np.ones((20, 20, 30), np.float32)
    live = np.ones((20, 20), bool)
    live[5, 5] = live[12] = False
    result = sd.reconstruct(as_survey(data * live[..., None], dt_ms=4), Smooth(), window=(8, 8, 16))
    np.testing.assert_allclose(result, data, rtol=1e-5)
    np.testing.assert_array_equal(result.interpolated, ~live)
    assert result.live.all()


def test_the_gaps_of_a_plain_store_too_large_to_scan_are_found_for_filling(tmp_path, monkeypatch):
    monkeypatch.setattr("seisdask.io.read.zarr_reader.LARGEST_SCANNED_BYTES", 0)
    data = np.ones((12, 12, 8), np.float32)
    data[5, 5] = 0
    zarr.create_array(tmp_path / "plain.zarr", data=data, attributes={"dt_ms": 4})
    survey = sd.open(tmp_path / "plain.zarr")
    assert survey.live.all()
    np.testing.assert_allclose(sd.denoise(survey, Smooth()), data, rtol=1e-5)
    np.testing.assert_array_equal(sd.reconstruct(survey, Smooth()).interpolated, data[..., 0] == 0)


def test_only_the_inside_of_the_outline_is_filled_unless_all_is_asked_for():
    live = np.add.outer(np.arange(20), np.arange(20)) >= 6
    data = np.ones((20, 20, 30), np.float32)
    np.testing.assert_array_equal(sd.reconstruct(data, Smooth(size=9), live=live).any(axis=-1), live)
    assert sd.reconstruct(data, Smooth(size=9), live=live, fill="all").all()


def test_recorded_traces_can_be_kept_bit_for_bit():
    data, live = noise(20, 20, 30), noise(20, 20) > -0.5
    result = sd.reconstruct(data, Smooth(), live=live, keep_recorded=True, window=(8, 8, 16))
    np.testing.assert_array_equal(result[live], data[live])
    np.testing.assert_allclose(result[~live], sd.reconstruct(data, Smooth(), live=live, window=(8, 8, 16))[~live])


def test_a_filled_trace_takes_the_mute_and_the_amplitude_of_its_neighbours():
    data = np.full((12, 12, 40), 7, np.float32)
    data[..., :10] = 0
    live = np.ones((12, 12), bool)
    live[4, 4] = False
    np.testing.assert_allclose(sd.reconstruct(data, Smooth(), live=live, agc_ms=40, dt_ms=4), data, rtol=1e-5)


def test_a_hole_that_no_window_with_data_reaches_is_not_marked_as_filled():
    live = np.ones((40, 40), bool)
    live[6:34, 6:34] = False
    survey = as_survey(np.ones((40, 40, 8), np.float32), dt_ms=4, live=live)
    result = sd.reconstruct(survey, Smooth(), window=(8, 8, 8))
    assert result.interpolated[6, 20]
    assert not result.live[20, 20]


def test_a_method_that_cannot_fill_says_which_can():
    with pytest.raises(sd.SeisdaskError, match=r"cannot fill missing traces\. Choose from: .*rcpd"):
        sd.reconstruct(noise(9, 9, 20), Scale())


@given(st.floats(0.05, 0.8), st.integers(0, 1000))
def test_random_gaps_do_not_eat_into_the_outline(missing, seed):
    assert outline(np.random.default_rng(seed).random((48, 48)) >= missing).mean() > 0.99


def test_the_outline_holds_holes_and_missing_lines_but_not_notches_or_bays():
    inside = np.ones((80, 80), bool)
    inside[:20, :25] = inside[55:, 30:50] = False
    live = inside & (np.random.default_rng(0).random(inside.shape) > 0.02)
    live[25:45, 40:60] = live[50] = False
    assert np.count_nonzero(outline(live) != inside) <= 3
