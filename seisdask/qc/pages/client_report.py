"""The QC report: one page that shows a client what was done to their survey, and what it removed."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seisdask.core.errors import SeisdaskError
from seisdask.engine.options import Options
from seisdask.qc.description import geometry
from seisdask.qc.display import Display, DisplayLike
from seisdask.qc.figures import charts, frequency, interpretation, wavenumbers
from seisdask.qc.figures.plots import balanced_pictures, strongest_sample
from seisdask.qc.metrics.verdict import WEAK_TEST, Leakage, verdict_from
from seisdask.qc.pages import provenance
from seisdask.qc.pages.gates import Gates, edge_text, gate_of
from seisdask.qc.pages.page import render, require_free, write_page
from seisdask.qc.pages.report_data import ReportData
from seisdask.qc.pages.viewer import Scale, plan_frames, viewer_of
from seisdask.qc.pair import Pair, SurveyOrPath
from seisdask.qc.pictures import NAMES
from seisdask.qc.views import Direction, View, directions, middle_of

_MOST_CARDS = 400

Edge = float | str | os.PathLike[str] | ArrayLike | None


def report(
    before: SurveyOrPath,
    after: SurveyOrPath,
    path: str | os.PathLike[str],
    *,
    gate_top: Edge = None,
    gate_base: Edge = None,
    horizon: Edge = None,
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
    horizon
        Extract amplitudes and coherence at this time in ms, or along this horizon. By default, in the middle of the
        gate, or at a strong reflection.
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
    edges: dict[str, Any] = {"gate_top": gate_top, "gate_base": gate_base}
    asked = gate_top is not None or gate_base is not None
    gates = Gates.given(pair, Options(**edges)) if asked else Gates.recorded(pair)
    times, horizon_text = _horizon(pair, horizon, gates)

    frames = plan_frames(pair)
    found = ReportData(pair, [view for views in frames.values() for view in views], gates, times, progress)
    verdict, worst_at = verdict_from(found.losses)
    gate_note = gates.note
    if gates.hold_all_changes:
        changed = (
            f"{found.changed_outside_gates:,} samples differ from"
            if found.changed_outside_gates
            else "every sample equals"
        )
        gate_note = f"Outside the gate{'s' * (len(gates.each) > 1)}, {changed} the input."

    page = render(
        "report.html",
        verdict=verdict,
        about={name: text for name, text in (("Client", client), ("Project", project), ("Comment", comment)) if text},
        unsure=WEAK_TEST in verdict.verdict or not found.losses.measured_patches,
        names={"Before": provenance.name_of(pair.before), "After": provenance.name_of(pair.after)},
        cropped=pair.cropped,
        geometry=geometry(pair.after),
        steps=[(provenance.step_title(step), provenance.step_tables(step)) for step in steps],
        gates=gates.texts,
        gate_note=gate_note,
        horizon=horizon_text,
        patch=" x ".join(str(n) for n in found.losses.patch_grid.size if n > 1),
        cards=provenance.header_cards(pair.after)[:_MOST_CARDS],
        **_figures(found, shown),
        **_viewers(found, frames, shown, worst_at),
    )
    write_page(path, page, overwrite)
    return verdict


def _horizon(pair: Pair, given: Edge, gates: Gates) -> tuple[np.ndarray | float, str]:
    """The times at which amplitudes and coherence are extracted, and words for them."""
    if given is not None:
        try:
            options = Options(gate_top=given)  # type: ignore[arg-type]
            return gate_of(pair, options)[0], edge_text(options.gate_top, 0, pair)
        except SeisdaskError as error:
            raise SeisdaskError(str(error).replace("gate_top", "horizon")) from None
    if gate := next(iter(gates.each.values()), None):
        return sum(np.clip(edge, *pair.numbers[-1][[0, -1]]) for edge in gate) / 2, "the middle of the gate"
    time = float(pair.numbers[-1][strongest_sample(directions(pair)[0].spread(pair, 1)[0], pair)])
    return time, f"{edge_text(time, 0, pair)}, a strong reflection"


def _figures(found: ReportData, display: Display) -> dict[str, Any]:
    pair, sections = found.pair, frequency.sections_of(found.pair)
    figures = {
        "spectra": frequency.spectra_of(pair, sections, NAMES),
        "windows": frequency.spectra_by_time(pair, sections),
        "amplitude": charts.amplitude_curves(found),
    }
    first, offsets, footprint = next(iter(sections.values())), interpretation.offset_axes(pair), ""
    if first[0][0].across is not None:
        figures["coherence"] = interpretation.coherence_pictures(found, *first[len(first) // 2])
    if offsets:
        figures["offset"] = interpretation.horizon_curves(found, offsets)
    if found.maps and found.has_map:
        figures["horizon"] = interpretation.horizon_maps(found, display)
    elif along := [axis for axis, n in enumerate(pair.shape[:-1]) if n > 1 and axis not in offsets]:
        figures["horizon"] = interpretation.horizon_curves(found, along)
    if found.maps:
        figures["leakage"] = charts.leakage_maps(found)
    if found.maps and found.has_map:
        figures["rms"] = charts.rms_maps(found)
    if charts.needs_footprint_maps(found):
        figures["footprint"] = charts.footprint_maps(found)
        if min(pair.shape[axis] for axis in found.map_axes) >= wavenumbers.FEWEST_LINES:
            figures["wavenumbers"], footprint = wavenumbers.slice_spectra(pair, found.map_axes)
    if charts.needs_fold_maps(found):
        figures["fold"] = charts.fold_maps(found)
    return {"figures": figures, "footprint": footprint}


def _viewers(
    found: ReportData, frames: dict[Direction, list[View]], display: Display, worst_at: tuple[int | None, ...] | None
) -> dict[str, Any]:
    pair, sums = found.pair, iter(found.cuts)
    cuts = {
        each: [(view, display.balanced(next(sums).pictures(), view.row_ms(pair))) for view in views]
        for each, views in frames.items()
    }
    everything = [pictures for own in cuts.values() for _, pictures in own]
    scale = Scale(display, display.clip(each["Before"] for each in everything), display.gain(everything))

    worst: dict[Direction, View] = {}
    if worst_at:
        point = tuple(middle if at is None else at for at, middle in zip(worst_at, middle_of(pair), strict=True))
        # No slice through it: that would mean reading the whole survey again.
        sections = [each for each in frames if each.down == len(point) - 1]
        worst = {each: each.through(pair, point) for each in sections if each.step is not None or each.close_up}
    for (each, view), pictures in zip(worst.items(), balanced_pictures(pair, [*worst.values()], display), strict=True):
        if view not in frames[each]:
            cuts[each].append((view, pictures))
    viewers = [viewer_of(pair, each.title, own, scale, worst.get(each)) for each, own in cuts.items()]
    return {"viewers": viewers, "clip": f"{float(f'{scale.clip:.3g}'):g}", "scale": scale}
