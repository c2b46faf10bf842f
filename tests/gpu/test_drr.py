import math

import numpy as np
import pytest

from seisdask.methods.drr import hankel, hankel_cuda
from seisdask.methods.drr.method import Drr, Mssa
from seisdask.noise.floor import complex_noise
from tests.gpu.hardware import ON_GPU
from tests.gpu.simulator import assert_fused_equals_array_form
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows


@pytest.mark.parametrize(
    ("method", "shape", "gaps", "fill"),
    [
        (Drr(), (12, 11, 32), 0.0, False),
        (Drr(), (12, 11, 32), 0.3, True),
        (Mssa(), (30, 48), 0.2, False),
        (Drr(rank=2, max_hz=70), (30, 48), 0.3, True),
    ],
)
def test_stacked_windows_equal_single_ones(method, shape, gaps, fill):
    assert_stacked_equals_single(method, unlike_windows(method, shape, gaps=gaps, fill=fill))


def test_a_stack_that_is_taken_in_parts_keeps_its_order(monkeypatch):
    monkeypatch.setattr("seisdask.methods.drr.method._SPARE_BYTES", 0)
    assert_stacked_equals_single(Drr(), unlike_windows(Drr(), (24, 32), count=5))


@pytest.mark.parametrize(("gaps", "calls", "uploads", "waits"), [(0.0, 45, 6, 2), (0.3, 1100, 65, 35)])
def test_a_stack_costs_few_calls_however_many_windows_it_has(gaps, calls, uploads, waits):
    counts = counts_of(Drr(), unlike_windows(Drr(), (24, 32), count=16, gaps=gaps, fill=True))
    assert counts.calls <= calls
    assert counts.uploads <= uploads
    assert counts.waits <= waits


def waves_in_noise(shape, counts):
    rng = np.random.default_rng(0)
    phases = [np.tensordot(rng.uniform(-np.pi, np.pi, (n, len(shape))), np.indices(shape), 1) for n in counts]
    waves = np.stack([np.exp(1j * each).sum(axis=0) for each in phases], axis=-1)
    return (waves + 0.05 * complex_noise(waves.shape, 0)).astype(np.complex64)


def values_and_projector(result):
    """A vector's phase is free, and the forms pad to different lengths."""
    values, vectors = result
    return np.sum(values, axis=0), values[0], np.einsum("ks,ski,skj->sij", values, vectors, vectors.conj())


SMALL = [((7,), 1, True), ((3, 2, 5), 0, False)]
USUAL = [((40,), 0, True), ((20, 20), 0, True), ((20, 20), 3, True), ((14, 14, 14), 0, False), ((9, 8, 7, 6), 0, False)]


@pytest.mark.parametrize(("shape", "rank", "in_shared_memory"), SMALL + USUAL * ON_GPU)
def test_fused_steps_equal_their_array_forms(monkeypatch, shape, rank, in_shared_memory):
    if not ON_GPU:  # Each of the simulator's threads is one of Python's.
        monkeypatch.setattr(hankel_cuda, "_MOST_THREADS", 2)
    monkeypatch.setattr(hankel_cuda, "_MOST_BLOCKS", 2)
    monkeypatch.setattr(hankel_cuda, "_MOST_SHARED_BYTES", hankel_cuda._MOST_SHARED_BYTES * in_shared_memory)
    slices, columns = waves_in_noise(shape, [2, 0, 1, *[7] * (math.prod(shape) > 99)]), hankel.column_shape(shape)
    start = complex_noise((math.prod(columns),), 1)
    given = (start / np.linalg.norm(start), np.full(slices.shape[-1], 0.4 * len(start) ** 0.5, np.float32), rank)
    values, vectors = hankel.BlockHankel(slices).ritz_pairs(*given)
    check = {"tolerance": 1e-3, "compare": values_and_projector}
    assert_fused_equals_array_form(hankel.ritz_pairs, slices, *given, **check)
    changed = slices + 0.02 * complex_noise(slices.shape, 2)
    assert_fused_equals_array_form(hankel.refined, changed, vectors, **check)
    assert_fused_equals_array_form(hankel.averaged_projection, slices, vectors, (values > 1) * values / (values + 1))
