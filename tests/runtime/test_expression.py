"""Regions of a Dask array, computed from no more than they need."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seisdask.core.region import shape_of
from seisdask.io.headers.source import Source
from seisdask.io.read.lazy import lazy_array
from seisdask.runtime.expression import Expression
from tests.toys import noise

DATA = noise(9, 8, 7)


class Held:
    source = Source()

    def reader(self, region):
        return DATA[region].copy


def opened():
    return lazy_array(Held(), ((2, 2, 2, 3), (8,), (7,)))


EXACT = {
    "scaled": lambda x: 2 * x - 1,
    "steps": lambda x: x[::2, ::-3, 1:],
    "sparse": lambda x: x[::4],
    "one line": lambda x: x[None, :, -1],
    "turned": lambda x: x.transpose(1, 2, 0),
    "rechunked": lambda x: x + (x.rechunk((4, 3, 7)) if isinstance(x, da.Array) else x),
    "gained": lambda x: (x * np.arange(x.shape[-1])).astype(np.float32),
    "clipped": lambda x: np.where(x > 0, np.tanh(x), np.clip(x, -0.5, 0)),
    "joined": lambda x: np.concatenate([x, -x]),
}
OTHERS = {"summed": lambda x: np.cumsum(x, axis=0), "picked": lambda x: x[[0, -1, 0]]}


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*EXACT, *OTHERS]), min_size=1, max_size=4), st.data())
def test_any_region_of_any_expression_equals_numpys(names, data):
    lazy, expected = opened(), DATA
    for name in names:
        step = {**EXACT, **OTHERS}[name]
        if min(expected.shape) > 1 and expected.ndim == 3:
            lazy, expected = step(lazy), step(expected)
    starts = [data.draw(st.integers(0, n - 1)) for n in expected.shape]
    region = tuple(slice(a, data.draw(st.integers(a + 1, n))) for a, n in zip(starts, expected.shape, strict=True))
    found = Expression(lazy).reader({opened().name: Held().reader}, region)()
    np.testing.assert_allclose(found, expected[region], atol=1e-5)


@pytest.mark.parametrize("name", EXACT)
def test_one_sample_of_an_exact_expression_reads_one_sample(name):
    expression = Expression(EXACT[name](opened()))
    (reads,) = expression.needs([(slice(0, 1), slice(1, 2), slice(2, 3))]).values()
    assert expression.is_exact
    assert set(map(shape_of, reads)) == {(1, 1, 1)}


def test_a_function_of_the_users_own_gets_whole_chunks():
    expression = Expression(opened().map_blocks(lambda block: block - block.mean()))
    found = expression.reader({opened().name: Held().reader}, (slice(2, 3), slice(1, 2), slice(0, 7)))()
    np.testing.assert_allclose(found, DATA[2:3, 1:2] - DATA[2:4].mean(), atol=1e-6)
