"""Whether a result removed signal, in figures and in plain words."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from seisdask.qc.metrics.blocks import BlockPlace, measure_blocks
from seisdask.qc.metrics.losses import MOST_LOST_IN_A_PATCH, Similarity, SurveyLosses, share_lost
from seisdask.qc.metrics.patches import PatchLosses
from seisdask.qc.pages.provenance import steps_between
from seisdask.qc.pair import Block, Pair, SurveyOrPath
from seisdask.qc.views import place_text

# The share of their amplitude that reflections may lose before a result is flagged. See also `allowed_loss`.
MOST_LOST = 0.10
# The same for dipping reflections, which smoothing dims first. They are tested only if they are this strong in all,
# and on average over the patches, in units of the noise in one f-k coefficient.
MOST_LOST_BY_DIPS = 0.35
_LEAST_DIP_SNR, _LEAST_DIP_SNR_PER_PATCH = 200, 0.2
# The same for any one frequency at which reflections have at least `_IN_BAND` of their peak power.
MOST_LOST_AT_A_FREQUENCY = 0.40
_IN_BAND = 0.02
# Where no reflections can be followed, a result is flagged if its similarity to the removed part exceeds this.
MOST_SIMILARITY = 0.30
WEAK_TEST = "the test is weak on this survey"


@dataclass(frozen=True)
class Leakage:
    """How much signal a result lost. Shares are of amplitude, and NaN where no reflections were found."""

    flagged: bool
    """Whether the result was found to have lost signal."""
    lost: float
    """The share that reflections lost over the whole survey. It is negative if they grew."""
    worst: float
    """The share that they lost in the worst patch."""
    similarity: float
    """The mean local similarity of the result and the removed part, from -1 to 1. Near 0 is good."""
    verdict: str
    """One sentence."""
    findings: tuple[str, ...]
    """The reasons, a sentence each."""

    def __str__(self) -> str:
        return "\n".join([self.verdict, *(f"- {finding}" for finding in self.findings)])


def leakage(before: SurveyOrPath, after: SurveyOrPath, *, dt_ms: float | None = None) -> Leakage:
    """Measure, without clean data, how much signal a result lost. Surveys are read a block at a time.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> _, survey = synthetic((32, 32, 64), noise=0.1, footprint=0)
    >>> found = sd.qc.leakage(survey, 0.7 * survey)
    >>> found.verdict, round(found.lost, 1)
    ('Signal was removed.', 0.3)
    """
    pair = Pair.of(before, after, dt_ms)
    losses = SurveyLosses(pair)
    totals: Counter[str] = Counter()

    def measure(place: BlockPlace, block: Block) -> tuple[PatchLosses, dict[str, float]]:
        sums = totals_of(block.part(place.inner), Similarity.of(place, block))
        return place.patch_grid.losses(block.before, block.removed), sums

    for place, (found, sums) in measure_blocks(pair, losses.patch_grid, measure):
        losses.add(place, found)
        totals.update(sums)
    return verdict_from(losses, totals)


def totals_of(core: Block, similarity: Similarity) -> dict[str, float]:
    """The sums over a block that `verdict_from` needs."""
    recorded, present = core.recorded.any(axis=-1), core.after.any(axis=-1)
    filled = present & ~recorded
    return {
        "before": np.square(core.before, dtype=np.float64).sum(),
        "after": similarity.weight.sum(),
        "removed": np.square(core.removed, dtype=np.float64).sum(),
        "similarity": similarity.weighted.sum(),
        "non-finite samples": core.non_finite.sum(),
        "kept samples": np.count_nonzero(similarity.weight),
        "recorded traces": recorded.sum(),
        "emptied traces": np.sum(recorded & ~present),
        "filled traces": filled.sum(),
        "filled samples": np.count_nonzero(core.after[filled]),
        "filled": np.square(core.after[filled], dtype=np.float64).sum(),
    }


def verdict_from(losses: SurveyLosses, totals: Counter[str]) -> Leakage:
    lost = float(share_lost(losses.total)) if losses.measured_patches else np.nan
    worst = losses.worst if losses.measured_patches else np.nan
    similarity = float(totals["similarity"] / totals["after"]) if totals["after"] else 0.0
    if not totals["recorded traces"]:
        return Leakage(False, lost, worst, similarity, "There is nothing to judge: the input has no live traces.", ())

    faults, remarks = (
        _findings_from_reflections(losses, lost)
        if losses.measured_patches
        else _findings_from_similarity(totals, similarity)
    )
    verdict = "Signal was removed." if faults else "No loss of signal was found."
    if lost < -allowed_loss(losses):
        verdict = "Amplitudes were changed."
    elif faults and any(step.get("method") == "ground-roll" for step in steps_between(losses.pair)):
        verdict = f"Ground roll was removed, and {WEAK_TEST}: it cannot tell ground roll from reflections."
        faults, remarks = [], ["Look at the removed part: it should show the cone of ground roll, and no hyperbolas."]
    elif not faults and not totals["removed"]:
        verdict, remarks = "Nothing was removed: the recorded samples are unchanged.", []
    elif not faults and not losses.measured_patches:
        verdict = f"No loss of signal was found, but {WEAK_TEST}."
    if count := int(totals["non-finite samples"]):
        faults.append(f"The result holds NaN or infinity in {_counted(count, 'recorded sample')}.")
    if count := int(totals["emptied traces"]):
        faults.append(f"{_counted(count, 'live trace')} came back dead.")
    if faults and verdict.startswith(("No", "Ground roll")):
        verdict = "Recorded data was lost."

    if totals["removed"]:
        share = np.sqrt(totals["removed"] / totals["before"])
        remarks.append(f"What was removed has {_percent(share)} of the input's RMS amplitude.")
    if (count := int(totals["filled traces"])) and totals["after"]:
        ratio = (totals["filled"] / totals["filled samples"]) / (totals["after"] / totals["kept samples"])
        remarks.append(
            f"{_counted(count, 'missing trace')} filled, at {np.sqrt(ratio):.0%} of the RMS amplitude that the "
            "recorded ones have in the result."
        )
    return Leakage(bool(faults), lost, worst, similarity, verdict, (*faults, *remarks))


def allowed_loss(losses: SurveyLosses) -> float:
    """`MOST_LOST`, plus the ratio of noise to signal power: even a Wiener filter dims a reflection by that much."""
    return MOST_LOST + (losses.noise / losses.total[0] if losses.measured_patches else 0.0)


def _findings_from_reflections(losses: SurveyLosses, lost: float) -> tuple[list[str], list[str]]:
    """The sentences that flag the result, and those that only inform."""
    faults: list[str] = []
    remarks: list[str] = []
    shares = {
        "over the survey": lost,
        "inside the gate": float(share_lost(losses.in_gate)) if losses.gate else np.nan,
    }
    for where, share in shares.items():
        if abs(share) > allowed_loss(losses):
            change = f"lost {_lost(share)}" if share > 0 else f"gained {-share:.0%}"
            faults.append(f"Reflections {change} of their amplitude {where}. The limit is {allowed_loss(losses):.0%}.")
        elif np.isfinite(share):
            remarks.append(f"Reflections keep {1 - share:.0%} of their amplitude {where}.")

    signal, by_frequency = losses.by_frequency[0], share_lost(losses.by_frequency)
    dimmed = (signal > _IN_BAND * signal.max()) & (by_frequency > max(MOST_LOST_AT_A_FREQUENCY, lost + MOST_LOST))
    if dimmed.any():
        at = np.argmax(np.where(dimmed, by_frequency, 0))
        per, unit = frequency_unit(losses.pair)
        faults.append(
            f"Near {losses.patch_grid.frequencies[at] * per:.3g} {unit}, reflections lost {_lost(by_frequency[at])}, "
            "so the wavelet has changed."
        )

    dips = float(share_lost(losses.dipping))
    if losses.dipping[2] > max(_LEAST_DIP_SNR, _LEAST_DIP_SNR_PER_PATCH * losses.measured_patches) and dips > max(
        MOST_LOST_BY_DIPS, lost + MOST_LOST
    ):
        faults.append(f"Dipping reflections lost {_lost(dips)}, so the result is too smooth.")

    place = place_text(losses.pair, dict(enumerate(losses.worst_at or ())))
    patches = f"{losses.measured_patches:,} patches that hold reflections"
    if losses.damaged_patches:
        faults.append(
            f"In {losses.damaged_patches:,} of the {patches}, they lost over "
            f"{MOST_LOST_IN_A_PATCH:.0%}. The worst, near {place}, lost {_lost(losses.worst)}."
        )
    elif not faults:
        remarks.append(
            f"None of the {patches} clearly lost over {MOST_LOST_IN_A_PATCH:.0%}."
            + (f" The worst, near {place}, lost about {_lost(losses.worst)}." if losses.worst > MOST_LOST else "")
        )
    return faults, remarks


def _findings_from_similarity(totals: Counter[str], similarity: float) -> tuple[list[str], list[str]]:
    remarks = ["No reflections could be followed from trace to trace, so an event removed whole would go unseen."]
    text = f"The mean local similarity of the result and the removed part is {similarity:.2f}."
    # If the input was nearly all noise, the little that is left resembles what was removed, and no signal was lost.
    if abs(similarity) > MOST_SIMILARITY and totals["after"] > 0.1 * totals["before"]:
        return [f"{text} The limit is {MOST_SIMILARITY:.2f}."], remarks
    return [], [*remarks, text]


def frequency_unit(pair: Pair) -> tuple[float, str]:
    """The factor from cycles a sample to the frequency that users know, and that frequency's unit."""
    return 1000 / pair.dt_ms, "Hz" if pair.dims[-1] == "time" else "cycles in 1000 depth units"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _lost(share: float) -> str:
    """At most 100%: a shifted or reversed event is measured as losing more than that."""
    return f"{min(share, 1):.0%}"
