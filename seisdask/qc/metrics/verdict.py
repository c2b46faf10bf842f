"""Whether a result was damaged, in figures and in plain words."""

import math
from dataclasses import dataclass

import numpy as np

from seisdask.qc.metrics import findings
from seisdask.qc.metrics.blocks import measure_blocks
from seisdask.qc.metrics.findings import Finding, Harm
from seisdask.qc.metrics.losses import SurveyLosses, share_lost
from seisdask.qc.pages.gates import Gates
from seisdask.qc.pages.provenance import steps_between
from seisdask.qc.pair import Pair, SurveyOrPath

_FEWEST_PATCHES = 5  # With reflections. Fewer, as where half of the traces are missing, say little of the rest.
WEAK_TEST = "the test is weak on this survey"


@dataclass(frozen=True)
class Leakage:
    """How much signal a result lost. Shares are of amplitude, and NaN where no reflections were found."""

    flagged: bool
    """Whether the result was found to be damaged."""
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
    """Measure, without clean data, whether a result lost signal or was damaged. Surveys are read a block at a time.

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
    losses = SurveyLosses(pair, Gates.recorded(pair).each)
    for place, part in measure_blocks(pair, losses.patch_grid, losses.measure_at):
        losses.add(place, part)
    return verdict_from(losses)[0]


def verdict_from(losses: SurveyLosses) -> tuple[Leakage, tuple[int | None, ...] | None]:
    """The verdict, and the indices of the worst damage if it has a place."""
    totals, measured = losses.totals, losses.measured_patches
    lost = float(share_lost(losses.total)) if measured else np.nan
    worst = losses.sites["dimmed"].size
    similarity = float(totals["similarity"] / totals["after"]) if totals["after"] else 0.0
    if not totals["recorded traces"]:
        return Leakage(
            False, lost, worst, similarity, "There is nothing to judge: the input has no live traces.", ()
        ), None

    sure = measured >= min(_FEWEST_PATCHES, math.prod(losses.patch_grid.counts) / 4)
    found: list[Finding] = []
    verdict = "Nothing was removed: the recorded samples are unchanged."
    if totals["removed"]:
        found += (
            findings.findings_on_reflections(losses)
            if measured
            else findings.findings_on_similarity(losses, similarity)
        )
        verdict = "No loss of signal was found." if sure else f"No loss of signal was found, but {WEAK_TEST}."
    if any(each.harm for each in found) and any(
        step.get("method") == "ground-roll" for step in steps_between(losses.pair)
    ):
        verdict = f"Ground roll was removed, and {WEAK_TEST}: it cannot tell ground roll from reflections."
        found = [
            Finding("", None, "Look at the removed part: it should show the cone of ground roll, and no hyperbolas.")
        ]
    found += findings.findings_on_traces(losses)

    faults = [each for harm in Harm for each in found if each.harm is harm]
    words = [each.words for each in (*faults, *(each for each in found if not each.harm)) if each.words]
    if totals["removed"]:
        share = np.sqrt(totals["removed"] / totals["before"])
        words.append(
            f"What was removed has {f'{share:.0%}' if share >= 0.01 else 'under 1%'} of the input's RMS amplitude."
        )
    failed = {"", *(each.test for each in faults)}
    if passed := [*dict.fromkeys(each.test for each in found if each.test not in failed)]:
        words.append(f"Tests passed: {'; '.join(passed)}.")
    verdict = next((each.harm.value for each in faults if each.harm), verdict)
    place = next((each.sites.at for each in faults if each.sites), None)
    return Leakage(bool(faults), lost, worst, similarity, verdict, tuple(words)), place
