"""SEISDASK_DEVICE=cuda runs the tests and the benchmarks on a GPU."""

import os

ON_GPU = os.environ.get("SEISDASK_DEVICE") == "cuda"


def use_the_gpu_by_default():
    """In this process, every call that names no device takes the GPU, unless its method is for NumPy alone."""
    from seisdask.engine import devices
    from seisdask.engine.options import FillOptions, Options

    if not (devices.gpu_count("any") and devices.gpu_count("torch")):
        raise SystemExit("SEISDASK_DEVICE is cuda, but CuPy or torch finds no GPU.")
    for kind in (Options, FillOptions):
        kind.model_fields["device"].default = "auto"
        kind.model_rebuild(force=True)
