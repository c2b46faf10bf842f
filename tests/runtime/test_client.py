"""From Python, on the current `distributed` client."""

import sys

import dask.array as da
import numpy as np
import pytest
from distributed import Client, get_task_stream

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.runtime.pools import current_pool
from tests.client_load import client_load, quiet_cluster
from tests.toys import Fussy, Scale, noise

WINDOW = (16, 16, 600)


@pytest.fixture(scope="module")
def cluster():
    with quiet_cluster(workers=2) as cluster:
        yield cluster


@pytest.fixture
def survey(tmp_path):
    sd.save(noise(28, 28, 600), tmp_path / "in.sgy", dt_ms=4)
    return sd.open(tmp_path / "in.sgy")


def test_worker_processes_give_the_answer_of_threads(cluster, survey, tmp_path):
    class Local(Fussy):
        """As in a notebook: workers cannot import it."""

    expected = sd.denoise(survey, Fussy(), window=WINDOW).values
    with Client(cluster), get_task_stream() as stream:
        lazy = sd.denoise(survey, Local(), window=WINDOW)
        np.testing.assert_allclose(lazy.compute(), expected, atol=1e-5)
        np.testing.assert_allclose(sd.denoise(survey.values, Local(), window=WINDOW), expected, atol=1e-5)
        sd.save(lazy, tmp_path / "out.sgy")
    assert sum("seisdask-tile" in str(task["key"]) for task in stream.data) >= 3 * 4
    np.testing.assert_allclose(sd.open(tmp_path / "out.sgy"), expected, atol=1e-5)


def test_a_plan_may_need_only_the_memory_below_which_its_workers_keep_running(cluster):
    with Client(cluster) as client, current_pool() as pool:
        limit = min(worker["memory_limit"] for worker in client.scheduler_info()["workers"].values())
        assert pool.slot_bytes() == pytest.approx(0.8 * limit)  # Where Dask pauses a worker by default.


def test_persisted_surveys_and_results_can_be_saved(cluster, survey, tmp_path):
    with Client(cluster):
        sd.save(sd.denoise(survey.persist(), Scale()), tmp_path / "one.sgy")
        sd.save(sd.denoise(survey, Scale()).persist(), tmp_path / "two.zarr")
    for name in ("one.sgy", "two.zarr"):
        np.testing.assert_allclose(sd.open(tmp_path / name), survey / 2, rtol=1e-5)


def test_a_workers_notice_of_nan_samples_reaches_the_user(cluster):
    survey = as_survey(noise(9, 9, 20), dt_ms=4)
    survey[2, 3, 4] = np.nan
    with Client(cluster) as client, pytest.warns(sd.SeisdaskWarning, match="inline 3, crossline 4"):  # noqa: PT031
        sd.denoise(survey.chunk(), Scale()).compute()
        client.submit(int, pure=False).result()  # Notices travel behind results.


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux counts the bytes that a process reads.")
def test_the_samples_stay_on_the_workers_for_a_chain_for_auto_and_for_qc(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("seisdask.io.workers.SMALLEST_SURVEY_BYTES", 0)

    def work(lines):
        before, after = (tmp_path / f"{name}-{lines}.sgy" for name in ("in", "out"))
        sd.save(np.broadcast_to(np.sin(np.arange(1, 1001) / 5), (lines, 8, 1000)), before, dt_ms=4)
        survey = sd.open(before)
        with client_load() as load, Client(cluster):
            # On clean data `auto` reads and diagnoses its cubes, and tries nothing.
            sd.save(2 * sd.denoise(sd.denoise(survey, "auto", footprint=False), Scale(factor=0.35)), after)
            assert sd.qc.leakage(survey, after).similarity == pytest.approx(1, abs=0.01)
        return load.bytes, survey.nbytes

    work(8)  # Imports are reads too.
    (small, small_survey), (large, large_survey) = work(9), work(90)
    assert small > 0
    assert large - small < 0.25 * (large_survey - small_survey)  # One pass over the samples would be 1.


def test_a_reduction_over_the_survey_is_not_repeated_for_each_tile(tmp_path):
    reads = []

    def read(block):
        reads.append(1)
        return block

    data = noise(40, 40, 600)
    array = da.from_array(data, (8, 8, -1)).map_blocks(read, meta=np.float32([[[]]]))
    survey = as_survey(array, dt_ms=4)
    sd.save(sd.denoise(survey / survey.std(), Scale(), window=WINDOW), tmp_path / "out.zarr")
    assert len(reads) <= array.npartitions + 9 * 9  # Once for the sum, and then by each of the tiles on a chunk.
    np.testing.assert_allclose(sd.open(tmp_path / "out.zarr"), data / data.std() / 2, rtol=1e-4)
