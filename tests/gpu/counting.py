"""What a GPU would be asked to do, counted on torch's CPU tensors. None of it measures speed."""

import collections
import sys
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from seisdask.ops import fused

# These make the host wait for the device: each gives it a value, or a shape that depends on values.
_WAITS = {"_local_scalar_dense", "nonzero", "masked_select", "_unique2", "unique_consecutive", "_linalg_check_errors"}
_FREE = {"empty", "empty_like", "empty_strided", "_unsafe_view", "promote_types", "scalar_tensor"}
# CuPy loops over a batch of these, and so launches once for each matrix.
_LOOPED = {"linalg_qr": 0, "_linalg_svd": 32}


@dataclass
class Counts:
    calls: int = 0
    uploads: int = 0
    waits: int = 0
    bytes_moved: int = 0  # Read and written in the device's memory.
    bytes_to_host: int = 0
    bytes_from_host: int = 0
    by_line: dict = field(default_factory=lambda: collections.defaultdict(collections.Counter), repr=False)
    paused: bool = False

    def add(self, **amounts):
        if self.paused:
            return
        frame = sys._getframe()
        while frame.f_back and not _is_own(frame.f_code.co_filename):
            frame = frame.f_back
        for name, amount in amounts.items():
            setattr(self, name, getattr(self, name) + amount)
            self.by_line[name][f"{frame.f_code.co_filename.rpartition('seisdask/')[2]}:{frame.f_lineno}"] += amount


def _is_own(file):
    return "/seisdask/" in file and "/tests/" not in file and "/site-packages/" not in file and "/ops/" not in file


def _bytes(values):
    tensors = [each for each in tree_leaves(values) if isinstance(each, torch.Tensor)]
    return sum(min(each.numel() * each.element_size(), each.untyped_storage().nbytes()) for each in tensors)


class _Dispatch(TorchDispatchMode):
    def __init__(self, counts):
        super().__init__()
        self._counts = counts

    def __torch_dispatch__(self, operation, types, arguments=(), named=None):
        result, name = operation(*arguments, **(named or {})), operation.overloadpacket.__name__
        masked = name.startswith("index") and any(
            getattr(i, "dtype", None) == torch.bool for i in tree_leaves(arguments[1])
        )
        if name == "lift_fresh":
            self._counts.add(uploads=int(result.ndim > 0), bytes_from_host=_bytes(result))
        elif name in _WAITS or masked:
            self._counts.add(waits=1)
        elif name in _LOOPED and max(arguments[0].shape[-2:]) > _LOOPED[name]:
            self._counts.add(calls=arguments[0][..., 0, 0].numel())
        elif not (operation.is_view or name in _FREE):
            self._counts.add(calls=1, bytes_moved=_bytes((arguments, result)))
        return result


@contextmanager
def counting():
    """A fused step counts as what its fused form launches, and gives its array form's result."""
    counts, to_numpy = Counts(), torch.Tensor.numpy

    def download(tensor, **named):
        counts.add(waits=1, bytes_to_host=_bytes(tensor))
        return to_numpy(tensor, **named)

    def fused_call(step, *arguments, **named):
        was_paused = counts.paused
        if not was_paused and isinstance(arguments[0], torch.Tensor):
            counts.paused = True
            copies = [each.clone() if isinstance(each, torch.Tensor) else each for each in arguments]
            counts.paused = False
            step.fused_form(*copies, **named)
        counts.paused = True
        try:
            return step.array_form(*arguments, **named)
        finally:
            counts.paused = was_paused

    with (
        mock.patch.object(torch.Tensor, "numpy", download),
        mock.patch.object(fused.Fused, "__call__", fused_call),
        mock.patch.object(fused, "_start", lambda *given: counts.add(calls=1, bytes_moved=_bytes(given[-1]))),
        _Dispatch(counts),
    ):
        yield counts
