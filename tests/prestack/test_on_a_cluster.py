"""With a Dask client, its workers scan the headers and make the index of a binning."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from distributed.utils import thread_state

import seisdask as sd
from seisdask.io import open_traces, storage, workers
from seisdask.io.geometry import panels, scan
from seisdask.prestack import binning
from tests.prestack.shots import VELOCITY, Shots

SHOTS = Shots(samples=16)


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback) as client:
        yield client


@pytest.fixture
def on_the_client(monkeypatch):
    """The bytes that are read, and the calls that go over every trace, anywhere but in a task."""
    monkeypatch.setattr(workers, "SMALLEST_SURVEY_BYTES", 0)
    seen = {"bytes": 0, "calls": 0}

    def count(module, name, kind, size):
        function = getattr(module, name)

        def counted(*arguments):
            if not hasattr(thread_state, "key"):
                seen[kind] += size(*arguments)
            return function(*arguments)

        monkeypatch.setattr(module, name, counted)

    count(scan, "read_records", "bytes", lambda file, numbers: file.record_bytes * len(numbers))
    count(storage, "read_bytes", "bytes", lambda path, start, stop: stop - start)
    count(panels, "infer_geometry", "calls", lambda *_: 1)
    count(binning, "read_positions", "calls", lambda *_: 1)
    return seen


def test_the_client_reads_no_more_of_a_survey_that_is_ten_times_larger(client, on_the_client, tmp_path):
    read = []
    for inlines in (7, 70):
        path = replace(SHOTS, shape=(inlines, 6, 4, 6)).write(tmp_path / f"{inlines}.sgy", first_lines=(100, 200))
        sd.open(path)
        binned = sd.bin(open_traces(path), velocity=VELOCITY)
        read.append(on_the_client["bytes"])
    assert read[1] - read[0] <= read[0] < path.stat().st_size / 20
    assert on_the_client["calls"] == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "current_client", lambda: None)
        here = sd.bin(open_traces(path), velocity=VELOCITY)
    assert on_the_client["bytes"] > path.stat().st_size
    assert here.data.name == binned.data.name
    xr.testing.assert_identical(here.coords.to_dataset(), binned.coords.to_dataset())


def test_a_workers_refusals_and_warnings_reach_the_user(client, on_the_client, tmp_path):
    traces = open_traces(replace(SHOTS, shape=(10, 10, 12, 12), live_share=0.06).write(tmp_path / "a.sgy"))
    with pytest.raises(sd.SeisdaskError, match="the shortest offset is"):
        sd.bin(traces, max_offset=1)
    with pytest.warns(sd.SeisdaskWarning, match="not to be trusted"):
        sd.bin(traces)


def test_a_file_that_the_workers_cannot_see_still_opens(client, on_the_client, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "exists", lambda path: False)
    assert open_traces(SHOTS.write(tmp_path / "a.sgy")).live.sum() == np.count_nonzero(SHOTS.live)
    assert on_the_client["bytes"] > (tmp_path / "a.sgy").stat().st_size
