"""SEG-Y and Zarr in a bucket, against a real server."""

import io
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io import blocks, crop, make_writer, output_exists
from seisdask.io.segy import records
from tests.io import made
from tests.minio import running_minio

SHUFFLED = np.random.default_rng(0).permutation(48)[:45]
pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_minio(tmp_path_factory.mktemp("minio")) as minio:
        yield minio


@pytest.fixture(params=["s3", "memory"])
def folder(request, tmp_path):
    if request.param == "memory":
        return f"memory://{tmp_path.name}"
    return request.getfixturevalue("server").url(tmp_path.name)


def put(url, content):
    fs, path = fsspec.url_to_fs(url)
    fs.pipe_file(path, content)
    return url


def get(url):
    fs, path = fsspec.url_to_fs(url)
    return fs.cat_file(path)


def test_segy_to_zarr_to_segy_in_a_bucket_is_identical_and_leaves_nothing_behind(folder, monkeypatch):
    monkeypatch.setattr(records, "REMOTE_GAP_BYTES", 700)
    monkeypatch.setattr(records, "REMOTE_BATCH_BYTES", 3000)
    path, _ = made.cube("a.sgy", pick=SHUFFLED, code=1)
    sd.save(sd.open(put(f"{folder}/a b.sgy", path.read_bytes())), f"{folder}/b.zarr")
    assert_array_equal(xr.open_zarr(f"{folder}/b.zarr").amplitude, sd.open(path))
    sd.save(sd.open(f"{folder}/b.zarr"), f"{folder}/c.sgy")
    assert get(f"{folder}/c.sgy") == path.read_bytes()
    fs, inner = fsspec.url_to_fs(folder)
    fs.invalidate_cache()
    assert {name[len(inner) + 1 :].split("/")[0] for name in fs.find(inner)} == {"a b.sgy", "b.zarr", "c.sgy"}


def test_a_glob_of_objects_is_written_back_as_the_same_objects(folder):
    for index in range(2):
        put(f"{folder}/in/{index}.sgy", made.cube(f"{index}.sgy", range(3 * index, 3 * index + 3))[0].read_bytes())
    sd.save(sd.open(f"{folder}/in/*.sgy"), f"{folder}/out/{{name}}.sgy")
    for index in range(2):
        assert get(f"{folder}/out/{index}.sgy") == Path(f"{index}.sgy").read_bytes()


def test_a_region_fetches_only_its_own_bytes(server, monkeypatch):
    path, data = made.cube("a.sgy")
    survey = sd.open(put(server.url("ranges.sgy"), path.read_bytes()))
    kind, fetched = type(fsspec.filesystem("s3")), []
    original = kind._cat_file

    async def counting(self, *args, **kwargs):
        fetched.append(await original(self, *args, **kwargs))
        return fetched[-1]

    monkeypatch.setattr(kind, "_cat_file", counting)
    assert_array_equal(crop(survey, "inline=12,crossline=101:103"), data[2:3, 1:4])
    assert [len(reply) for reply in fetched] == [3 * 320]


def test_a_replaced_object_is_refused_and_an_input_is_never_replaced(folder):
    url = put(f"{folder}/a.sgy", made.cube("a.sgy")[0].read_bytes())
    survey = sd.open(url)
    with pytest.raises(SeisdaskError, match="never written to"):
        sd.save(survey, url, overwrite=True)
    put(url, made.cube("a.sgy", code=1)[0].read_bytes())
    with pytest.raises(SeisdaskError, match="changed since"):
        survey.compute()


def test_a_store_that_is_half_copied_into_place_is_refused_and_the_commit_can_be_repeated(folder, monkeypatch):
    sd.save(made.noise(9, 9, 20), f"{folder}/a.zarr", dt_ms=2)
    data = made.noise(3, 4, 20)
    survey = sd.survey.as_survey(data, 2)
    writer = make_writer(survey, f"{folder}/a.zarr")
    writer.begin(f"{folder}/staging", resume=False)
    for region in blocks.regions(writer.chunks):
        writer.block_writer(region)(data[region])

    def outage(*args):
        raise ConnectionError

    with monkeypatch.context() as patch:
        patch.setattr("seisdask.io.storage.in_threads", outage)
        with pytest.raises(ConnectionError):
            writer.commit()
    with pytest.raises(SeisdaskError, match="incomplete"):
        sd.open(f"{folder}/a.zarr")
    assert not output_exists(f"{folder}/a.zarr", survey)
    writer.commit()
    assert_array_equal(sd.open(f"{folder}/a.zarr"), data)


def test_an_npy_object_is_read_by_ranges(folder):
    stream = io.BytesIO()
    np.save(stream, made.noise(9, 8, 20))
    with pytest.warns(SeisdaskWarning, match="assumed"):
        assert_array_equal(sd.open(put(f"{folder}/a.npy", stream.getvalue())), made.noise(9, 8, 20))


def test_a_missing_object_or_bucket_gets_a_message(server):
    for url in (server.url("absent.sgy"), server.url("absent.zarr"), "s3://no-such-bucket/a.sgy"):
        with pytest.raises(SeisdaskError, match="no such file"):
            sd.open(url)


def test_objects_are_still_there_after_the_server_restarts(server):
    path, data = made.cube("a.sgy")
    survey = sd.open(put(server.url("kept.sgy"), path.read_bytes()))
    server.stop()
    server.start()
    assert_array_equal(survey, data)
