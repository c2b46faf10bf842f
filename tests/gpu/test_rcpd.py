from dataclasses import replace

import numpy as np
import pytest
import torch

from seisdask.core.method import Window
from seisdask.methods.rcpd import cp, products, scan, shrink
from seisdask.methods.rcpd.method import Cpd, Rcpd
from seisdask.methods.rcpd.radon import RadonBasis
from seisdask.ops import fused
from seisdask.ops.stack import Stack
from seisdask.synthetic.experiments import planes5d
from tests.gpu.simulator import assert_fused_equals_array_form
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows


def random_complex(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def positive(*shape):
    return np.random.default_rng(1).uniform(0.5, 2, shape).astype(np.float32)


def gathers(space):
    """Windows with few and many missing traces, one so noisy that it needs the full scan, and one of noise alone."""
    windows = []
    for seed, (snr_db, missing) in enumerate([(10, 0.5), (-40, 0.2), (-19, 0), (0, 0.7)]):
        data = planes5d(snr_db, missing, shape=(*space, 64), seed=seed).noisy.astype(np.float32)
        estimates = {"min_hz": 5.0, "max_hz": 80.0, "dominant_hz": 30.0}
        windows.append(Window(data=data / data.std(), live=data != 0, dt_ms=2.0, fill=True, estimates=estimates))
    return Stack.of(*windows)


@pytest.mark.parametrize(
    ("method", "shape", "gaps"),
    [
        (Rcpd(), (14, 11, 48), 0),
        (Rcpd(iterations=4), (14, 11, 48), 0.3),
        (Rcpd(), (24, 48), 0.2),
        (Rcpd(share_slopes=False, rank=6), (14, 11, 48), 0.3),
        (Cpd(), (14, 11, 48), 0.3),
    ],
)
def test_a_stack_equals_its_windows(method, shape, gaps):
    assert_stacked_equals_single(method, unlike_windows(method, shape, gaps=gaps))


@pytest.mark.parametrize("space", [(7, 6, 5), (6, 5, 6, 4)])
def test_a_stack_of_gathers_equals_its_windows(space):
    assert_stacked_equals_single(Rcpd(), gathers(space))


def test_windows_without_estimates_each_find_their_own_band():
    assert_stacked_equals_single(Rcpd(), replace(unlike_windows(Rcpd(), (12, 10, 48)), estimates={}))


def test_a_stack_too_large_for_its_memory_is_fitted_in_parts(monkeypatch):
    monkeypatch.setattr("seisdask.methods.rcpd.method._SPARE_BYTES", 0)
    assert_stacked_equals_single(Rcpd(), unlike_windows(Rcpd(), (24, 48), gaps=0.2))


def test_calls_and_waits_do_not_grow_with_the_stack():
    few = unlike_windows(Rcpd(), (14, 11, 48), gaps=0.3)
    small, large = (counts_of(Rcpd(rank=4, iterations=2), stack) for stack in (few, Stack.of(*few.windows() * 4)))
    assert large.calls < min(1000, 1.05 * small.calls)
    assert large.uploads < 25
    assert large.waits == small.waits < 20


@pytest.mark.parametrize(("rank", "axis", "conjugate"), [(1, 0, True), (1, 1, True), (2, 0, False), (2, 1, True)])
def test_fused_contraction(rank, axis, conjugate):
    given = random_complex(2, rank, 12, 2), random_complex(2, 2, 4, 2), axis, conjugate
    assert_fused_equals_array_form(products.contract, *given)


@pytest.mark.parametrize("summed", [False, True])
def test_fused_pair_products(summed):
    assert_fused_equals_array_form(products.pair_products, random_complex(2, 3, 3, 2), summed)


@pytest.mark.parametrize(("rank", "has_values"), [(2, True), (2, False), (0, True)])
def test_fused_model(rank, has_values):
    mask = (positive(2, 3, 4) > 1).astype(np.float32)
    values = random_complex(2, 12, 2) * mask.reshape(2, 12, 1) if has_values else None
    factors = random_complex(2, rank, 3, 2), random_complex(2, rank, 4, 2)
    assert_fused_equals_array_form(products.with_model, mask, *factors, values)


@pytest.mark.parametrize(("rank", "matrices"), [(1, 1), (4, 1), (5, 2)])
def test_fused_fit_of_a_factor(rank, matrices):
    others = [random_complex(2, rank, 3, 2, seed=seed) for seed in range(matrices)]
    gram = np.concatenate([products.pair_products(each, True) for each in others], axis=2)
    right, factor, multipliers = (random_complex(2, rank, 2, 2, seed=seed) for seed in (3, 4, 5))
    given = gram, right, factor, positive(2, rank, 2), multipliers, positive(2), positive(2, 2)
    assert_fused_equals_array_form(cp.relaxed_fit, *given)


def test_fused_normalising():
    assert_fused_equals_array_form(cp.normalised, random_complex(2, 2, 3, 2), random_complex(2, 2, 3, 2, seed=1))


@pytest.mark.parametrize("traces", [1, 5, 6])
def test_fused_wiener_fit(traces):
    basis = RadonBasis(traces, np.array([0.05, 0.1]), 0.1, 2.0, np.zeros(1))
    covariance = basis.covariance(positive(1, 3, len(basis.slopes) + 1) ** 8 / 1000)
    present = np.array([[1, 0, 1]], np.float32)
    noisy = random_complex(1, 3, traces, 2) * present[..., None, None]
    given = noisy, positive(*noisy.shape), covariance, positive(1, 3, 2), present, 1.5

    def of_components(results):
        return *results[:2], results[2][:, :, ::2], results[3]

    assert_fused_equals_array_form(shrink.wiener_fit, *given, compare=of_components)


@pytest.mark.parametrize("traces", [87, 88])
def test_no_axis_asks_for_more_shared_memory_than_a_block_has(monkeypatch, traces):
    asked = []
    monkeypatch.setattr(fused, "_start", lambda kernel, blocks, threads, shared, given: asked.append(shared))
    noisy, ones = torch.tensor(random_complex(1, 1, traces, 1)), torch.ones(1, 1, traces, 1)
    shrink.wiener_fit.fused_form(noisy, ones, ones + 0j, ones[:, :, 0], ones[:, :, 0, 0], 1.0)
    assert [shared <= 48 * 1024 for shared in asked] == [True] * (traces == 87)


def test_fused_mackay_update():
    given = positive(1, 2, 40), positive(1, 2, 3), positive(2, 1, 2, 40) ** 4, positive(2, 1, 2, 3)
    assert_fused_equals_array_form(shrink.mackay_update, *given)


def test_fused_scanning():
    assert_fused_equals_array_form(scan.weighted_power, random_complex(3, 4, 2, 2), positive(2, 3))
    assert_fused_equals_array_form(scan.summed_lags, random_complex(2, 4, 2, 3), positive(2, 3))
