import numpy as np
import pytest

from seisdask.prestack.moveout_loops import correct_moveout

TIMES = np.arange(200, 1400, 2.0)
SPEEDS = 1800 + 0.5 * TIMES[None]


def moved(traces, offsets, stretch_mute=None, inverse=False, speeds=SPEEDS):
    return correct_moveout(traces, TIMES, offsets, speeds, np.zeros(len(traces), int), stretch_mute, inverse)


def arrival(offsets):
    return np.hypot(TIMES, 1000 * np.asarray(offsets)[:, None] / SPEEDS)


@pytest.mark.parametrize("hertz", [10, 90, 170])
def test_a_tone_is_read_at_the_hyperbola_without_loss(hertz):
    offsets = np.array([0.0, 35.0, -600.0, 1100.0])
    tone = np.tile(np.sin(2e-3 * np.pi * hertz * TIMES + 0.3), (4, 1))
    expected = np.sin(2e-3 * np.pi * hertz * arrival(offsets) + 0.3)
    np.testing.assert_allclose(moved(tone, offsets)[:, 8:500], expected[:, 8:500], atol=0.005)


def test_the_inverse_restores_what_was_not_muted():
    offsets = np.array([0.0, 300.0, 900.0])
    tone = np.tile(np.sin(2e-3 * np.pi * 45 * TIMES + 0.3), (3, 1))
    back = moved(moved(tone, offsets, 0.5), offsets, 0.5, inverse=True)
    np.testing.assert_allclose(back[:, 250:580], tone[:, 250:580], atol=0.005)
    assert not back[2, :150].any()


def test_the_stretch_mute_zeroes_exactly_the_stretched_samples():
    result = moved(np.ones((1, len(TIMES))), [1000.0], 0.3)[0]
    t = arrival([1000.0])[0]
    np.testing.assert_array_equal(result != 0, (t <= 1.3 * TIMES) & (t <= TIMES[-1]))


def test_mutes_stay_zero_and_bad_samples_do_not_spread():
    trace = np.where(TIMES > 700, 1.0, 0.0)[None]
    trace[0, 400] = np.nan
    result = moved(trace, [500.0])[0]
    assert np.isfinite(result).all()
    assert not result[arrival([500.0])[0] < 700].any()
    assert 1 <= np.count_nonzero(result[300:550] == 0) <= 3
