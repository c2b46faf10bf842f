"""Several methods, or a sweep of one setting, side by side on a test cube."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from seisdask.auto.candidates import fitting_methods
from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.method import Method
from seisdask.engine.layout import window_and_overlap
from seisdask.engine.options import FillOptions, Options
from seisdask.methods.registry import method_class
from seisdask.qc.display import Display, DisplayLike, gained
from seisdask.qc.figures import plots
from seisdask.qc.metrics import measures
from seisdask.qc.metrics.verdict import Leakage, leakage
from seisdask.qc.pages import page
from seisdask.qc.pair import Pair, SurveyOrPath, opened
from seisdask.qc.scoring import Bench, entrant, source_of

_MOST_ENTRIES = 64
_ABREAST = 3  # Results beside the input in one figure.


@dataclass(frozen=True)
class Entry:
    """One method's showing."""

    label: str
    result: xr.DataArray = field(repr=False)
    score: float
    """The SNR in dB, estimated without clean data."""
    leakage: Leakage
    seconds: float
    """The CPU time of one run on the test cube."""
    reference: Mapping[str, float]
    """SNR, PSNR and SSIM, if clean data was given."""


@dataclass(frozen=True, repr=False)
class Comparison:
    """Print it for the table, or use `plot` and `save`."""

    cube: xr.DataArray
    entries: tuple[Entry, ...]
    """The best score comes first."""
    notes: tuple[str, ...]
    display: Display

    def __repr__(self) -> str:
        rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*self.notes, *lines, self._verdict()])

    def plot(self, removed: bool = False) -> Figure:
        """The input beside each result, or beside what each removed, on one colour scale."""
        return self._figure(self.entries, "Removed" if removed else "After")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table and the pictures as one HTML file that opens offline."""
        page.require_free(path, overwrite)
        count = len(self.entries)
        size = math.ceil(count / math.ceil(count / _ABREAST))
        groups = [self.entries[first : first + size] for first in range(0, count, size)]
        values = {
            "notes": self.notes,
            "verdict": self._verdict(),
            "flagged": self.entries[0].leakage.flagged,
            "table": self._table(),
            "entries": self.entries,
            "figures": {kind: [self._figure(group, kind) for group in groups] for kind in ("After", "Removed")},
        }
        page.write_page(path, page.render("compare.html", **values), overwrite)

    def _figure(self, entries: Sequence[Entry], kind: str) -> Figure:
        pair = Pair.of(self.cube, self.entries[0].result)
        views = plots.usual_views(pair)
        cuts = {
            each.label: plots.balanced_pictures(Pair.of(self.cube, each.result), views, self.display)
            for each in self.entries
        }
        gain = self.display.gain(cut for own in cuts.values() for cut in own) if kind == "Removed" else 1
        columns = {"Input": [cut["Before"] for cut in cuts[entries[0].label]]}
        for entry in entries:
            columns[gained(entry.label, gain)] = [gain * cut[kind] for cut in cuts[entry.label]]
        return plots.side_by_side(pair, views, columns, self.display)

    def _table(self) -> list[list[str]]:
        losses = [abs(entry.leakage.lost) for entry in self.entries]
        seconds = [entry.seconds for entry in self.entries]
        rows = [
            ["Rank", "Method", "Score (dB)", "Signal lost (rank)", "CPU seconds (rank)", *self.entries[0].reference]
        ]
        for k, entry in enumerate(self.entries):
            lost = "unknown" if math.isnan(losses[k]) else f"{entry.leakage.lost:z.1%} ({_rank(losses, k)})"
            rows.append([
                str(k + 1), entry.label, f"{entry.score:.2f}", lost + " flagged" * entry.leakage.flagged,
                f"{entry.seconds:.2f} ({_rank(seconds, k)})",
                *(f"{value:.{3 if name == 'SSIM' else 2}f}" for name, value in entry.reference.items()),
            ])  # fmt: skip
        return rows

    def _verdict(self) -> str:
        best = self.entries[0]
        if not best.leakage.flagged:
            return f"{best.label} scores best."
        safe = next((entry for entry in self.entries if not entry.leakage.flagged), None)
        advice = f"The best that is not is {safe.label}." if safe else "No result passed that test."
        return f"{best.label} scores best, but it is flagged for damage. {advice}"


def compare(
    survey: SurveyOrPath,
    methods: Sequence[str | Method] | str | Method | None = None,
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    clean: SurveyOrPath | None = None,
    reconstruct: bool = False,
    footprint: bool = True,
    display: DisplayLike = None,
    dt_ms: float | None = None,
    live: Any = None,
    **keywords: Any,
) -> Comparison:
    """Run methods on a test cube, in parallel on Dask's current scheduler, and rank them without clean data.

    Parameters
    ----------
    survey
        A survey, array or path. A small one is the test cube; from a large one, a cube is picked.
    methods
        Names or `Method` objects. By default, every main method that suits the data.
    sweep
        Settings or engine keywords, and the values to try, such as `{"rank": [2, 4, 8]}`. Every combination is run.
    clean
        The true signal, if it is known. It adds SNR, PSNR and SSIM, and no method sees it.
    reconstruct, footprint
        As for `score`.
    display
        A `Display`, or a dictionary of its controls, for the pictures.
    dt_ms, live, **keywords
        As for `denoise`. A setting goes to each method that has it.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> _, survey = synthetic((24, 24, 64), noise=0.5, footprint=0)
    >>> found = sd.qc.compare(survey, "drr", sweep={"rank": [2, 4]})
    >>> len(found.entries)
    2
    >>> found.save("ranks.html")
    """
    changes, shown = _changes(sweep or {}), Display.of(display)
    survey = source_of(survey, dt_ms, live, {**keywords, **changes[0]})
    kind = FillOptions if reconstruct else Options
    shared = kind(**{key: value for key, value in keywords.items() if key in kind.model_fields})
    notes: list[str] = []
    if methods is None:
        window, _ = window_and_overlap(survey, 1.0, Method(), shared)
        axes = sum(min(size, length) > 1 for size, length in zip(window[:-1], survey.shape, strict=False))
        methods = fitting_methods(axes, reconstruct)
    listed = [methods] if isinstance(methods, str | Method) else list(methods)
    entrants = {
        label: entrant(method, given, reconstruct, footprint)
        for label, (method, given) in _entrants(listed, keywords, changes, kind).items()
    }
    clean = None if clean is None else opened(clean)
    bench = Bench.of(survey, shared, footprint)
    truth = None if clean is None else _truth(clean, survey, bench.cube)
    # A closure, which Dask neither takes apart nor hashes.
    tasks = [dask.delayed(lambda each=each: bench.run(*each))() for each in entrants.values()]

    entries = []
    for label, outcome in zip(entrants, dask.compute(*tasks), strict=True):
        result = bench.cube.copy(data=outcome.result)
        if reconstruct:
            result = result.assign_coords(live=(result.dims[:-1], outcome.result.any(axis=-1)))
        known = {"SNR (dB)": measures.snr, "PSNR (dB)": measures.psnr, "SSIM": measures.ssim}
        reference = {} if truth is None else {name: measure(truth, outcome.result) for name, measure in known.items()}
        entries.append(Entry(label, result, outcome.score, leakage(bench.cube, result), outcome.seconds, reference))
        notes += [f"{label}: {reason} Its time leaves out its search." for reason in outcome.reasons[-1:]]
    entries.sort(key=lambda entry: -entry.score)
    return Comparison(bench.cube, tuple(entries), (f"Test cube: {_place(bench.cube)}.", bench.verdict, *notes), shown)


def _changes(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Every combination of the swept values."""
    changes: list[dict[str, Any]] = [{}]
    for name, values in sweep.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise SeisdaskError(f"A sweep is a setting and a list of its values, such as rank=2,4,8, not {values!r}.")
        listed = values.tolist() if isinstance(values, np.ndarray) else values
        changes = [{**change, name: value} for change in changes for value in listed]
    return changes


def _entrants(
    methods: Sequence[str | Method], keywords: Mapping[str, Any], changes: Sequence[dict[str, Any]], kind: type[Options]
) -> dict[str, tuple[str | Method, dict[str, Any]]]:
    """Each run's label, method and keywords. A method that lacks the swept setting runs once."""
    found: dict[str, tuple[str | Method, dict[str, Any]]] = {}
    known = dict.fromkeys(kind.model_fields)
    for method in methods:
        own = type(method) if isinstance(method, Method) else method_class(str(method))
        known |= dict.fromkeys(own.model_fields)
        preset = method.model_dump(exclude_defaults=True) if isinstance(method, Method) else {}
        for change in changes:
            given = {k: v for k, v in {**keywords, **change}.items() if k in own.model_fields or k in kind.model_fields}
            shown = {
                key: value for key, value in {**preset, **given}.items() if key in own.model_fields or key in change
            }
            found[" ".join([own._label(), *(f"{key}={_text(value)}" for key, value in shown.items())])] = method, given
    if not 0 < len(found) <= _MOST_ENTRIES:
        raise SeisdaskError(f"That is {len(found)} runs to compare. Give from 1 to {_MOST_ENTRIES}.")
    for key in {*keywords, *changes[0]} - known.keys():
        raise unknown_name("setting", key, known)
    return found


def _truth(clean: SurveyOrPath, survey: xr.DataArray, cube: xr.DataArray) -> np.ndarray:
    try:
        whole = Pair.of(clean, survey).before
        return np.asarray(Pair.of(whole, cube).before.values)
    except SeisdaskError:
        raise SeisdaskError(
            f"The clean data does not cover the survey ({_place(survey)}). Give it on the same grid."
        ) from None


def _place(cube: xr.DataArray) -> str:
    ends = {dim: cube[dim].values[[0, -1]] for dim in cube.dims}
    return ", ".join(f"{dim} {a:.10g} to {b:.10g}{' ms' * (dim == 'time')}" for dim, (a, b) in ends.items())


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _rank(values: Sequence[float], index: int) -> int:
    return 1 + sum(value < values[index] for value in values)
