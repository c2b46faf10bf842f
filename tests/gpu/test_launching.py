"""What `launch` hands to Numba, whose simulator takes more than the real driver does."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from numba import cuda

from seisdask.ops import fused


@pytest.fixture
def compiled(monkeypatch):
    kernel = mock.MagicMock()
    monkeypatch.setattr(fused, "_compiled", lambda function: kernel)
    return kernel


def test_a_grid_is_given_in_python_integers(compiled):
    fused.launch(print, (np.int64(3), 2), np.int32(64), shared_bytes=np.int64(8))
    (blocks, threads, _, shared), *_ = compiled.__getitem__.call_args.args
    assert [(type(n), n) for n in (*blocks, *threads, shared)] == [(int, 3), (int, 2), (int, 64), (int, 8)]


def test_an_empty_grid_is_not_launched(compiled):
    fused.launch(print, (4, 0), 64)
    assert not compiled.mock_calls


def test_arrays_share_a_view_only_if_their_address_and_layout_are_the_same(compiled, monkeypatch):
    monkeypatch.setattr(cuda, "from_cuda_array_interface", lambda layout, sync: layout, raising=False)
    memory = np.zeros((5, 4), np.float32)
    square = memory[:4]
    arrays = [square, memory[1:], square.T, square.view(np.int32), square.ravel(), memory[:4]]
    try:
        fused.launch(
            print,
            1,
            1,
            *(SimpleNamespace(is_cuda=True, __cuda_array_interface__=a.__array_interface__) for a in arrays),
        )
    finally:
        fused._memory_at.cache_clear()
    views = compiled.__getitem__.return_value.call_args.args
    assert views[-1] is views[0]
    for view, array in zip(views, arrays, strict=True):
        assert view.items() <= array.__array_interface__.items()
