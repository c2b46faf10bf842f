"""torch's CPU tensors in the place of a GPU, for the engine's own choices."""

from contextlib import contextmanager

import numpy as np
import torch

from seisdask.engine import devices, gpu_trial


def pretend_gpu(monkeypatch, move=torch.tensor, stack_bytes=10**10):
    """Gives the list of the devices that tasks ask for."""
    asked = []

    @contextmanager
    def backend_for(method, device):
        asked.append(device)
        yield (
            devices.Backend(np.asarray, devices.CPU_STACK_BYTES)
            if device == "cpu"
            else devices.Backend(move, stack_bytes)
        )

    monkeypatch.setattr(devices, "backend_for", backend_for)
    monkeypatch.setattr(devices, "gpu_count", lambda library: int(library == "any"))
    monkeypatch.setattr(gpu_trial, "_known", {})
    return asked
