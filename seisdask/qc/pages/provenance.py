"""What a survey records of its making: its files, its textual header, and the steps with their controls."""

import re
from typing import Any

import xarray as xr

from seisdask.core import history
from seisdask.engine.options import FillOptions
from seisdask.io.headers.file_header import head_of
from seisdask.io.headers.source import sources_of
from seisdask.io.read.lazy import only_selects
from seisdask.io.segy import text
from seisdask.qc.pair import Pair

Step = dict[str, Any]

_STEP = re.compile(r"seisdask (\d\S*) ([a-z-]+)(?: ([^\s=]+)(?= |$))?(.*)")
_SETTING = re.compile(r" (\w+)=(.*?)(?= \w+=|$)")
_EMPTY_GROUP = re.compile(r",\w+:\(\)")
# In free text: a path or URL up to its last slash, since a folder's name may hold spaces; a signature; a login.
_FOLDERS = re.compile(r"(?<![\w.)])(?:[A-Za-z]:(?=[\\/])|\\\\|(?:~\w*|\.\.?)?/[\w.~]|[\w+]+://)[^=,;\"]*[/\\]")
_SECRETS = re.compile(r"\?\w[\w-]*=\S+|[^\s/:]+:(?!//)\S+@|\b(?:user ?(?:name|id)?|login) *[:=] *\S+", re.IGNORECASE)
_CONTROLS = {
    "add_back": "Add-back (share, or ms and share)",
    "gate_top": "Gate top (ms or horizon)",
    "gate_base": "Gate base (ms or horizon)",
    "gate_top_shift_ms": "Shift of the gate's top (ms)",
    "gate_base_shift_ms": "Shift of the gate's base (ms)",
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
    """The name of the survey's file, without its folders or a URL's credentials."""
    paths = paths_of(survey)
    if not paths:
        return "Not in a file"
    return history.file_name(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def all_steps(survey: xr.DataArray) -> list[Step]:
    """Oldest first. SEG-Y keeps them as lines of its textual header, so their values are text."""
    lines = text.unwrapped(text.recorded_history(head_of(survey)))
    return [_step_from(found) for found in map(_STEP.fullmatch, lines) if found] + history.steps(survey)


def header_cards(survey: xr.DataArray) -> list[str]:
    """The textual header, fit to show to a client. Steps are written afresh, as a path may run over several cards."""
    head = head_of(survey)
    recorded = text.recorded_history(head)
    steps = [_step_from(found) for found in map(_STEP.fullmatch, text.unwrapped(recorded)) if found]
    others = [card for card in text.all_cards(head) if not card.endswith(tuple(filter(str.strip, recorded)))]
    lines = text.history_lines(history.without_folders(steps))
    return [_without_private_details(card) for card in (*others, *lines)]


def _without_private_details(words: str) -> str:
    return _FOLDERS.sub("", _SECRETS.sub("", words))


def steps_between(pair: Pair) -> list[Step]:
    """The steps that `after` records and `before` does not."""
    before, after = all_steps(pair.before), all_steps(pair.after)
    labels = [[(step.get("operation"), step.get("method")) for step in steps] for steps in (before, after)]
    return after[len(before) :] if labels[1][: len(before)] == labels[0] else after


def step_title(step: Step) -> str:
    return " with ".join(str(step[key]) for key in ("operation", "method") if step.get(key))


def step_tables(step: Step) -> dict[str, dict[str, str]]:
    """A step's record as named tables of text."""
    step, groups = history.without_folders(step), {"settings", "controls", "estimates"}
    general = {key: value for key, value in step.items() if key not in {"operation", "method", *groups}}
    tables = {
        "Settings": {**(step.get("settings") or {}), **general},
        "Controls": {_CONTROLS.get(key, key): value for key, value in (step.get("controls") or {}).items()},
        "Found from the data": step.get("estimates") or {},
    }
    if "method" in step and not tables["Controls"]:
        tables["Controls"] = {"None": "The method was applied everywhere, at full strength."}
    return {name: {key: _brief(value) for key, value in rows.items()} for name, rows in tables.items() if rows}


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
    words = _without_private_details(words)
    return words if len(words) < 600 else f"{words[:600]}…"
