"""How a job comes to use a GPU: the check against the CPU, the timing, and the tiles."""

import dask.array as da
import numpy as np
import pytest
import torch

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.engine.gpu_trial import Trial
from seisdask.engine.options import Options
from seisdask.engine.plan import Plan
from seisdask.engine.tiles import GPU_TILE_SAMPLES
from seisdask.runtime import tasks
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import snr
from tests.gpu.pretend import pretend_gpu
from tests.toys import Scale, noise

SURVEY = synthetic((32, 32, 48))[1]


def test_a_job_on_a_gpu_gives_the_result_of_the_cpu(tmp_path, monkeypatch):
    expected = sd.denoise(SURVEY, "fk", window=(20, 20, 32))
    asked = pretend_gpu(monkeypatch)
    sd.save(sd.denoise(SURVEY.chunk(), "fk", window=(20, 20, 32), device="cuda"), tmp_path / "out.sgy")
    assert asked[-1] == "cuda"
    assert snr(expected.values, sd.open(tmp_path / "out.sgy").values) > 50


@pytest.mark.parametrize("fault", [1.1, np.nan])
def test_a_gpu_that_computes_wrongly_stops_the_job(tmp_path, monkeypatch, fault):
    pretend_gpu(
        monkeypatch, lambda array: torch.tensor(array * np.float32(fault) if array.dtype.kind == "f" else array)
    )
    with pytest.raises(sd.SeisdaskError, match=r"fk gives another result on this worker's GPU.*seisdask doctor"):
        sd.save(sd.denoise(SURVEY.chunk(), "fk", device="cuda"), tmp_path / "out.sgy")
    assert not (tmp_path / "out.sgy").exists()


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize(("cpu", "gpu", "device"), [(1e3, 1e-3, "cuda"), (1e3, 900, "cpu"), (1e-3, 1e-9, "cpu")])
def test_auto_takes_the_gpu_only_for_a_long_job_that_gains(tmp_path, monkeypatch, saved, cpu, gpu, device):
    asked = pretend_gpu(monkeypatch)
    monkeypatch.setattr(Trial, "_seconds", lambda trial, on, windows: cpu if on == "cpu" else gpu)
    lazy = sd.denoise(SURVEY.chunk(), Scale(), window=(8, 8, 16), device="auto")
    sd.save(lazy, tmp_path / "out.zarr") if saved else lazy.compute()
    assert set(asked) == {device}


def test_a_timing_gives_the_seconds_of_one_window(monkeypatch):
    class Ticking(Scale):
        def apply(self, window):
            clock.append(clock[-1] + (0.01 if torch.is_tensor(window.data) else 0.5))
            return window.data

    clock = [0.0]
    pretend_gpu(monkeypatch)
    monkeypatch.setattr("seisdask.engine.gpu_trial.time.perf_counter", lambda: clock[-1])
    trial = Trial(Ticking(), (64, 64, 64))
    assert (trial.cpu_seconds(), trial.gpu_seconds(5)) == pytest.approx((0.5, 0.01))


@pytest.mark.parametrize(("first", "second"), [("cpu", "cuda"), ("cuda", "cpu")])
def test_a_job_resumes_on_another_device(tmp_path, monkeypatch, first, second):
    survey, run, done = as_survey(noise(48, 48, 16), dt_ms=4), tasks.TileWork.run, []
    pretend_gpu(monkeypatch, stack_bytes=160 * 5000)
    monkeypatch.setattr("seisdask.engine.tiles.FEWEST_TILE_SAMPLES", 0)

    def save(device, most):
        def counted(work, *arguments):
            if len(done) >= most:
                raise sd.SeisdaskError("Stopped.")
            done.append(work.corner)
            return run(work, *arguments)

        monkeypatch.setattr(tasks.TileWork, "run", counted)
        sd.save(sd.denoise(survey.chunk(), Scale(), window=(8, 8, 16), device=device), tmp_path / "out.sgy")

    with pytest.raises(sd.SeisdaskError, match="Stopped"):
        save(first, 6)
    save(second, 1000)
    assert len(done) == len(set(done)) == {"cpu": 32, "cuda": 12}[first]
    np.testing.assert_allclose(sd.open(tmp_path / "out.sgy"), survey / 2, atol=1e-5)


def test_a_gpu_gets_large_tiles_of_whole_traces():
    tiling = Plan(as_survey(da.ones((2000, 2000, 1000), dtype="f4"), dt_ms=4), sd.methods.Drr(), Options()).tiling
    assert GPU_TILE_SAMPLES / 2 < np.prod(tiling.for_gpu().tile_shape) <= GPU_TILE_SAMPLES
    assert tiling.for_gpu().tile_shape[-1] == 1000
    assert tiling.for_gpu(1000) == tiling


def test_auto_runs_a_method_that_needs_the_surveys_coordinates_on_the_cpus(monkeypatch):
    class ByInline(Scale):
        def apply(self, window):
            assert window.coords["inline"].size == window.data.shape[0]
            return window.data / 2

    asked = pretend_gpu(monkeypatch)
    np.testing.assert_allclose(sd.denoise(SURVEY, ByInline(), device="auto"), SURVEY / 2, atol=1e-5)
    assert set(asked) == {"cpu"}
