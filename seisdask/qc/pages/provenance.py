"""What a survey records of its making: its files, its textual header, and the steps with their controls."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.engine.horizons import gate_times
from seisdask.engine.options import FillOptions, Options
from seisdask.io.headers.file_header import head_of
from seisdask.io.headers.source import sources_of
from seisdask.io.read.lazy import only_selects
from seisdask.io.segy import text
from seisdask.qc.pair import Pair

Step = dict[str, Any]
Gate = tuple[np.ndarray, np.ndarray]

_STEP = re.compile(r"seisdask (\d\S*) ([a-z-]+)(?: ([^\s=]+)(?= |$))?(.*)")
_SETTING = re.compile(r" (\w+)=(.*?)(?= \w+=|$)")
_EMPTY_GROUP = re.compile(r",\w+:\(\)")
_CONTROLS = {
    "add_back": "Add-back (share, or ms and share)",
    "gate_top": "Gate top (ms or horizon)",
    "gate_base": "Gate base (ms or horizon)",
    "gate_taper_ms": "Gate taper (ms)",
    "band_hz": "Band (Hz)",
    "band_taper_hz": "Band taper (Hz)",
    "gain_power": "Removable gain (power of time)",
    "agc_ms": "Removable AGC (ms)",
    "domain": "Domain",
    "fill": "Fill",
    "keep_recorded": "Keep recorded traces",
}


def paths_of(survey: xr.DataArray) -> list[str]:
    """The files that hold this survey's samples. A result that was not saved has none."""
    return next((source.paths for source in sources_of(survey) if only_selects(survey, source)), [])


def name_of(survey: xr.DataArray) -> str:
    """Without its folders, which are no business of a client's."""
    paths = paths_of(survey)
    if not paths:
        return "Not in a file"
    return os.path.basename(paths[0].rstrip("/")) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def all_steps(survey: xr.DataArray) -> list[Step]:
    """Oldest first. SEG-Y keeps them as lines of its textual header, so their values are text."""
    lines = text.unwrapped(text.recorded_history(head_of(survey)))
    return [_step_from(found) for found in map(_STEP.fullmatch, lines) if found] + history.steps(survey)


def steps_between(pair: Pair) -> list[Step]:
    """The steps that `after` records and `before` does not."""
    before, after = all_steps(pair.before), all_steps(pair.after)
    labels = [[(step.get("operation"), step.get("method")) for step in steps] for steps in (before, after)]
    return after[len(before) :] if labels[1][: len(before)] == labels[0] else after


def step_title(step: Step) -> str:
    return " with ".join(str(step[key]) for key in ("operation", "method") if step.get(key))


def step_tables(step: Step) -> dict[str, dict[str, str]]:
    """A step's record as named tables of text."""
    groups = {"settings", "controls", "estimates"}
    general = {key: value for key, value in step.items() if key not in {"operation", "method", *groups}}
    tables = {
        "Settings": {**(step.get("settings") or {}), **general},
        "Controls": {_CONTROLS.get(key, key): value for key, value in (step.get("controls") or {}).items()},
        "Found from the data": step.get("estimates") or {},
    }
    if "method" in step and not tables["Controls"]:
        tables["Controls"] = {"None": "The method was applied everywhere, at full strength."}
    return {name: {key: _brief(value) for key, value in rows.items()} for name, rows in tables.items() if rows}


def recorded_gate(pair: Pair, steps: list[Step]) -> tuple[Options | None, str]:
    """The gate of the last step that had one, or else why it cannot be used."""
    for step in reversed(steps):
        edges = {key: value for key, value in (step.get("controls") or {}).items() if key in ("gate_top", "gate_base")}
        if not edges:
            continue
        with suppress(SeisdaskError, OSError):
            options = Options(**edges)
            for key in edges:
                if isinstance(edge := getattr(options, key), str):
                    edges[key] = _local_horizon(edge, pair)
            return Options(**edges), ""
        return None, "The gate's horizon file was not found, so amplitudes are measured over whole traces."
    return None, ""


def gate_of(pair: Pair, options: Options) -> Gate:
    top, base = gate_times(pair.after, options)
    times = pair.numbers[-1]
    if not np.any((top <= times[-1]) & (base >= times[0])):
        raise SeisdaskError(
            f"The gate lies outside the survey, which runs from {times[0]:g} to {times[-1]:g}. Give a gate within it."
        )
    return top, base


def gate_text(options: Options, unit: str) -> str:
    def named(edge: float | str | None, otherwise: str) -> str:
        if edge is None:
            return otherwise
        return f"the horizon {os.path.basename(edge)}" if isinstance(edge, str) else f"{edge:g}{unit}"

    return f"from {named(options.gate_top, 'the first sample')} to {named(options.gate_base, 'the last sample')}"


def _local_horizon(path: str, pair: Pair) -> str:
    """Where it was, or beside the result. A header is someone else's text, so a URL in it is never fetched."""
    for place in (Path(path), *(Path(each).parent / Path(path).name for each in paths_of(pair.after)[:1])):
        if place.is_file():
            return str(place.resolve())
    raise FileNotFoundError(path)


def _step_from(found: re.Match[str]) -> Step:
    version, operation, method, rest = found.groups()
    step: Step = {"operation": operation, **({"method": method} if method else {}), "settings": {}, "controls": {}}
    for name, value in _SETTING.findall(rest):
        is_control = name in FillOptions.model_fields and name not in ("window", "overlap")
        step["controls" if is_control else "settings"][name] = _EMPTY_GROUP.sub("", value.strip("\"'"))
    return step | {"version": version}


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        words = "; ".join(f"{key}: {_brief(item)}" for key, item in value.items())
    elif isinstance(value, list):
        words = ", ".join(f"({_brief(item)})" if isinstance(item, list | dict) else _brief(item) for item in value)
    else:
        words = "automatic" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return words if len(words) < 600 else f"{words[:600]}…"
