"""Regions, tasks and the survey's identity."""

import os
import pickle

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import as_survey, live_traces, sample_interval
from seisdask.io import crop, make_writer, region_reader
from tests.io import made

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.mark.parametrize("name", ["a.sgy", "a.zarr"])
@pytest.mark.parametrize(
    "change",
    [
        lambda s: s,
        lambda s: crop(crop(s, "inline=11:15,time=4:"), {"crossline": (101, 107), "time": slice(8, 36)}),
        lambda s: s.copy(data=s.data.map_blocks(lambda block: block * 2)),
        lambda s: s.compute(),
        lambda s: s.transpose("crossline", ...),
    ],
)
def test_a_region_reader_survives_pickling_and_a_change_of_folder(change, name, monkeypatch):
    path, _ = made.cube("a.sgy", pick=np.random.default_rng(0).permutation(48)[:40])
    if name == "a.zarr":
        sd.save(sd.open(path), name)
    survey = change(sd.open(name))
    regions = [np.s_[1:4, 2:5, 3:9], np.s_[:, :, :], np.s_[::2, 1:2, -3:]]
    readers = pickle.loads(pickle.dumps([region_reader(survey, region) for region in regions]))
    monkeypatch.chdir("/")
    for read, region in zip(readers, regions, strict=True):
        read()[:] = np.nan  # The caller owns what it is given.
        assert_array_equal(read(), survey.values[region])


def test_the_graph_of_a_sorted_file_is_small_and_computes_on_a_cluster():
    path, data = made.cube("a.sgy", range(100), range(100), 2)
    survey = sd.open(path)
    assert len(pickle.dumps(survey.data)) < survey.live.size
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback):
        assert_array_equal(survey[40:60].compute(), data[40:60])


def test_a_task_carries_only_its_own_piece_of_the_index():
    survey = sd.open(made.cube("a.sgy", range(100), range(100), 2)[0])
    writer = make_writer(survey, "b.sgy")
    writer.begin("staging", resume=False)
    region = np.s_[3:4, 0:10, 0:2]
    assert len(pickle.dumps(region_reader(crop(survey, "inline=1:"), region))) < 1500
    assert len(pickle.dumps(writer.block_writer(region))) < 3000


def test_values_follow_an_assignment():
    survey = sd.open(made.cube("b.sgy")[0])
    survey[0] = 7
    assert (survey.values[0] == 7).all()


@pytest.mark.parametrize("loaded", [False, True])
def test_an_assignment_to_integer_samples_is_not_rounded(loaded):
    survey = sd.open(made.cube("a.sgy", data=np.full((6, 8, 20), 50), code=3)[0])
    survey = survey.compute() if loaded else survey
    survey[4, 5, 6] = 50.25
    with pytest.warns(sd.SeisdaskWarning, match="IEEE"):
        sd.save(survey, "b.sgy")
    assert sd.open("b.sgy")[4, 5, 6] == 50.25


@pytest.mark.parametrize("persisted", [False, True])
def test_arithmetic_that_drops_the_live_flags_adds_no_traces(persisted):
    left, right = (sd.open(made.cube(f"{k}.sgy", pick=range(3, 48 - k))[0]) for k in (0, 2))
    difference = (left - 2 * right).sel(inline=slice(None, None, -1))
    assert "live" not in difference.coords
    assert_array_equal(live_traces(difference), left.live[::-1])
    sd.save(difference.persist() if persisted else difference, "c.sgy")
    assert_array_equal(made.headers("c.sgy"), made.headers("0.sgy"))


def test_the_dask_name_follows_the_file_and_the_options():
    path, _ = made.cube("a.sgy")
    name = sd.open(path).data.name
    assert sd.open(path.absolute()).data.name == name
    assert sd.open(path, sample_format="int32").data.name != name
    assert crop(sd.open(path), "time=0:8").data.name != crop(sd.open(path), "time=2:10").data.name
    os.utime(path, (1, 1))
    assert sd.open(path).data.name != name


@pytest.mark.parametrize("name", ["a.sgy", "a.zarr"])
def test_a_source_that_has_changed_since_opening_is_refused(name):
    sd.save(sd.open(made.cube("first.sgy")[0]), name)
    survey = sd.open(name)
    loaded = survey.compute()
    sd.save(sd.open(made.cube("second.sgy", pick=range(47, -1, -1))[0]), name, overwrite=True)
    with pytest.raises(SeisdaskError, match="changed since"):
        survey.compute()
    with pytest.raises(SeisdaskError, match="changed since"):
        sd.save(loaded, "b.sgy")


def test_a_region_includes_both_ends_in_survey_numbers():
    path, data = made.cube("a.sgy")
    assert_array_equal(crop(sd.open(path), " inline = 11:12, crossline=107,time=:5.9"), data[1:3, 7:, :3])


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ("inlin=1:2", "Did you mean 'inline'"),
        ("inline=0:5", "runs from 10 to 15"),
        ("inline=14:11", "backwards"),
        ("inline=a:b", "Cannot read"),
        ("inline=10:14:2", "Cannot read"),
        ("inline=", "Cannot read"),
        ("10:14", "Cannot read"),
        ("inline=10,inline=11", "once"),
    ],
)
def test_a_bad_region_is_explained(region, message):
    with pytest.raises(SeisdaskError, match=message):
        crop(sd.open(made.cube("a.sgy")[0]), region)


def test_as_survey_names_orders_and_flags_an_array():
    data = made.noise(20, 3, 4).astype(float)
    data[:, 1, 2] = 0
    survey = as_survey(xr.DataArray(data, dims=("time", "inline", "crossline")), dt_ms=0.1)
    assert (survey.dims, survey.dtype, sample_interval(survey)) == (("inline", "crossline", "time"), np.float32, 0.1)
    assert np.argwhere(~live_traces(survey)).tolist() == [[1, 2]]
    assert as_survey(data, 2, live=np.eye(20, 3)).live.sum() == 3


def test_as_survey_leaves_an_opened_survey_as_it_is():
    survey = sd.open(made.cube("a.sgy", pick=range(40, 2, -1))[0])
    assert as_survey(survey).data.name == survey.data.name
    assert_array_equal(live_traces(survey.drop_vars("live")), survey.live)


@pytest.mark.parametrize(
    ("data", "how", "message"),
    [
        (np.ones((2, 3)), {}, "dt_ms"),
        (np.ones((2, 3)), {"dt_ms": 0}, "positive"),
        (np.ones((2, 3), complex), {"dt_ms": 2}, "real numbers"),
        (np.ones((1,) * 6), {"dt_ms": 2}, "1 to 5"),
        ("a.sgy", {}, "seisdask.open"),
        (np.ones((2, 3)), {"dt_ms": 2, "live": [True]}, "one value a trace"),
        (xr.DataArray(np.ones((2, 3)), dims=("x", "y")), {}, "time or depth"),
        (xr.DataArray(np.ones(3), {"time": [0, 4, 8]}), {"dt_ms": 2}, "steps by 4"),
    ],
)
def test_as_survey_explains_what_is_wrong(data, how, message):
    with pytest.raises(SeisdaskError, match=message):
        as_survey(data, **how)
