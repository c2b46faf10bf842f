import os
from types import SimpleNamespace

# Before NumPy loads: tests run side by side, and worker processes inherit these.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["MPLBACKEND"] = "Agg"
os.environ["SEISDASK_CACHE_DIR"] = ""
os.environ["NUMBA_ENABLE_CUDASIM"] = "0" if os.environ.get("SEISDASK_DEVICE") == "cuda" else "1"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from seisdask.synthetic import experiments, measures  # noqa: E402
from tests.gpu.hardware import ON_GPU, use_the_gpu_by_default  # noqa: E402
from tests.shared import ABSENT, SHARED, load_field, penobscot  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

if ON_GPU:
    use_the_gpu_by_default()


@pytest.fixture(scope="session")
def cases():
    """The papers' experiments and their measures. Only `penobscot` needs outside data, and skips without it."""
    return SimpleNamespace(**vars(experiments) | vars(measures), penobscot=penobscot)


@pytest.fixture(scope="session")
def field():
    """Recorded surveys, with the noise, footprint and gaps that real ones have."""
    return load_field() or pytest.skip(ABSENT)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public SEG-Y files."""
    return SHARED / "data" if (SHARED / "data").is_dir() else pytest.skip(ABSENT)


@pytest.fixture(params=["numpy", "torch", "strict", *(["cupy"] if ON_GPU else [])])
def to_backend(request):
    """A function that moves a NumPy array to each array library in turn."""
    if request.param == "torch":
        import torch

        return lambda array: torch.asarray(array.copy(), device="cuda" if ON_GPU else "cpu")
    if request.param == "strict":
        import array_api_strict as xp

        # Not the default device, so that an array made without a device is caught.
        return lambda array: xp.asarray(array, device=xp.Device("device1"))
    if request.param == "cupy":
        import cupy

        return cupy.asarray
    return lambda array: array
