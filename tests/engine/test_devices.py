"""The engine's GPU paths, with other array libraries and pretended GPUs standing in for the hardware."""

import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from distributed import Client, Scheduler, SpecCluster, Worker, get_worker

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.engine import devices
from tests.toys import Identity, Scale, noise

WINDOW = (8, 8, 16)
needs_no_gpu = pytest.mark.skipif("devices.gpu_count('any')", reason="needs a machine without a GPU")


def test_a_tile_moves_to_its_device_once_and_gives_the_same_result(to_backend, monkeypatch):
    data, live = noise(20, 14, 28), noise(20, 14, seed=1) > -1
    moved = []

    @contextmanager
    def backend_for(method, device):
        yield devices.Backend(lambda array: moved.append(array.shape) or to_backend(array), 10**9)

    monkeypatch.setattr(devices, "backend_for", backend_for)
    result = sd.denoise(data, Scale(), window=WINDOW, live=live, dt_ms=4, agc_ms=40)
    np.testing.assert_allclose(result, data * live[..., None] / 2, rtol=1e-4)
    assert moved.count(data.shape) == 2  # Its samples and their mask.


def test_running_out_of_memory_halves_the_stack():
    sizes = []

    class Hungry(sd.Method):
        most: int

        def apply_stack(self, windows):
            sizes.append(len(windows))
            if len(windows) > self.most:
                raise MemoryError
            return [window.data for window in windows]

    data = noise(20, 14, 28)
    np.testing.assert_allclose(sd.denoise(data, Hungry(most=4), window=WINDOW), data, rtol=1e-5)
    assert sizes == [12, 6, 3, 3, 3, 3]
    with pytest.raises(sd.SeisdaskError, match="Out of memory in the window at inline 1 to 8"):
        sd.denoise(data, Hungry(most=0), window=WINDOW)


@needs_no_gpu
def test_cuda_without_a_gpu_fails_and_auto_uses_the_cpu():
    data = noise(9, 9, 20)
    with pytest.raises(sd.SeisdaskError, match="no usable GPU"):
        sd.denoise(data, Scale(), device="cuda")
    with pytest.raises(sd.SeisdaskError, match="NumPy arrays only"):
        sd.denoise(data, Identity(), device="cuda")
    np.testing.assert_allclose(sd.denoise(data, Scale(), device="auto"), data / 2, rtol=1e-5)


def test_without_torch_the_error_names_the_extra(monkeypatch):
    class InTorch(Identity):
        library = "torch"

    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(sd.SeisdaskError, match=r"seisdask\[torch\]"):
        sd.denoise(noise(9, 9, 20), InTorch())


@contextmanager
def two_workers(**options_of_second):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    workers = {
        "cpu": {"cls": Worker, "options": {"nthreads": 1, **local}},
        "gpu": {"cls": Worker, "options": {"nthreads": 1, **local, **options_of_second}},
    }
    scheduler = {"cls": Scheduler, "options": {"dashboard": False, **local}}
    with SpecCluster(workers, scheduler) as cluster, Client(cluster) as client:
        yield client


@needs_no_gpu
def test_asking_a_cluster_for_a_gpu_that_it_lacks_fails_at_once(tmp_path):
    lazy = sd.denoise(as_survey(noise(9, 9, 20), dt_ms=4).chunk(), Scale(), device="cuda")
    with two_workers(), pytest.raises(sd.SeisdaskError, match="2 workers has no usable GPU"):
        sd.save(lazy, tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", [{}, {"resources": {"GPU": 1}}])
def test_in_a_mixed_cluster_kernels_go_to_the_gpu_workers(tmp_path, monkeypatch, options):
    ran_on = []

    @contextmanager
    def backend_for(method, device):
        ran_on.append(get_worker().name)
        yield devices.Backend(np.asarray, 1)

    monkeypatch.setattr(devices, "backend_for", backend_for)
    monkeypatch.setattr(devices, "gpus_here", lambda library, dask_worker: ["0"] * (dask_worker.name == "gpu"))
    monkeypatch.setattr("seisdask.engine.tiles.FEWEST_TILE_SAMPLES", 0)
    survey = as_survey(noise(20, 20, 16), dt_ms=4)
    with two_workers(**options):
        sd.save(sd.denoise(survey.chunk(), Scale(), window=WINDOW, device="cuda"), tmp_path / "out.zarr")
    assert ran_on == ["gpu"] * 10  # The tiles, and the question of their size.
    np.testing.assert_allclose(sd.open(tmp_path / "out.zarr"), survey / 2, rtol=1e-5)


@pytest.mark.parametrize(("held", "freed"), [(10**9, False), (20 * 10**9, True)])
def test_a_worker_hands_back_gpu_memory_beyond_its_share(monkeypatch, held, freed):
    cupy = mock.MagicMock()
    cupy.cuda.Device().__enter__().mem_info = (0, 80 * 10**9)
    pool = cupy.get_default_memory_pool()
    pool.total_bytes.return_value = held
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setitem(sys.modules, "cupyx", mock.MagicMock())
    monkeypatch.setattr(devices, "gpu_count", lambda library: 1)
    with devices.backend_for(Scale(), "cuda"):
        assert not pool.free_all_blocks.called
    assert pool.free_all_blocks.called == freed
