import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, uniform_filter1d
from scipy.signal import hilbert

from seisdask import qc
from tests.qc import damage

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def band_limited(shape, seed, across=0.0):
    values = np.random.default_rng(seed).standard_normal(shape)
    values = np.gradient(gaussian_filter(values, (*[across] * (len(shape) - 1), 1.3)), axis=-1)
    return values / values.std()


LINE, CUBE = band_limited((96, 160), 0, across=12), band_limited((48, 48, 64), 1, across=12)
TRACE, SAMPLE = np.ogrid[:96, :160]
FAULTED = np.where(TRACE < 40, LINE, np.roll(LINE, 4, -1))
DIPPING = np.sinc((SAMPLE - 1.5 * TRACE) / 3) * np.exp(-(((SAMPLE - 1.5 * TRACE) / 6) ** 2) - ((TRACE - 60) / 20) ** 4)
CHANNEL = np.zeros_like(CUBE)
CHANNEL[:, 20:22, 28:33] = [-1, 0.5, 2, 0.5, -1]

# By kind: the signal, the result, and words of the verdict. Traces and lines are numbered from 1.
DAMAGE = {
    "fault": (FAULTED, uniform_filter1d(FAULTED, 7, 0), r"smeared\. Near trace 4[01], "),
    "block": (
        LINE,
        LINE * np.where((TRACE > 50) & (SAMPLE < 50), 0.65, 1),
        r"dimmed .* near trace [6-9]\d, .* lost 3\d%",
    ),
    "event": (LINE + 2 * DIPPING, LINE, r"dipping event.* near trace [56]\d, "),
    "channel": (CUBE + CHANNEL, CUBE + 0.6 * CHANNEL, r"channel, lost [34]\d% .* crossline 2[12], 1[12]\d ms"),
    "added noise": (LINE, LINE + 0.5 * band_limited(LINE.shape, 5), r"^Noise or artefacts(?s:.*) makes 4\d% of"),
    "diverged": (LINE, LINE + 1e9 * band_limited(LINE.shape, 5) * (TRACE > 80), r"does not in \d+ patches"),
    "phase": (LINE, (hilbert(LINE) * np.exp(0.35j)).real, r"turned by (19|20|21) degrees"),
    "seam": (LINE, LINE * np.where(TRACE < 64, 1, 0.78), r"seam: at trace 6[3-6], the amplitude steps by 2\d%"),
    "seam in time": (LINE, LINE * np.where(SAMPLE // 4 == 25, 0.6, 1), r"seam: at 40[48] ms"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_named_and_placed_and_the_same_result_without_it_passes(kind):
    signal, result, words = DAMAGE[kind]
    before = signal + 0.15 * band_limited(signal.shape, 9)
    found = qc.leakage(before, result)
    assert found.flagged
    assert re.search(words, str(found)), found
    assert not qc.leakage(before, signal).flagged


@pytest.mark.parametrize(("gain", "flagged"), [(0.6, True), (1.0, False), (1.6, True)])
def test_fills_are_held_to_their_neighbours(gain, flagged):
    live = TRACE % 3 > 0
    found = qc.leakage((LINE + 0.2 * band_limited(LINE.shape, 9)) * live, LINE * np.where(live, 1, gain))
    assert found.flagged == flagged
    assert f"32 missing traces filled, at {gain:.0%} of" in str(found)


@pytest.mark.parametrize("signal", [LINE, CUBE], ids=["line", "cube"])
def test_removing_noise_that_neighbours_share_is_no_loss(signal):
    found = qc.leakage(signal + 0.7 * band_limited(signal.shape, 9, across=1), signal)
    assert not found.flagged, found
    assert found.findings[-1].startswith("Tests passed: amplitude; ")


def test_the_verdict_holds_on_a_survey_that_its_limits_were_not_set_on(field):
    case = field.as_case(field.whole("volve")[damage.HELD_OUT["volve"]], 0.004)
    missed = [
        kind for kind, snr_db, *pair in damage.damaged(field, case) if snr_db != 5 and not qc.leakage(*pair).flagged
    ]
    assert missed in ([], ["diffraction lost"])
    assert not [kind for kind, *pair in damage.good(field, case) if qc.leakage(*pair).flagged]
