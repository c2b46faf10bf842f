import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import seisdask as sd
from seisdask.core.region import Blocks
from seisdask.engine.tiles import Tiling
from seisdask.engine.windows import AxisWindows, origin_of
from tests.toys import Identity, noise

overlaps = st.floats(0, 0.9)
axes = st.builds(AxisWindows.fit, st.integers(1, 300), st.integers(1, 80), overlaps, st.integers(-500, 500))


@given(axes)
@example(AxisWindows.fit(1, 8, 0.25))
@example(AxisWindows.fit(5, 8, 0.25))
@example(AxisWindows.fit(9, 8, 0.0, origin=3))
def test_tapers_sum_to_one_at_every_sample(axis):
    total = np.zeros(axis.length)
    for start, taper in zip(axis.starts, axis.tapers(0, len(axis)), strict=True):
        assert taper.size == axis.size
        assert (taper > 0).all()
        total[start : start + axis.size] += taper
    np.testing.assert_allclose(total, 1, atol=1e-6)


@given(axes)
def test_neighbouring_windows_keep_at_least_half_of_the_overlap(axis):
    assert (np.diff(axis.starts) > 0).all()
    assert (axis.size - np.diff(axis.starts) >= axis.shared / 2).all()


@given(st.integers(0, 200), st.integers(2, 40), overlaps)
def test_a_crop_has_the_inner_windows_of_the_whole(first, size, overlap):
    whole, crop = AxisWindows.fit(500, size, overlap), AxisWindows.fit(200, size, overlap, origin=first)
    assert set(crop.starts[1:-1] + first) <= set(whole.starts)
    assert {s for s in whole.starts if first + size < s < first + 200 - 2 * size} <= set(crop.starts + first)


@pytest.mark.parametrize(
    ("numbers", "origin"),
    [
        ([1, 2, 3], 0),
        ([101, 102], 100),
        ([11, 13, 15], 5),
        ([12, 14], 5),
        ([9, 8], -8),
        ([1, 2, 7], 0),
        (["a", "b"], 0),
    ],
)
def test_an_axis_is_anchored_by_its_numbers(numbers, origin):
    assert origin_of(np.array(numbers), 1) == origin


@st.composite
def layouts(draw):
    ndim = draw(st.integers(1, 5))
    longest = {1: 200, 2: 40, 3: 14, 4: 7, 5: 5}[ndim]
    shape = draw(st.tuples(*[st.integers(1, longest)] * ndim))
    window = draw(st.tuples(*[st.integers(1, longest + 3)] * ndim))
    return shape, window, draw(overlaps)


@given(layouts())
@example(((1, 30, 20), (8, 8, 8), 0.25))
@example(((5, 30, 1), (8, 8, 8), 0.5))
def test_a_method_that_returns_its_input_returns_the_survey(layout):
    shape, window, overlap = layout
    data = noise(*shape)
    result = sd.denoise(data, Identity(), dt_ms=4, window=window, overlap=overlap)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, data, rtol=1e-5)


@given(st.lists(st.tuples(axes, st.integers(1, 5)), min_size=1, max_size=2))
def test_each_window_is_in_one_tile_and_chunks_know_their_tiles(drawn):
    tiling = Tiling(*map(tuple, zip(*drawn, strict=True)))
    per_tile = [math.prod(len(axis.starts) for axis in tiling.tile_axes(tile)) for tile in tiling.tiles()]
    assert sum(per_tile) == tiling.window_count
    assert [sum(sizes) for sizes in tiling.chunks] == [axis.length for axis in tiling.axes]
    blocks = Blocks(tiling.shares)
    region = blocks.region(tuple(n // 2 for n in tiling.grid))
    touching = [
        tile
        for tile in tiling.tiles()
        if all(a.start < b.stop and b.start < a.stop for a, b in zip(tiling.extent(tile), region, strict=True))
    ]
    assert tiling.touching(region) == touching


def test_tiles_do_not_grow_with_the_survey():
    small, large = (Tiling.of([AxisWindows.fit(n, 32, 0.25) for n in (side, side, 500)]) for side in (1000, 4000))
    assert small.tile_shape == large.tile_shape
