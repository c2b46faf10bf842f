"""Running a fused step in Numba's simulator, and compiling its kernels for an H100, on any machine."""

import atexit
import functools
import os
import subprocess
import sys
from unittest import mock

import cloudpickle
import numpy as np
import torch
from torch.utils._pytree import tree_map

from seisdask.ops import fused
from tests.gpu.hardware import ON_GPU

# The simulator replaces `numba.cuda` in this process, so another one compiles.
_COMPILER = """
import os, pickle, sys, types
replies = os.fdopen(os.dup(1), "w", 1)
os.dup2(2, 1)
from numba import cuda
from numba.cuda.typing.typeof import typeof
# Device functions ask for the current device, whatever the kernel is compiled for.
cuda.dispatcher.get_current_device = lambda: types.SimpleNamespace(compute_capability=(9, 0))
while True:
    try:
        kernel, arguments = pickle.load(sys.stdin.buffer)
    except EOFError:
        break
    try:
        cuda.compile_ptx(kernel, tuple(map(typeof, arguments)), cc=(9, 0))
        print("compiled", file=replies)
    except Exception as error:
        print(repr(error), file=replies)
"""


def assert_fused_equals_array_form(step, *arguments, tolerance=1e-4, compare=lambda result: result):
    """NumPy arguments become torch's. `compare` turns a result into what must agree, as where a sign is free."""
    kernels = {}

    def simulated(kernel, blocks, threads, shared_bytes, given):
        given = [each.numpy() if isinstance(each, torch.Tensor) else each for each in given]
        kernels[kernel] = given
        fused._compiled(kernel)[blocks, threads, 0, shared_bytes](*given)

    def run(form, device="cpu"):
        given = tree_map(lambda a: torch.tensor(a, device=device) if isinstance(a, np.ndarray) else a, arguments)
        result = tree_map(lambda a: a.cpu().resolve_conj().numpy() if torch.is_tensor(a) else a, form(*given))
        return torch.utils._pytree.tree_leaves(compare(result))

    expected = run(step.array_form)
    if ON_GPU:
        found = run(step.fused_form, "cuda")
    else:
        with mock.patch.object(fused, "_start", simulated):
            found = run(step.fused_form)
        assert kernels
    assert expected
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max(), equal_nan=False)
    for kernel, given in kernels.items():
        # By name, if it has one: the compiler then imports the file with the real `numba.cuda`.
        _compiler().stdin.write(cloudpickle.dumps((kernel, given)))
        _compiler().stdin.flush()
        reply = _compiler().stdout.readline().decode().replace("\\n", "\n").strip()
        assert reply == "compiled", reply


@functools.cache
def _compiler():
    environment = {**os.environ, "NUMBA_ENABLE_CUDASIM": "0"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", _COMPILER], env=environment, **pipes)
    atexit.register(process.communicate)
    return process
