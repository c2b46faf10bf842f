"""Each test of a result: its limit, and what it found in plain words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from seisdask.qc.metrics.losses import SurveyLosses, share_lost
from seisdask.qc.metrics.seams import seams
from seisdask.qc.metrics.sites import Sites
from seisdask.qc.pair import Pair
from seisdask.qc.views import place_text

# The share of their amplitude that reflections may lose or gain in all, beyond what `_allowed` adds.
MOST_LOST = 0.10
# The same for dipping reflections, which smoothing dims first. They are tested only if they are this strong in all,
# and on average over the patches, in units of the noise in one f-k coefficient.
_MOST_LOST_BY_DIPS = 0.25
_LEAST_DIP_SNR, _LEAST_DIP_SNR_PER_PATCH = 200, 0.2
# The same for any one frequency at which reflections have at least `_IN_BAND` of their peak power.
_MOST_LOST_AT_A_FREQUENCY, _IN_BAND = 0.40, 0.02
# 8 degrees is 0.75 ms at 30 Hz. Denoisers are zero-phase, and stay under 1.
_MOST_TURN_DEGREES = 8.0
# The RMS amplitude that may be new in the result, as a share of the result's, beyond this many standard errors.
_MOST_ADDED, _ADDED_STANDARD_ERRORS = 0.1, 4.0
# Fills have no noise, so beside recorded traces that were kept as they are, they are weaker: 0.71 at an SNR of 0 dB.
_WEAKEST_FILL, _WEAKEST_FILL_BESIDE_NOISE, _STRONGEST_FILL = 0.75, 0.65, 1.4
# Where no reflections can be followed, a result is flagged if its similarity to the removed part exceeds this.
_MOST_SIMILARITY = 0.30


class Harm(Enum):
    """A verdict's headline. The first that applies is given: a shift, for one, also shows as a loss."""

    PHASE = "Reflections were shifted or changed in phase."
    RAISED = "Amplitudes were changed."
    LOST = "Signal was removed."
    ADDED = "Noise or artefacts were added."
    FILLS = "The filled traces do not match the recorded ones."
    DATA = "Recorded data was lost."


@dataclass(frozen=True)
class Finding:
    test: str  # What was tested, to go in a list.
    harm: Harm | None  # None if the test was passed.
    words: str = ""
    sites: Sites | None = None


# What each local test is called, its headline, and its sentence.
_LOCAL_TESTS = {
    "dimmed": (
        "amplitude in each patch",
        Harm.LOST,
        "Reflections were dimmed in {patches}. The worst, near {place}, lost {share}.",
    ),
    "raised": (
        "amplitude in each patch",
        Harm.RAISED,
        "Reflections grew in {patches}. The worst, near {place}, gained {size:.0%}.",
    ),
    "turned": (
        "phase and timing",
        Harm.PHASE,
        "The phase changed in {patches}: by {degrees:.0f} degrees near {place}.",
    ),
    "events": (
        "events in the removed part",
        Harm.LOST,
        "A dipping event, such as a diffraction, was removed from {patches}. It is clearest near {place}.",
    ),
    "faults": (
        "faults",
        Harm.LOST,
        "Faults or steep events were smeared. Near {place}, {share} of the step between two traces is gone.",
    ),
    "channels": (
        "channels along the grid",
        Harm.LOST,
        "A narrow feature, such as a channel, lost {share} of its contrast near {place}.",
    ),
    "added": (
        "added noise",
        Harm.ADDED,
        "The result holds energy that the input does not in {patches}. Near {place}, that is {share} of it.",
    ),
    "seams": (
        "seams",
        Harm.ADDED,
        "There is a seam: at {place}, the amplitude steps by {share}, and the input's does not.",
    ),
}


def findings_on_reflections(losses: SurveyLosses) -> Iterator[Finding]:
    yield from _amplitude(losses)
    yield from _wavelet(losses)
    yield from _dips(losses)
    energy, added, variance = losses.added
    if added - _ADDED_STANDARD_ERRORS * math.sqrt(variance) > _MOST_ADDED**2 * energy > 0:
        share = _percent(math.sqrt(added / energy))
        yield Finding(
            "added noise",
            Harm.ADDED,
            f"Noise that the input does not have makes {share} of the result's RMS amplitude.",
        )
    everywhere = {**losses.sites, "seams": seams(losses.lines, losses.patch_grid.axes)}
    for name, (test, harm, words) in _LOCAL_TESTS.items():
        sites = everywhere[name]
        if sites.count:
            values = {"size": sites.size, "share": _percent(sites.size), "degrees": math.degrees(sites.size)}
            patches = _counted(sites.count, "patch")
            yield Finding(test, harm, words.format(place=_place(losses.pair, sites), patches=patches, **values), sites)
        elif sites.at:
            yield Finding(test, None, _near_miss(losses) if name == "dimmed" else "")


def findings_on_similarity(losses: SurveyLosses, similarity: float) -> Iterator[Finding]:
    test, totals = "the likeness of the result and the removed part", losses.totals
    text = f"The mean local similarity of the result and the removed part is {similarity:.2f}."
    yield Finding(
        test, None, "No reflections could be followed from trace to trace, so an event removed whole would go unseen."
    )
    # If the input was nearly all noise, the little that is left resembles what was removed, and no signal was lost.
    if abs(similarity) > _MOST_SIMILARITY and totals["after"] > 0.1 * totals["before"]:
        yield Finding(test, Harm.LOST if similarity > 0 else Harm.ADDED, f"{text} The limit is {_MOST_SIMILARITY:.2f}.")
    else:
        yield Finding(test, None, text)


def findings_on_traces(losses: SurveyLosses) -> Iterator[Finding]:
    totals, test = losses.totals, "dead traces and NaN"
    yield Finding(test, None)
    if count := int(totals["non-finite samples"]):
        yield Finding(test, Harm.DATA, f"The result holds NaN or infinity in {_counted(count, 'recorded sample')}.")
    if count := int(totals["emptied traces"]):
        yield Finding(test, Harm.DATA, f"{_counted(count, 'live trace')} came back dead.")
    if totals["compared fills"]:
        amplitude = math.exp(totals["log amplitude of fills"] / totals["compared fills"])
        traces = _counted(int(totals["filled traces"]), "missing trace")
        weakest = _WEAKEST_FILL if totals["removed"] else _WEAKEST_FILL_BESIDE_NOISE
        words = f"{traces} filled, at {amplitude:.0%} of the amplitude of the nearest recorded ones."
        if weakest <= amplitude <= _STRONGEST_FILL:
            yield Finding("the strength of fills", None, words)
        else:
            yield Finding(
                "the strength of fills", Harm.FILLS, f"{words} From {weakest:.0%} to {_STRONGEST_FILL:.0%} would pass."
            )


def frequency_unit(pair: Pair) -> tuple[float, str]:
    """The factor from cycles a sample to the frequency that users know, and that frequency's unit."""
    return 1000 / pair.dt_ms, "Hz" if pair.dims[-1] == "time" else "cycles in 1000 depth units"


def _amplitude(losses: SurveyLosses) -> Iterator[Finding]:
    for where, sums in {"over the survey": losses.total, **losses.in_gates}.items():
        if not sums[0]:
            continue
        lost, limit = sums[1] / sums[0], _allowed(MOST_LOST, sums[0], sums[3])
        change = f"lost {_percent(lost)}" if lost > 0 else f"gained {-lost:.0%}"
        if abs(lost) > limit:
            words = f"Reflections {change} of their amplitude {where}. The limit is {limit:.0%}."
            yield Finding("amplitude", Harm.LOST if lost > 0 else Harm.RAISED, words)
        else:
            yield Finding("amplitude", None, f"Reflections keep {1 - lost:.0%} of their amplitude {where}.")
        if (degrees := abs(math.degrees(math.atan2(sums[2], sums[0] - sums[1])))) > _MOST_TURN_DEGREES:
            words = f"Reflections turned by {degrees:.0f} degrees {where}, from a shift in time or a rotation of phase."
            yield Finding("phase and timing", Harm.PHASE, words)


def _wavelet(losses: SurveyLosses) -> Iterator[Finding]:
    overall = float(share_lost(losses.total))
    signal, lost = losses.by_frequency[0], share_lost(losses.by_frequency)
    dimmed = (signal > _IN_BAND * signal.max()) & (lost > max(_MOST_LOST_AT_A_FREQUENCY, overall + MOST_LOST))
    at, (per, unit) = np.argmax(np.where(dimmed, lost, 0)), frequency_unit(losses.pair)
    if dimmed.any():
        words = f"Near {losses.patch_grid.frequencies[at] * per:.3g} {unit}, reflections lost {_percent(lost[at])}"
        yield Finding("bandwidth", Harm.LOST, f"{words}, so the wavelet has changed.")
    yield Finding("bandwidth", None)


def _dips(losses: SurveyLosses) -> Iterator[Finding]:
    overall = float(share_lost(losses.total))
    signal, lost, noise, snr = losses.dipping
    if snr > max(_LEAST_DIP_SNR, _LEAST_DIP_SNR_PER_PATCH * losses.measured_patches):
        if lost / signal > max(_allowed(_MOST_LOST_BY_DIPS, signal, noise), overall + MOST_LOST):
            yield Finding(
                "dips", Harm.LOST, f"Dipping reflections lost {_percent(lost / signal)}, so the result is too smooth."
            )
        yield Finding("dips", None)


def _allowed(limit: float, signal: float, noise: float) -> float:
    """Even a Wiener filter dims a reflection by the ratio of noise to signal power."""
    return limit + noise / signal


def _near_miss(losses: SurveyLosses) -> str:
    sites, words = losses.sites["dimmed"], f"Of {_counted(losses.measured_patches, 'patch')} with reflections, none was"
    if sites.size <= MOST_LOST:
        return f"{words} dimmed."
    return f"{words} dimmed beyond its noise. The place to check first is near {_place(losses.pair, sites)}."


def _place(pair: Pair, sites: Sites) -> str:
    return place_text(pair, {axis: index for axis, index in enumerate(sites.at) if index is not None})


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{('es' if noun.endswith('ch') else 's') * (count != 1)}"


def _percent(share: float) -> str:
    """At most 100%: a shifted or reversed event is measured as losing more than that."""
    return f"{min(share, 1):.0%}"
