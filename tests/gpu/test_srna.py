from dataclasses import replace

import numpy as np
import pytest

from seisdask.methods.srna import beta_wavelets, columns, gain, self_pacing, spikes, thresholds
from seisdask.methods.srna.method import GbwL1, GbwM, Srna, Tv
from seisdask.ops.stack import Stack
from tests.gpu.simulator import assert_fused_equals_array_form
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows


def disturbed(method, shape, count=4):
    """Every second window has gaps, and every window a spike and a glitch."""
    stack = unlike_windows(method, shape, count, gaps=0.2)
    stack.data[..., 1, 20] += 30
    stack.data[..., 3, 40:42] += 20
    stack.data[~stack.live] = 0
    return stack


@pytest.mark.parametrize("method", [Srna(), GbwM(), GbwL1(), Tv()], ids=lambda method: method.name)
@pytest.mark.parametrize("shape", [(32, 96), (6, 16, 64)])
def test_a_stack_gives_what_each_window_would_alone(method, shape):
    assert_stacked_equals_single(method, disturbed(method, shape))


def test_single_traces_are_not_each_others_neighbours():
    stack = disturbed(Srna(), (32, 96), 1)
    assert np.ptp(stack.estimates["noise"])  # So neighbours would be consulted.
    traces = Stack.of(*(replace(stack.window(0), data=trace, live=trace != 0) for trace in stack.data[0, :5]))
    assert_stacked_equals_single(Srna(), traces)


def test_traces_too_long_for_matrices_are_cleaned_alike():
    assert_stacked_equals_single(Srna(), disturbed(Srna(), (6, 1300), 2))


@pytest.mark.parametrize("count", [2, 12])
def test_the_hosts_work_does_not_grow_with_the_stack(count):
    counts = counts_of(Srna(), disturbed(Srna(), (6, 16, 64), count))
    assert counts.calls < 400
    assert counts.waits <= 10
    assert counts.uploads <= 5
    assert counts.bytes_to_host < 200


def _steps():
    rng = np.random.default_rng(0)
    y, other, near = rng.standard_normal((3, 50, 4), np.float32)
    y[[0, 9, 11, 30, 31], [0, 1, 1, 2, 2]] = 40, -30, 35, 25, 25
    live = np.ones(y.shape, bool)
    live[:5, 1] = live[20:27, 1] = live[44:, 2] = live[:, 3] = False
    y *= live
    heights, limits, rows = y + 0.1 * other, np.full(4, 5, np.float32), y.T.copy()
    coefficients, edges = rng.standard_normal((12, 2, 4), np.float32), (0, 3, 12)
    return [
        (spikes.without_huge_spikes, np.where(np.abs(rows) > 28, 1e6, rows)),
        (spikes.outlying, heights, live),
        (spikes.less_largest_spikes, y, heights, live, limits, 8 * np.abs(near)),
        (spikes.glitch_edges, y, heights, live, limits),
        (spikes.local_amplitude, y),
        (spikes.nearby_peak, np.abs(y)),
        (gain.cell_levels, rows, live.T.copy()),
        (columns.mirror_padded, rows, live.T.copy()),
        (columns.at_unit_rms, y * np.float32([1, 1e-25, 1e25, 1])),
        (columns.as_rows, y, np.float32([1, 2, 3, 4])),
        (thresholds.most_noise_power, rows[None], live.T.copy()[None], np.float32([1, 2, 3, 4])),
        (self_pacing.weights, y, np.abs(other), 1.5),
        (self_pacing.weighted_fit, y, live, near, np.abs(other), 1.5, other, 2.0),
        (self_pacing.weighted_fit, y, live, near, None, 1.5, other, 2.0),
        (beta_wavelets.shrunk, coefficients, (0,) * 3 + (1,) * 9, np.abs(other[:2]), 0.5),
        (beta_wavelets.shrunk, coefficients, (0,) * 3 + (1,) * 9, np.abs(other[:2]), 0.8),
        (beta_wavelets.power_sums, coefficients, edges, live),
    ]


@pytest.mark.parametrize("case", _steps(), ids=lambda case: case[0].array_form.__name__)
def test_each_fused_step_equals_its_array_form(case):
    assert_fused_equals_array_form(*case)
