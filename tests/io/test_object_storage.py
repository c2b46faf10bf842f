"""SEG-Y and Zarr in a bucket, against a real server."""

import io
import threading
from functools import partial
from pathlib import Path
from typing import ClassVar

import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from numpy.testing import assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import as_survey
from seisdask.io import blocks, crop, make_writer, output_exists, storage
from seisdask.io.segy import records
from seisdask.io.write import uploads
from seisdask.io.write.writer import in_threads
from tests.io import made
from tests.minio import running_minio
from tests.toys import Identity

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
    survey = as_survey(data, 2)
    writer = make_writer(survey, f"{folder}/a.zarr")
    writer.begin(f"{folder}/staging", resume=False)
    for region in blocks.regions(writer.chunks):
        writer.block_writer(region)(data[region])

    def outage(*args):
        raise ConnectionError

    with monkeypatch.context() as patch:
        patch.setattr("seisdask.io.write.zarr_writer.copy_files", outage)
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


@pytest.mark.parametrize("name", ["a.sgy", "a.zarr"])
def test_brackets_in_a_path_leave_nothing_behind_and_spare_what_they_would_match(folder, name):
    put(f"{folder}/run1/{name}.partial/kept", b"someone else's")
    for seed in (0, 0, 1):
        sd.save(made.noise(3, 4, 20, seed=seed), f"{folder}/run[1]/{name}", dt_ms=2)
        assert_array_equal(sd.open(f"{folder}/run[1]/{name}"), made.noise(3, 4, 20, seed=seed))
        assert storage.names_in(f"{folder}/run[1]") - {f"{name}.partial"} == {name}
        assert not storage.list_files(f"{folder}/run[1]/{name}.partial")
        (storage.remove_tree if name == "a.zarr" else storage.remove_file)(f"{folder}/run[1]/{name}")
    assert get(f"{folder}/run1/{name}.partial/kept") == b"someone else's"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_zarr_2_store_that_was_opened_and_then_replaced_reads_as_its_replacement(folder):
    coords = {"inline": [1, 2, 3], "crossline": [1, 2, 3, 4], "time": 2.0 * np.arange(20)}
    xr.DataArray(made.noise(3, 4, 20), coords, list(coords), name="data").to_zarr("old.zarr", zarr_format=2)
    for name in storage.list_files(str(Path("old.zarr").absolute())):
        put(f"{folder}/a.zarr/{name}", Path("old.zarr", name).read_bytes())
    assert_array_equal(sd.open(f"{folder}/a.zarr"), made.noise(3, 4, 20))
    sd.save(made.noise(5, 2, 30), f"{folder}/a.zarr", dt_ms=2, overwrite=True)
    assert_array_equal(sd.open(f"{folder}/a.zarr"), made.noise(5, 2, 30))


def open_uploads(key):
    fs = fsspec.filesystem("s3")
    return fs.call_s3("list_multipart_uploads", Bucket="surveys", Prefix=key).get("Uploads", [])


def test_a_large_segy_goes_up_in_few_equal_parts_with_no_copy_and_no_upload_left_open(server, monkeypatch):
    """At this scale 3 parts stand for S3's 10,000, and 5 MiB, its smallest part, for the usual size."""
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 3_000_000)
    monkeypatch.setattr(uploads, "SMALLEST_PART_BYTES", 5 * 2**20)
    monkeypatch.setattr(uploads, "MOST_PARTS", 3)
    fs, calls = fsspec.filesystem("s3"), []
    fs.call_s3("create_multipart_upload", Bucket=server.bucket, Key="large.sgy")  # As a killed job leaves it.
    assert open_uploads("large.sgy")
    original = type(fs)._call_s3

    async def recording(self, method, *args, **kwargs):
        calls.append((method, len(kwargs.get("Body", b""))))
        return await original(self, method, *args, **kwargs)

    monkeypatch.setattr(type(fs), "_call_s3", recording)
    monkeypatch.setattr(type(fs), "call_s3", fsspec.asyn.sync_wrapper(recording))
    data = made.noise(30, 30, 6000)
    sd.save(data, server.url("large.sgy"), dt_ms=2)
    parts = [size for method, size in calls if method == "upload_part"]
    assert len(parts) == 3
    assert sorted(parts)[1] == max(parts)
    assert not [method for method, _ in calls if "copy" in method]
    assert not open_uploads("large.sgy")
    assert_array_equal(sd.open(server.url("large.sgy")), data)


def test_the_client_moves_none_of_the_samples_of_a_segy_in_a_bucket(server, monkeypatch):
    """The pool's threads stand for the workers, and all others for the client."""
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 2**24)
    kind, moved = type(fsspec.filesystem("s3")), {True: 0, False: 0}
    call_s3, read_bytes = kind.call_s3, storage.read_bytes

    def count(content):
        moved[threading.current_thread().name.startswith("seisdask_")] += len(content)
        return content

    def sending(fs, method, **arguments):
        count(arguments.get("Body", b""))
        return call_s3(fs, method, **arguments)

    monkeypatch.setattr(kind, "call_s3", sending)
    monkeypatch.setattr(storage, "read_bytes", lambda *stretch: count(read_bytes(*stretch)))
    monkeypatch.setattr(storage, "in_threads", lambda function, items, **_: map(function, items))
    for side in (12, 38):
        survey, url = as_survey(made.noise(side, side, 500), 2).chunk(), server.url(f"client-{side}.sgy")
        moved.update({True: 0, False: 0})
        sd.save(sd.denoise(survey, Identity()), url)
        assert moved[True] >= 2 * survey.nbytes
        assert moved[False] == 0
        np.testing.assert_allclose(sd.open(url), survey, atol=1e-5)


def test_an_upload_that_fails_leaves_the_old_object_and_no_open_upload(folder, monkeypatch):
    monkeypatch.setattr(uploads, "SMALLEST_PART_BYTES", 5 * 2**20)
    url = put(f"{folder}/a.sgy", b"old")

    def fetch(start, stop):
        if start:
            raise ConnectionError
        return bytes(stop)

    with pytest.raises(ConnectionError):
        uploads.upload(url, 2**23, lambda *ends: partial(fetch, *ends), in_threads)
    assert get(url) == b"old"
    assert folder.startswith("memory") or not open_uploads(url.removeprefix("s3://surveys/"))


class SlowCloud(MemoryFileSystem):
    """A mock of what GCS and Azure do otherwise than S3: errors of their own, and copies that only start."""

    protocol = "slowcloud"
    failures: ClassVar[list] = []

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("slowcloud://"))

    def pipe_file(self, path, value, **kwargs):
        if self.failures and "/output-0/" in path and ("/c/0/0/0" in path or "/parts/0-" in path):
            raise self.failures.pop()
        super().pipe_file(path, value, **kwargs)

    def cp_file(self, source, target, **kwargs):
        super().pipe_file(target, b"")
        threading.Timer(0.2, lambda: MemoryFileSystem.cp_file(self, source, target)).start()


@pytest.mark.parametrize("name", ["a.sgy", "a.zarr"])
@pytest.mark.parametrize("module", ["gcsfs.retry", "azure.core.exceptions"])
def test_other_clouds_errors_are_retried_and_their_copies_are_awaited(module, name, tmp_path, monkeypatch):
    fsspec.register_implementation("slowcloud", SlowCloud, clobber=True)
    monkeypatch.setattr("seisdask.runtime.pools.RETRY_PAUSES_SECONDS", (0, 0, 0))
    error = type("HttpError", (Exception,), {"__module__": module})
    monkeypatch.setattr(SlowCloud, "failures", [error("503"), error("503")])
    url = f"slowcloud://{tmp_path.name}/{name}"
    sd.save(made.noise(3, 4, 20), url, dt_ms=2)
    assert not SlowCloud.failures
    assert_array_equal(sd.open(url), made.noise(3, 4, 20))
    SlowCloud.failures.extend([error("503")] * 4)
    with pytest.raises(SeisdaskError, match="the storage failed"):
        sd.save(made.noise(3, 4, 20), url, dt_ms=2, overwrite=True)
