from typing import ClassVar

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.stats import spearmanr

import seisdask as sd
from seisdask.synthetic import synthetic

SHAPE = (32, 32, 64)
CLEAN = synthetic(SHAPE)[0].values
WHITE = np.random.default_rng(7).standard_normal(SHAPE, np.float32)


class Blur(sd.Method):
    fills: ClassVar[bool] = True
    across: float = 1.0
    down: float = 0.0

    def apply(self, window):
        widths = (*[self.across] * (window.data.ndim - 1), self.down)
        return gaussian_filter(window.data, widths) / np.maximum(gaussian_filter(1.0 * window.live, widths), 1e-3)


BLURS = [Blur(across=across, down=down) for across in (0, 0.5, 1, 2, 5) for down in (0, 2.5)]


def noisy(kind):
    if kind == "footprint":
        return synthetic(SHAPE)[1].values
    if kind == "band-limited":
        shaped = gaussian_filter1d(WHITE, 1.2) - gaussian_filter1d(WHITE, 3)
        return CLEAN + 0.7 * shaped / shaped.std()
    if kind == "varying":
        return CLEAN + WHITE * np.linspace(0.1, 1.2, SHAPE[0], dtype=np.float32)[:, None, None]
    if kind == "spiky":
        return CLEAN + 0.3 * WHITE + 8 * np.sign(WHITE) * (np.random.default_rng(8).random(SHAPE) < 0.02)
    return CLEAN + 0.7 * WHITE


@pytest.mark.parametrize("kind", ["white", "band-limited", "varying", "spiky", "footprint"])
def test_the_score_ranks_results_as_their_true_snr_does(kind):
    data = noisy(kind).astype(np.float32)
    entries = sd.qc.compare(data, BLURS, clean=CLEAN).entries
    scores, truths = [entry.score for entry in entries], [entry.reference["SNR (dB)"] for entry in entries]
    assert spearmanr(scores, truths).statistic > 0.9
    assert truths[0] > max(truths) - 0.5
    assert scores[-1] == pytest.approx(truths[-1], abs=1.0)


def test_noise_let_through_in_one_small_hot_spot_is_paid_for():
    spot = np.s_[13:19, 13:19]

    class Leaky(Blur):
        def apply(self, window):
            result = super().apply(window)
            result[spot] = window.data[spot]
            return result

    inline, crossline, _ = np.ogrid[-15.5:16, -15.5:16, :1]
    data = CLEAN + WHITE * (0.4 + 1.2 * np.exp(-(inline**2 + crossline**2) / 30))
    for entry in sd.qc.compare(data, [Blur(), Leaky()], clean=CLEAN).entries:
        assert entry.score == pytest.approx(entry.reference["SNR (dB)"], abs=1.5)


def test_filled_traces_are_judged_on_withheld_ones():
    live = np.random.default_rng(2).random(SHAPE[:2]) > 0.5
    entries = sd.qc.compare(CLEAN + 0.2 * WHITE, BLURS, clean=CLEAN, live=live, reconstruct=True).entries
    truths = [entry.reference["SNR (dB)"] for entry in entries]
    assert spearmanr([entry.score for entry in entries], truths).statistic > 0.9


def test_the_score_ignores_the_amplitude_scale_and_agrees_with_compare():
    data = noisy("white")
    expected = sd.qc.compare(data, Blur()).entries[0].score
    for factor in (1e-6, 1e6):
        assert sd.qc.score(data * np.float32(factor), Blur()) == pytest.approx(expected, abs=0.01)


def test_removing_stripes_is_rewarded_only_where_they_count_as_noise():
    data = noisy("footprint")
    gains = [
        sd.qc.score(data, "tlsm", footprint=noise) - sd.qc.score(data, "tlsm", stripes="none", footprint=noise)
        for noise in (True, False)
    ]
    assert gains[0] > 5
    assert gains[1] < -5


def test_the_score_sees_the_engine_s_controls():
    data = noisy("white")
    assert sd.qc.score(data, Blur(), add_back=1.0) == pytest.approx(sd.qc.snr(CLEAN, data), abs=0.5)


def test_a_survey_with_nothing_live_is_refused():
    with pytest.raises(sd.SeisdaskError, match="no live traces"):
        sd.qc.score(np.zeros(SHAPE), Blur())


def test_a_sweep_has_one_entry_a_value_and_a_method_without_the_setting_runs_once():
    found = sd.qc.compare(noisy("white"), [Blur(), "tlsm"], sweep={"across": [0, 1.5]})
    assert sorted(entry.label for entry in found.entries) == ["Blur across=0", "Blur across=1.5", "tlsm"]
    assert found.entries[-1].label == "Blur across=0"
    assert len(found.plot(removed=True).axes) >= 8


def test_a_result_that_lost_signal_is_flagged():
    found = sd.qc.compare(noisy("white"), Blur(down=4))
    assert "flagged" in str(found)
    assert "flagged for damage" in str(found)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sweep": {"rank": []}}, "list of its values"),
        ({"sweep": {"rnak": [1]}}, "rank"),
        ({"sweep": {"rank": list(range(1, 100))}}, "99 runs"),
        ({"clean": CLEAN[:5]}, "clean data"),
        ({"max_hz": 60}, "dt_ms"),
    ],
)
def test_a_bad_comparison_is_explained(keywords, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        sd.qc.compare(noisy("white"), "drr", **keywords)
