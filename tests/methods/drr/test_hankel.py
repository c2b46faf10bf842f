import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisdask.core.method import Window
from seisdask.methods.drr.hankel import BlockHankel, CompiledHankel, column_shape, ritz_pairs
from seisdask.methods.drr.rank_reduction import RankReduction, noise_singular_values
from seisdask.methods.drr.recorded import Recorded
from seisdask.noise.floor import noise_spectrum
from seisdask.ops.arrays import namespace, to_numpy
from seisdask.ops.stack import Stack
from tests.twins import drr as twin

SHAPES = [(9,), (70,), (8, 11), (3, 66), (5, 4, 6), (4, 5, 3, 4)]


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def dense(slices):
    return slices.reshape(len(slices), -1)[:, twin.hankel_index(slices.shape[1:])].astype(np.complex128)


def last(slices):
    return np.moveaxis(slices, 0, -1)


def unit(size):
    return noise((size,), 1) / np.linalg.norm(noise((size,), 1))


def waves(shape, count, seed=0):
    rng = np.random.default_rng(seed)
    phases = np.tensordot(rng.uniform(-np.pi, np.pi, (count, len(shape))), np.indices(shape), 1)
    return np.exp(1j * phases).sum(axis=0).astype(np.complex64)


def truncation(rank):
    """Keeps this many values whole, or with no rank those above the floor."""

    def weigh(values, floors):
        xp = namespace(values)
        return xp.astype(values > (floors if rank is None else values[rank, :]), xp.float32)

    return RankReduction(rank, weigh)


def reduce_rank(reduction, slices, again=False, floor=0.0):
    """For the slices of one window."""
    held = np.ones((1, slices.shape[-1]), bool)
    reduced, signal = reduction.reduced(slices[..., None, :], held, floor * held, held & ~np.array(again), held & again)
    return to_numpy(reduced)[..., 0, :], signal[0]


@given(st.lists(st.integers(1, 7), min_size=1, max_size=4) | st.sampled_from(SHAPES))
def test_products_match_the_explicit_matrix(shape):
    slices = noise((2, *shape))
    explicit, matrices = dense(slices), BlockHankel(last(slices))
    left, right = noise((2, explicit.shape[1]), 1), noise((2, explicit.shape[2]), 2)
    np.testing.assert_allclose(matrices.times(right), np.einsum("sij,sj->si", explicit, right), atol=1e-4)
    expected = np.einsum("sij,si->sj", explicit.conj(), left)
    np.testing.assert_allclose(matrices.adjoint_times(left), expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_rank_reduction_matches_the_twin(shape, to_backend):
    slices = np.stack([waves(shape, 2, seed) + 0.1 * noise(shape, seed) for seed in range(3)])
    reduction, expected = truncation(2), np.array([twin.reduce_slice(s, 2, None) for s in slices])
    for again in (False, [True, False, True], True):  # Which slices start from their last vectors.
        reduced, _ = reduce_rank(reduction, to_backend(last(slices)), again)
        np.testing.assert_allclose(reduced, last(expected), atol=2e-4)


@pytest.mark.parametrize("form", [BlockHankel, CompiledHankel])
def test_leading_singular_values_match_a_full_svd(form):
    slices = noise((3, 16, 16))
    values, _ = form(last(slices)).ritz_pairs(unit(64), np.zeros(3, np.float32), rank=14)
    np.testing.assert_allclose(values[:5].T, np.linalg.svd(dense(slices))[1][:, :5], rtol=1e-3)


def test_each_slice_is_solved_as_deep_as_its_rank_needs_and_keeps_its_place(to_backend):
    counts = [14, 0, 5, 1] * 5
    slices = last(np.stack([waves((24, 24), count, count) for count in counts]))
    values, _ = ritz_pairs(*map(to_backend, (slices, unit(144), np.full(20, 0.5, np.float32))), 0)
    assert list(np.sum(to_numpy(values) > 0.5, axis=0)) == counts
    reduced, signal = reduce_rank(truncation(None), to_backend(slices), floor=0.5)
    assert list(signal) == [count > 0 for count in counts]
    np.testing.assert_allclose(reduced, slices, atol=2e-3)


@given(st.lists(st.integers(2, 7), min_size=1, max_size=4) | st.sampled_from(SHAPES), st.sampled_from([1, 16, 19]))
def test_the_compiled_form_equals_the_array_form(shape, count):
    slices = last(np.stack([waves(shape, k % 4, k) + 0.1 * noise(shape, k) for k in range(count)]))
    columns = np.prod(column_shape(shape))
    floors, found = np.full(count, 0.6 * columns**0.5, np.float32), []
    for form in (BlockHankel, CompiledHankel):
        values, vectors = form(slices).ritz_pairs(unit(columns), floors, rank=0)
        first = form(slices).averaged_projection(vectors, (values**2 / (values**2 + 4)).copy())
        moved = form(slices + 0.05 * noise(slices.shape))
        later, vectors = moved.refined(vectors)
        found.append((values, first, later, moved.averaged_projection(vectors, (later**2 / (later**2 + 4)).copy())))
    for plain, compiled in zip(*found, strict=True):
        np.testing.assert_allclose(compiled, plain, atol=2e-3 * np.abs(plain).max())


def test_refining_follows_matrices_that_change():
    before, after = (last(np.stack([waves((12, 12), 3) + 0.3 * noise((12, 12), seed)])) for seed in (0, 1))
    reduce_rank(reduction := truncation(3), before)
    reduced, _ = reduce_rank(reduction, after, again=True)
    np.testing.assert_allclose(reduced[..., 0], twin.reduce_slice(after[..., 0], 3, None), atol=0.02)


@pytest.mark.parametrize("samples", [40, 600])
def test_an_estimate_fills_the_gaps_and_the_recorded_samples_go_back(to_backend, samples):
    rng, padded = np.random.default_rng(0), samples + 20
    live = np.arange(samples) >= rng.integers(0, samples // 2, (4, 3, 1))
    data, estimate = rng.standard_normal(live.shape, np.float32) * live, noise((4, 3, padded // 2 + 1))
    window, bins = Window(data=to_backend(data), live=to_backend(live), dt_ms=4.0), np.arange(padded // 2 + 1)
    recorded, kept = Recorded(Stack.of(window, window), padded, bins), bins[2:-1]
    recorded.keep(np.isin(bins, kept) & (second := np.array([False, True]))[:, None])
    estimate[..., [0, 1, -1]] = 0
    traces = np.fft.irfft(estimate, padded, norm="ortho")[..., :samples]
    expected = np.fft.rfft(np.where(live, data, traces), padded, norm="ortho")[..., kept]
    given = to_backend(estimate[..., None, kept])
    np.testing.assert_allclose(to_numpy(recorded.to_windows(given, second))[0], traces, atol=1e-4)
    np.testing.assert_allclose(to_numpy(recorded.filled_from(given))[..., 0, :], expected, atol=1e-4)


@pytest.mark.parametrize("space", [(40,), (16, 16), (6, 6, 6)])
def test_the_noise_singular_value_is_that_of_real_noise(space):
    data = np.random.default_rng(0).standard_normal((*space, 64), np.float32)
    slices = np.moveaxis(np.fft.rfft(data, 96, norm="ortho"), -1, 0)
    largest = np.linalg.svd(dense(slices), compute_uv=False)[:, 0]
    assert noise_singular_values(noise_spectrum(data), data.shape, 96).mean() == pytest.approx(largest.mean(), rel=0.06)
