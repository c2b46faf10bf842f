"""The QC report: one page that shows a client what was done to their survey, and what it removed."""

import os
from typing import Any

from numpy.typing import ArrayLike

from seisdask.core.errors import SeisdaskError
from seisdask.engine.options import Options
from seisdask.qc.description import geometry
from seisdask.qc.display import Display, DisplayLike
from seisdask.qc.figures import charts
from seisdask.qc.figures.frequency import spectra_of
from seisdask.qc.figures.plots import balanced_pictures
from seisdask.qc.metrics.losses import MOST_LOST_IN_A_PATCH
from seisdask.qc.metrics.verdict import WEAK_TEST, Leakage, allowed_loss, verdict_from
from seisdask.qc.pages import provenance
from seisdask.qc.pages.page import render, require_free, write_page
from seisdask.qc.pages.report_data import ReportData
from seisdask.qc.pages.viewer import Scale, plan_frames, viewer_of
from seisdask.qc.pair import Pair, SurveyOrPath
from seisdask.qc.pictures import NAMES
from seisdask.qc.views import Direction, View

_MOST_CARDS = 400

Edge = float | str | os.PathLike[str] | ArrayLike | None


def report(
    before: SurveyOrPath,
    after: SurveyOrPath,
    path: str | os.PathLike[str],
    *,
    gate_top: Edge = None,
    gate_base: Edge = None,
    client: str = "",
    project: str = "",
    comment: str = "",
    display: DisplayLike = None,
    overwrite: bool = False,
    dt_ms: float | None = None,
    progress: bool = True,
) -> Leakage:
    """Write a QC report as one HTML file that opens offline, and return its verdict.

    Both surveys are read a block at a time. Save a lazy result first, or parts of it are computed more than once.

    Parameters
    ----------
    before, after
        Surveys, arrays or paths. `after` may be a crop of `before`.
    gate_top, gate_base
        Measure amplitudes between these times in ms, or horizons. By default, in the gate that was processed.
    client, project, comment
        Plain text for the top of the page.
    display
        A `Display`, or a dictionary of its controls.
    overwrite
        Replace a report that exists.
    dt_ms
        The sample interval of bare arrays.
    progress
        Show a bar on a terminal or in a notebook.
    """
    require_free(path, overwrite)
    pair, shown = Pair.of(before, after, dt_ms), Display.of(display)
    steps = provenance.steps_between(pair)
    asked = gate_top is not None or gate_base is not None
    edges: dict[str, Any] = {"gate_top": gate_top, "gate_base": gate_base}
    options, gate_note = (Options(**edges), "") if asked else provenance.recorded_gate(pair, steps)
    try:
        gate = provenance.gate_of(pair, options) if options else None
    except SeisdaskError:
        if asked:
            raise
        options, gate = None, None
        gate_note = "The gate could not be placed on this survey, so amplitudes are measured over whole traces."

    frames = plan_frames(pair)
    found = ReportData(pair, [view for views in frames.values() for view in views], gate, progress)
    verdict = verdict_from(found.losses, found.totals)
    if options and not asked and len(steps) == 1:
        changed = int(found.totals["changed outside the gate"])
        gate_note = (
            f"Outside the gate, {f'{changed:,} samples differ from' if changed else 'every sample equals'} the input."
        )

    page = render(
        "report.html",
        verdict=verdict,
        about={name: text for name, text in (("Client", client), ("Project", project), ("Comment", comment)) if text},
        unsure=WEAK_TEST in verdict.verdict or not found.losses.measured_patches,
        names={"Before": provenance.name_of(pair.before), "After": provenance.name_of(pair.after)},
        cropped=pair.cropped,
        geometry=geometry(pair.after),
        steps=[(provenance.step_title(step), provenance.step_tables(step)) for step in steps],
        gate=provenance.gate_text(options, " ms" * (pair.dims[-1] == "time")) if options else "",
        gate_note=gate_note,
        limits={"overall": f"{allowed_loss(found.losses):.0%}", "patch": f"{MOST_LOST_IN_A_PATCH:.0%}"},
        patch=" x ".join(str(n) for n in found.losses.patch_grid.size if n > 1),
        cards=provenance.header_cards(pair.after)[:_MOST_CARDS],
        figures=_figures(found),
        **_viewers(found, frames, shown),
    )
    write_page(path, page, overwrite)
    return verdict


def _figures(found: ReportData) -> dict[str, Any]:
    figures = {"spectra": spectra_of(found.pair, list(NAMES)), "amplitude": charts.amplitude_curves(found)}
    if found.maps:
        figures["leakage"] = charts.leakage_maps(found)
    if found.maps and found.has_map:
        figures["rms"] = charts.rms_maps(found)
    if charts.needs_footprint_maps(found):
        figures["footprint"] = charts.footprint_maps(found)
    if charts.needs_fold_maps(found):
        figures["fold"] = charts.fold_maps(found)
    return figures


def _viewers(found: ReportData, frames: dict[Direction, list[View]], display: Display) -> dict[str, Any]:
    pair, sums = found.pair, iter(found.cuts)
    cuts = {
        each: [(view, display.balanced(next(sums).pictures(), view.row_ms(pair))) for view in views]
        for each, views in frames.items()
    }
    everything = [pictures for own in cuts.values() for _, pictures in own]
    scale = Scale(display, display.clip(each["Before"] for each in everything), display.gain(everything))

    worst: dict[Direction, View] = {}
    if found.losses.damaged_patches and (point := found.losses.worst_at):
        # No slice through it: that would mean reading the whole survey again.
        sections = [each for each in frames if each.down == len(point) - 1]
        worst = {each: each.through(pair, point) for each in sections if each.step is not None or each.close_up}
    for (each, view), pictures in zip(worst.items(), balanced_pictures(pair, [*worst.values()], display), strict=True):
        if view not in frames[each]:
            cuts[each].append((view, pictures))
    viewers = [viewer_of(pair, each.title, own, scale, worst.get(each)) for each, own in cuts.items()]
    return {"viewers": viewers, "clip": f"{float(f'{scale.clip:.3g}'):g}", "scale": scale}
