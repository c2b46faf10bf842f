import numpy as np
import pytest

import seisdask as sd
from seisdask.synthetic.measures import snr

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def events(shape, slopes):
    """Ricker wavelets with a period of 10 samples. Each has a slope along every axis, in samples a trace."""
    *axes, time = np.ogrid[tuple(map(slice, shape))]
    total = np.zeros(shape, np.float32)
    for number, slope in enumerate(slopes):
        arrival = shape[-1] * (0.4 + 0.1 * number) + sum(p * (x - x.size / 2) for p, x in zip(slope, axes, strict=True))
        square = np.minimum((0.1 * np.pi * (time - arrival)) ** 2, 30)
        total += (1 - 2 * square) * np.exp(-square)
    return total


def filled_snr(clean, live, **settings):
    result = sd.reconstruct(clean * live[..., None], "fk-fill", dt_ms=4, **settings)
    return snr(clean[~live], result[~live])


@pytest.mark.parametrize(("step", "least"), [(2, 15), (3, 9)])
def test_crossing_events_that_the_gaps_alias_are_filled(step, least):
    assert filled_snr(events((25, 200), [(3.5,), (-2,)]), np.arange(25) % step == 0) > least


def test_lines_missing_along_both_axes_are_filled_at_their_crossings_too():
    even = np.arange(11) % 2 == 0
    assert filled_snr(events((11, 11, 128), [(3, 1), (-1, -3)]), even[:, None] & even) > 9


@pytest.mark.parametrize(("above", "below"), [(12, 12), (20, 20), (12, 200)])
def test_mutes_that_hug_a_steep_event_do_not_change_its_strength(above, below):
    trace, time = np.ogrid[:21, :200]
    from_event = time - 80 - 4 * (trace - 10.5)
    clean = events((21, 200), [(4,)]) * ((from_event > -above) & (from_event < below))
    result = sd.reconstruct(clean * (trace % 2 == 0), "fk-fill", dt_ms=4)
    assert np.sum(result * clean) / np.sum(clean**2) == pytest.approx(1, abs=0.03)


def test_a_higher_max_slope_reaches_steeper_events():
    clean, live = events((13, 400), [(14,)]), np.arange(13) % 2 == 0
    assert filled_snr(clean, live, max_slope_ms=70) > max(12, filled_snr(clean, live) + 5)


@pytest.mark.parametrize(
    ("name", "gaps", "least"),
    [("gom", "every-second", 16), ("gom", "random-50", 12), ("viking", "every-second", 14), ("volve", "block", 23)],
)
def test_field_traces_are_filled_better_than_by_prediction_filters_or_pocs(field, name, gaps, least):
    case = field.with_gaps(field.recorded(name), gaps)
    assert filled_snr(case.clean, case.live) > least


def test_an_impossible_estimate_is_refused():
    with pytest.raises(sd.SeisdaskError, match="positive frequency"):
        sd.denoise(events((9, 64), [(1,)]), "fk-fill", dt_ms=4, estimates={"dominant_hz": 0})
