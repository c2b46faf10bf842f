"""`fk` on stacks."""

from dataclasses import replace

import numpy as np
import pytest

from seisdask.methods.fk.method import Fk
from seisdask.methods.fk.whole_window import _to_frequencies
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows


@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize("shape", [(64, 96), (24, 20, 32)])
def test_a_stack_gives_what_its_windows_do_alone(shape, gaps):
    assert_stacked_equals_single(Fk(), unlike_windows(Fk(), shape, gaps=gaps))


def test_large_cubes_keep_bands_of_their_own():
    stack = unlike_windows(Fk(), (64, 83, 48))
    assert len(set(_to_frequencies(stack.data, np.ones(4))[1].counts)) > 1
    assert_stacked_equals_single(Fk(), stack)


def test_a_stack_with_four_space_axes_does_too():
    stack, shape = unlike_windows(Fk(), (24, 20, 32), gaps=0.2), (4, 4, 6, 4, 5, 32)
    assert_stacked_equals_single(Fk(), replace(stack, data=stack.data.reshape(shape), live=stack.live.reshape(shape)))


@pytest.mark.parametrize("shape", [(48, 64), (24, 24, 32)])
def test_a_stack_takes_few_calls_uploads_and_waits(shape):
    counts = counts_of(Fk(), unlike_windows(Fk(), shape, count=12, gaps=0.1))
    assert np.all(np.array([counts.calls, counts.uploads, counts.waits]) <= (110, 8, 8))
