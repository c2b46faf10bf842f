"""`tlsm` on stacks."""

from dataclasses import replace

import numpy as np
import pytest

from seisdask.methods.tlsm.eigenvectors import leading_eigenvectors
from seisdask.methods.tlsm.method import Tlsm, UtvLrta
from tests.gpu.simulator import assert_fused_equals_array_form
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows

PATTERNS = {
    "regular": [{"azimuth_deg": 30, "period_bins": 5, "kinds": ["gain", "delay", "added"]}],
    "irregular": [{"lines": lines, "kinds": ["gain", "delay"]} for lines in ("inline", "crossline", "trace")],
}


def stack_of(shape, count=4, gaps=0.0, **estimates):
    return replace(unlike_windows(Tlsm(stripes="none"), shape, count, gaps), estimates=estimates)


@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize(
    ("method", "shape", "estimates"),
    [
        (Tlsm(), (32, 40, 48), {"stripes": "inline"}),
        (Tlsm(), (32, 24, 48), {"stripes": "both", **PATTERNS}),
        (UtvLrta(), (24, 32, 48), {"stripes": "crossline"}),
        (Tlsm(), (64, 96), {"stripes": "other", **PATTERNS}),
        (Tlsm(), (24, 24, 32), {}),
    ],
)
def test_a_stack_gives_what_its_windows_do_alone(method, shape, estimates, gaps):
    assert_stacked_equals_single(method, stack_of(shape, gaps=gaps, **estimates))


def test_windows_with_ragged_edges_keep_their_own_tapers():
    stack = stack_of((40, 36, 32), stripes="other", **PATTERNS)
    inline, crossline = np.ogrid[:40, :36]
    traces = np.broadcast_arrays(inline >= 0, inline + crossline > 20, inline > 9, (inline < 30) | (crossline < 20))
    live = stack.live & np.stack(traces)[..., None]
    assert_stacked_equals_single(Tlsm(), replace(stack.with_live(live), data=stack.data * live))


@pytest.mark.parametrize(
    ("shape", "estimates", "most"),
    [
        ((24, 24, 32), {"stripes": "inline"}, (1100, 35, 30)),
        ((24, 24, 32), {"stripes": "other", **PATTERNS}, (1500, 40, 35)),
        ((48, 64), {"stripes": "none"}, (150, 15, 8)),
    ],
)
def test_a_stack_takes_few_calls_uploads_and_waits(shape, estimates, most):
    counts = counts_of(Tlsm(), stack_of(shape, count=12, gaps=0.1, **estimates))
    assert np.all(np.array([counts.calls, counts.uploads, counts.waits]) <= most)


def test_the_fused_eigenvectors_span_what_the_librarys_do():
    slices = np.random.default_rng(0).standard_normal((5, 9, 12), np.float32).view(np.complex64)
    slices[1] = np.eye(9, 6) * [3, 3, 3, 1, 0, 0]  # Equal singular values, with nothing to reflect.
    slices[2] = np.linalg.qr(slices[2])[0] * [5, 5, 0.1, 5, 0.1, 0.1] @ np.linalg.qr(slices[0, :6])[0]
    slices[4] = 0
    thresholds = np.array([[15], [2], [1], [80], [1e-20]], np.float32)

    def projections(vectors):
        """Onto all the vectors, and onto the first of the one slice whose singular values differ."""
        return vectors @ vectors.conj().mT, np.outer(vectors[0, :, 0], vectors[0, :, 0].conj())

    assert_fused_equals_array_form(leading_eigenvectors, slices, thresholds, compare=projections)
