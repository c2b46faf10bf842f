import numpy as np
import pytest
import xarray as xr

import seisdask as sd
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import as_survey
from seisdask.io import open_traces, region_reader
from seisdask.prestack import nmo, stack
from tests.prestack.shots import CORNER, VELOCITY, Shots, write_segy

TIMES = 2.0 * np.arange(400)


def wavelet(arrival_ms):
    square = (np.pi * 0.03 * (TIMES - np.asarray(arrival_ms)[..., None])) ** 2
    return ((1 - 2 * square) * np.exp(-square)).astype(np.float32)


def gathers():
    """One event at 400 ms, whose velocity is 2000 on inline 10 and rises by 100 a line."""
    offsets, speeds = np.arange(0, 700, 100), 2000 + 100 * np.arange(3)
    data = wavelet(np.hypot(400, 1000 * offsets / speeds[:, None, None]) * np.ones((1, 2, 1)))
    coords = {"inline": [10, 11, 12], "crossline": [5, 6], "offset": offsets, "time": TIMES}
    return as_survey(xr.DataArray(data, coords, list(coords)))


BY_LINE = [(10, 5, 0, 2000), (12, 5, 0, 2200)]


def test_each_gather_is_flattened_with_its_own_velocity():
    flat = nmo(gathers(), BY_LINE)
    assert (flat.idxmax("time") == 400).all()
    np.testing.assert_allclose(flat.sel(time=400), 1, atol=0.002)
    np.testing.assert_allclose(nmo(flat, BY_LINE, inverse=True), gathers(), atol=0.003)


def test_chunks_and_storage_change_nothing(tmp_path):
    expected = nmo(gathers(), BY_LINE)
    sd.save(gathers(), tmp_path / "g.zarr")
    for survey in (gathers().chunk(inline=2, offset=3, time=150), sd.open(tmp_path / "g.zarr")):
        lazy = nmo(survey, BY_LINE)
        assert lazy.data.name == nmo(survey, BY_LINE).data.name != nmo(survey, 2000).data.name
        np.testing.assert_array_equal(lazy.values, expected.values)
        region = np.s_[1:3, 0:1, 2:6, 150:250]
        np.testing.assert_array_equal(region_reader(lazy, region)(), expected.values[region])
        np.testing.assert_allclose(stack(lazy).values, stack(expected).values, atol=1e-6)


def test_a_selected_line_keeps_its_velocity():
    np.testing.assert_array_equal(nmo(gathers().sel(inline=12), BY_LINE), nmo(gathers(), BY_LINE).sel(inline=12))


def test_shot_records_keep_every_header_byte(tmp_path):
    shots = Shots(shape=(3, 3, 4, 4))
    sd.save(nmo(sd.open(shots.write(tmp_path / "in.sgy")), VELOCITY), tmp_path / "out.sgy")
    before, after = (
        np.frombuffer((tmp_path / name).read_bytes()[-shots.live.sum() * 752 :], np.uint8).reshape(-1, 752)
        for name in ("in.sgy", "out.sgy")
    )
    np.testing.assert_array_equal(after[:, :240], before[:, :240])
    assert np.ptp(after[:, 240:].copy().view(">f4")[:, :26].argmax(axis=1)) <= 2


def test_velocities_in_metres_are_converted_for_a_survey_in_feet(tmp_path):
    trace = wavelet([np.hypot(400, 1000 * 2000 * 0.3048 / 2500)])
    write_segy(tmp_path / "feet.sgy", trace, [CORNER], [np.add(CORNER, (2000, 0))], units=2)
    (tmp_path / "v.csv").write_text("time (ms),velocity (m/s)\n0,2500\n")
    with pytest.warns(SeisdaskWarning, match="converted"):
        assert nmo(open_traces(tmp_path / "feet.sgy"), tmp_path / "v.csv").idxmax("time") == 400


def test_picks_far_from_the_survey_are_refused_and_those_beside_a_region_serve():
    with pytest.raises(SeisdaskError, match="picked at inline 500 to 600"):
        nmo(gathers(), [(500, 5, 0, 2000), (600, 5, 0, 2200)])
    beside = nmo(gathers(), [(50, 5, 0, 2000), (150, 5, 0, 2200)])
    np.testing.assert_allclose(beside, nmo(gathers(), 2000), atol=1e-5)


def test_nmo_refuses_what_it_cannot_move():
    with pytest.raises(SeisdaskError, match="offset"):
        nmo(stack(gathers()), 2000)
    with pytest.raises(SeisdaskError, match="in depth"):
        nmo(gathers().rename(time="depth"), 2000)
    with pytest.raises(SeisdaskError, match="given by cdp"):
        nmo(gathers(), [(1, 0, 2000), (9, 0, 2100)])


@pytest.mark.parametrize("chunks", [None, {"offset_x": 1, "time": 7}])
def test_mutes_dead_traces_and_bad_samples_do_not_dim_the_stack(chunks):
    data = np.full((2, 1, 2, 2, 20), 3, np.float32)
    data[0, 0, 0, 0, :9], data[0, 0, 1, 0, 12], data[0, 0, 1, 1] = 0, np.nan, 99
    live = np.ones(data.shape[:-1], bool)
    live[0, 0, 1, 1] = live[1] = False
    survey = as_survey(data, 2.0, live)
    result = stack(survey.chunk(chunks) if chunks else survey)
    assert result.dims == ("inline", "crossline", "time")
    assert result.values[:, 0].tolist() == [[3] * 20, [0] * 20]
    assert result["fold"].values.ravel().tolist() == [3, 0]
    assert result["live"].values.ravel().tolist() == [True, False]


def test_shot_records_cannot_be_stacked(shared_data):
    with pytest.raises(SeisdaskError, match="seisdask bin"):
        stack(sd.open(shared_data / "segy" / "viking_small.segy"))
