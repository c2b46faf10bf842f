"""Our Zarr stores, and other people's arrays."""

import json
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import as_survey
from seisdask.io import blocks, make_writer
from tests.io import made


@pytest.fixture
def store(small_blocks):
    sd.save(sd.open(made.cube("a.sgy", pick=range(2, 48))[0]), "a.zarr")
    return Path("a.zarr")


def test_plain_xarray_opens_a_versioned_compressed_store(store):
    dataset = xr.open_zarr(store)
    xr.testing.assert_equal(dataset.amplitude, sd.open("a.sgy"))
    assert dataset.attrs["seisdask"]["format_version"] == 1
    array = zarr.open_array(store / "amplitude")
    assert array.metadata.zarr_format == 3
    assert array.compressors
    assert array.shards


def test_a_store_stands_alone_once_the_segy_is_gone_and_it_has_moved(store):
    original = Path("a.sgy").read_bytes()
    os.remove("a.sgy")
    store.rename("moved.zarr")
    sd.save(sd.open("moved.zarr"), "again.zarr")
    sd.save(sd.open("again.zarr"), "b.sgy")
    assert Path("b.sgy").read_bytes() == original


def test_history_and_extra_coordinates_are_restored(store):
    history = json.dumps([{"operation": "denoise", "method": "drr", "settings": {}, "version": "1"}])
    survey = sd.open(store).assign_attrs(seisdask_history=history, gain=np.float32(2))
    sd.save(survey.assign_coords(fold=survey.live * 3, vintage="1998"), "b.zarr")
    again = sd.open("b.zarr")
    assert again.attrs == {"seisdask_history": history, "gain": 2}
    assert_array_equal(again.fold, survey.live * 3)
    assert again.vintage == "1998"


def test_a_terabyte_is_tens_of_thousands_of_blocks_of_modest_size():
    writer = make_writer(as_survey(da.zeros((5000, 5000, 10_000), "f4", chunks=-1), 2), "a.zarr")
    assert np.prod([len(sizes) for sizes in writer.chunks]) < 100_000
    assert 4 * np.prod([max(sizes) for sizes in writer.chunks]) <= 2**26


@pytest.mark.parametrize("lost", ["amplitude/c/1/0/0", "trace_headers/c/0/0/0", "live/c/0/0", "zarr.json"])
def test_a_store_with_a_file_missing_is_refused(store, lost):
    os.remove(store / lost)
    with pytest.raises(SeisdaskError, match="incomplete"):
        sd.open(store)


@pytest.mark.parametrize("damage", [lambda path: os.truncate(path, 100), lambda path: os.truncate(path, 0), os.remove])
def test_a_shard_that_is_damaged_after_opening_is_never_read_as_samples(store, damage):
    survey = sd.open(store)
    damage(store / "amplitude/c/1/0/0")
    with pytest.raises(SeisdaskError, match=r"damaged|incomplete"):
        survey.compute()


def test_an_unfinished_store_can_be_neither_opened_nor_committed(small_blocks):
    survey = sd.open(made.cube("a.sgy")[0])
    writer = make_writer(survey, "b.zarr")
    writer.begin("staging", resume=False)
    region = next(blocks.regions(writer.chunks))
    writer.block_writer(region)(survey[region].values)
    with pytest.raises(SeisdaskError, match="incomplete"):
        writer.commit()
    with pytest.raises(SeisdaskError, match="incomplete"):
        sd.open("staging/store")
    assert not os.path.exists("b.zarr")


def test_a_survey_of_zeros_is_a_whole_store():
    sd.save(np.zeros((3, 4, 5)), "a.zarr", dt_ms=2)
    assert_array_equal(sd.open("a.zarr"), np.zeros((3, 4, 5)))


@pytest.mark.parametrize("shape", [(1, 1), (53, 20), (7, 11, 20), (5, 3, 7, 9), (3, 2, 5, 3, 400)])
def test_zarr_itself_reads_our_shards_with_their_partial_chunks(shape, small_blocks):
    sd.save(made.noise(*shape), "a.zarr", dt_ms=2)
    assert_array_equal(zarr.open_array("a.zarr/amplitude")[...], made.noise(*shape))


def test_a_newer_format_is_refused(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["seisdask"]["format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(SeisdaskError, match="version 2"):
        sd.open(store)


@pytest.mark.parametrize("kind", ["npy", "fortran npy", "zarr 2", "zarr 3", "group"])
def test_a_plain_cube_opens_with_an_assumed_interval(kind, small_blocks):
    data = made.noise(6, 8, 50).astype(np.float64)
    data[2, 3] = 0
    name = "a.npy" if "npy" in kind else "a.zarr"
    if "npy" in kind:
        np.save(name, np.asfortranarray(data) if "fortran" in kind else data)
    elif kind == "group":
        zarr.open_group(name, mode="w").create_array("seismic", data=data)
    else:
        zarr.create_array(name, data=data, chunks=(4, 4, 7), zarr_format=int(kind[-1]))
    with pytest.warns(SeisdaskWarning, match="4 ms is assumed"):
        survey = sd.open(name)
    assert survey.dims == ("inline", "crossline", "time")
    assert np.argwhere(~survey.live.values).tolist() == [[2, 3]]
    sd.save(survey, "b.sgy")
    assert_array_equal(sd.open("b.sgy"), data)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_a_labelled_cube_keeps_its_coordinates_in_our_names_and_order(version):
    coords = {"twt": 100 + 2.0 * np.arange(20), "iline": [3, 4, 5], "xline": [10, 12]}
    theirs = xr.DataArray(made.noise(20, 3, 2), coords, list(coords), name="data")
    theirs.to_dataset().to_zarr("a.zarr", zarr_format=version)
    expected = theirs.rename(twt="time", iline="inline", xline="crossline").transpose(..., "time")
    xr.testing.assert_equal(sd.open("a.zarr").drop_vars("live"), expected)
    with pytest.raises(SeisdaskError, match="never written to"):
        make_writer(sd.open("a.zarr").compute(), "a.zarr")


def test_arrays_that_are_not_a_survey_are_refused():
    group = zarr.open_group("two.zarr", mode="w")
    for name in ("near", "far"):
        group.create_array(name, data=np.ones((2, 2, 2)))
    np.save("objects.npy", np.array([[{}]]))
    np.save("complex.npy", np.ones((2, 2), complex))
    Path("text.npy").write_text("not an array")
    for name in ("two.zarr", "objects.npy", "complex.npy", "text.npy"):
        with pytest.raises(SeisdaskError, match=name):
            sd.open(name)
