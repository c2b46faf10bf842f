"""Saving through the batch runner, in this process."""

import json
import logging
import subprocess
import sys
import threading

import numpy as np
import pytest
import zarr

import seisdask as sd
from seisdask.core import history
from seisdask.engine import tiles
from seisdask.engine.graph import plan_of
from seisdask.io.folder import Folder
from seisdask.runtime import claim
from seisdask.runtime.cluster import Cluster
from seisdask.runtime.forecast import require_memory, task_bytes
from seisdask.runtime.pools import Pool
from seisdask.runtime.scratch import Scratch
from seisdask.runtime.tasks import Bundle
from tests.toys import Fussy, Scale, Watched, noise

WINDOW = (8, 8, 16)
WINDOWS = 5 * 5 * 2


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "FEWEST_TILE_SAMPLES", 0)


@pytest.fixture
def survey(tmp_path):
    sd.save(noise(32, 32, 28), tmp_path / "in.sgy", dt_ms=4)
    return sd.open(tmp_path / "in.sgy")


@pytest.fixture
def watched(tmp_path):
    (tmp_path / "calls").mkdir()
    return Watched(folder=str(tmp_path / "calls"))


def fail_part_way(survey, watched, path):
    (path.parent / "calls" / "fail").write_text("30")
    with pytest.raises(sd.SeisdaskError, match="told to fail"):
        sd.save(sd.denoise(survey, watched, window=WINDOW), path)
    (path.parent / "calls" / "fail").unlink()


@pytest.mark.parametrize("name", ["out.sgy", "out.zarr"])
@pytest.mark.parametrize("controls", [{}, {"add_back": 0.3, "gate_top": 20, "agc_ms": 40}])
def test_a_saved_result_equals_the_lazy_one_and_leaves_nothing_behind(survey, tmp_path, name, controls):
    result = sd.denoise(survey, Fussy(), window=WINDOW, **controls)
    sd.save(result, tmp_path / name)
    np.testing.assert_allclose(sd.open(tmp_path / name), result, atol=1e-5)
    assert {file.name for file in tmp_path.iterdir()} == {"in.sgy", name}


def test_a_store_records_the_estimates_of_each_lazy_step(survey, tmp_path):
    sd.save(sd.denoise(survey, Fussy(), window=WINDOW), tmp_path / "one.zarr")
    sd.save(sd.denoise(sd.denoise(survey, Fussy(), window=WINDOW), Scale()), tmp_path / "two.zarr")
    expected = sd.estimate(survey, Fussy(), window=WINDOW)["estimates"]
    assert [step["estimates"] for step in history.steps(sd.open(tmp_path / "one.zarr"))] == [expected]
    assert [step["estimates"] for step in history.steps(sd.open(tmp_path / "two.zarr"))] == [expected, {}]


def test_an_output_is_replaced_only_when_asked_and_never_by_a_failed_job(survey, watched, tmp_path):
    path = tmp_path / "out.sgy"
    sd.save(survey, path)
    before = path.read_bytes()
    with pytest.raises(sd.SeisdaskError, match="--overwrite"):
        sd.save(survey * 2, path)
    (tmp_path / "calls" / "fail").write_text("10")
    with pytest.raises(sd.SeisdaskError, match="told to fail"):
        sd.save(sd.denoise(survey, watched, window=WINDOW), path, overwrite=True)
    assert path.read_bytes() == before
    sd.save(survey * 2, path, overwrite=True)
    np.testing.assert_array_equal(sd.open(path), survey * 2)


def test_the_input_is_never_replaced(survey, tmp_path):
    before = (tmp_path / "in.sgy").read_bytes()
    with pytest.raises(sd.SeisdaskError):
        sd.save(sd.denoise(survey, Scale()), tmp_path / "in.sgy", overwrite=True)
    assert (tmp_path / "in.sgy").read_bytes() == before


@pytest.mark.parametrize("name", ["out.sgy", "out.zarr"])
def test_a_failed_save_leaves_no_output_and_resumes_with_its_unfinished_tiles(survey, watched, tmp_path, caplog, name):
    fail_part_way(survey, watched, tmp_path / name)
    assert not (tmp_path / name).exists()
    finished = len(list(tmp_path.glob("*.partial/*/*/tallies/*")))
    before = len(watched.calls())
    with caplog.at_level(logging.INFO, "seisdask"):
        sd.save(sd.denoise(sd.open(tmp_path / "in.sgy"), watched, window=WINDOW), tmp_path / name)
    assert f"Resuming: {finished} of 25 tiles" in caplog.text
    assert len(watched.calls()) - before == WINDOWS - 2 * finished
    np.testing.assert_allclose(sd.open(tmp_path / name), sd.denoise(survey, Fussy(), window=WINDOW), atol=1e-5)


@pytest.mark.parametrize("change", ["setting", "control", "input"])
def test_changed_input_or_settings_never_mix_with_old_work(survey, watched, tmp_path, change):
    fail_part_way(survey, watched, tmp_path / "out.sgy")
    if change == "input":
        sd.save(noise(32, 32, 28, seed=1), tmp_path / "in.sgy", dt_ms=4, overwrite=True)
    keywords = {"setting": {"size": 5}, "control": {"gain_power": 1}, "input": {}}[change]
    result = sd.denoise(sd.open(tmp_path / "in.sgy"), watched, window=WINDOW, **keywords)
    sd.save(result, tmp_path / "out.sgy")
    np.testing.assert_allclose(sd.open(tmp_path / "out.sgy"), result, atol=1e-5)
    assert not (tmp_path / "out.sgy.partial").exists()


def test_a_store_that_is_edited_in_place_never_mixes_with_old_work(survey, watched, tmp_path):
    sd.save(survey, tmp_path / "in.zarr")
    fail_part_way(sd.open(tmp_path / "in.zarr"), watched, tmp_path / "out.sgy")
    zarr.open_array(tmp_path / "in.zarr" / "amplitude")[:] *= -3
    sd.save(sd.denoise(sd.open(tmp_path / "in.zarr"), watched, window=WINDOW), tmp_path / "out.sgy")
    np.testing.assert_allclose(
        sd.open(tmp_path / "out.sgy"), sd.denoise(-3 * survey, Fussy(), window=WINDOW), atol=1e-4
    )


def test_work_in_an_older_format_is_done_again(survey, watched, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("seisdask.runtime.workspace._JOB", "job-v2-")
        fail_part_way(survey, watched, tmp_path / "out.sgy")
    before = len(watched.calls())
    sd.save(sd.denoise(survey, watched, window=WINDOW), tmp_path / "out.sgy")
    assert len(watched.calls()) - before == WINDOWS
    assert not (tmp_path / "out.sgy.partial").exists()


def test_an_estimate_is_logged_by_its_summary(survey, tmp_path, caplog):
    class Summed(Scale):
        def estimate(self, windows):
            return {"noise": {"summary": "White noise of RMS 1.", "levels": [1.0] * 99}, "rank": 3}

    with caplog.at_level(logging.INFO, "seisdask"):
        sd.save(sd.denoise(survey, Summed(), window=WINDOW), tmp_path / "out.sgy")
    assert "found: rank = 3; White noise of RMS 1" in caplog.text


def scratch_held(monkeypatch, tmp_path):
    """The bytes in scratch after each tile."""
    held, count = [], Scratch.count

    def counting(scratch, *tile):
        count(scratch, *tile)
        files = [*tmp_path.glob("*.partial/*/*/margins/*"), *tmp_path.glob("*.partial/*/*/tiles/*")]
        held.append(sum(file.stat().st_size for file in files))

    monkeypatch.setattr(Scratch, "count", counting)
    return held


def test_only_margins_go_through_scratch_and_are_deleted_as_they_are_blended(survey, tmp_path, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    held = scratch_held(monkeypatch, tmp_path)
    sd.save(sd.denoise(survey, Scale(), window=WINDOW), tmp_path / "out.sgy")
    margins = 4 * 28 * (8 * 8 - 6 * 6)
    assert len(held) == 25
    assert margins <= max(held) <= 13 * margins  # Three diagonals of five, less their ends.


@pytest.mark.parametrize("name", ["out.sgy", "out.zarr"])
def test_tiles_that_finish_before_their_neighbours_give_the_same_bits(survey, tmp_path, monkeypatch, name):
    monkeypatch.setattr("seisdask.io.blocks.BLOCK_BYTES", 30_000)
    monkeypatch.setattr("seisdask.io.write.zarr_writer.CHUNK_BYTES", 10_000)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    result = sd.denoise(survey, Fussy(), window=(8, 10, 16), overlap=0.6)
    sd.save(result, tmp_path / name)
    monkeypatch.setattr("seisdask.runtime.ledger.turn_of", lambda tile: [-index for index in tile])
    sd.save(result, tmp_path / f"backwards-{name}")
    np.testing.assert_allclose(sd.open(tmp_path / name), result, atol=1e-5)
    assert sd.open(tmp_path / f"backwards-{name}").values.tobytes() == sd.open(tmp_path / name).values.tobytes()


def test_tiles_share_tasks_when_a_scheduler_could_not_keep_up_and_give_the_same_bits(survey, tmp_path, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    result, sizes, call = sd.denoise(survey, Fussy(), window=WINDOW), [], Bundle.__call__
    monkeypatch.setattr(Bundle, "__call__", lambda bundle: sizes.append(len(bundle.tiles)) or call(bundle))
    sd.save(result, tmp_path / "singly.sgy")
    assert max(sizes) == 1
    sizes.clear()
    monkeypatch.setattr(Pool, "tasks_a_second", 1e-3)
    sd.save(result, tmp_path / "bundled.sgy")
    assert (max(sizes), sum(sizes)) == (8, 25)
    assert len(sizes) < 20
    assert (tmp_path / "bundled.sgy").read_bytes() == (tmp_path / "singly.sgy").read_bytes()


def test_a_second_job_on_one_output_is_refused(survey, tmp_path):
    inside, release = threading.Event(), threading.Event()

    class Waits(sd.Method):
        def apply(self, window):
            inside.set()
            release.wait(60)
            return window.data

    first = threading.Thread(target=sd.save, args=(sd.denoise(survey, Waits()), tmp_path / "out.sgy"))
    first.start()
    try:
        assert inside.wait(60)
        with pytest.raises(sd.SeisdaskError, match="another job is writing"):
            sd.save(survey * 2, tmp_path / "out.sgy")
    finally:
        release.set()
        first.join()
    np.testing.assert_allclose(sd.open(tmp_path / "out.sgy"), survey, rtol=1e-5)


def test_a_claim_from_another_machine_holds_while_it_beats_and_then_expires(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "HEARTBEAT_SECONDS", 0.03)
    folder = Folder.at(str(tmp_path / "claims"))
    first, second = claim.Claim(folder, "out"), claim.Claim(folder, "out")
    first.take()
    machines = iter(range(10**9))
    monkeypatch.setattr(claim, "_machine", lambda: f"machine {next(machines)}")
    with pytest.raises(sd.SeisdaskError, match="another job"):
        second.take()
    first._released.set()  # It stalls.
    first._heart.join()
    monkeypatch.setattr(claim, "EXPIRY_SECONDS", 0.1)
    second.take()
    with pytest.raises(sd.SeisdaskError, match="took over"):
        first.confirm()
    second.confirm()
    second.release()


def test_a_claim_that_this_process_could_not_let_go_of_does_not_block_it(tmp_path, monkeypatch):
    folder = Folder.at(str(tmp_path / "claims"))
    first, second = claim.Claim(folder, "out"), claim.Claim(folder, "out")
    first.take()
    with monkeypatch.context() as outage, pytest.raises(ZeroDivisionError):  # noqa: PT012
        outage.setattr(Folder, "remove", lambda *_: 1 / 0)
        first.release()
    second.take()
    assert folder.names() == {second._name}
    second.release()


def test_a_machine_with_many_cores_and_little_memory_runs_fewer_tasks(survey, tmp_path, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 1e9)
    sd.save(sd.denoise(survey, Scale(), window=WINDOW), tmp_path / "out.sgy")
    np.testing.assert_allclose(sd.open(tmp_path / "out.sgy"), survey / 2, rtol=1e-5)
    assert Cluster().local_workers(task_bytes=4e8) == 2


def test_a_plan_too_large_for_a_worker_is_refused_with_a_window_that_fits():
    import dask.array as da
    import xarray as xr

    huge = xr.DataArray(da.zeros((600, 600, 3000), dtype=np.float32), dims=("inline", "crossline", "time"))
    with pytest.raises(sd.SeisdaskError, match="Set the window to") as refusal:
        require_memory(plan_of(sd.denoise(huge, Scale(), dt_ms=4, window=(256, 256, 256))), 1e9)
    window = str(refusal.value).split("Set the window to ")[1].split(", ")[0]
    assert task_bytes(plan_of(sd.denoise(huge, Scale(), dt_ms=4, window=json.loads(f"[{window}]")))) <= 1e9


def test_a_script_with_no_main_guard_can_save(survey, tmp_path):
    (tmp_path / "script.py").write_text(
        "import seisdask as sd\n"
        "class Half(sd.Method):\n"
        "    def apply(self, window):\n"
        "        return window.data / 2\n"
        "print('ran')\n"
        "sd.save(sd.denoise(sd.open('in.sgy'), Half()), 'out.sgy')\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == "ran\n"
    np.testing.assert_allclose(sd.open(tmp_path / "out.sgy"), survey / 2, rtol=1e-5)
