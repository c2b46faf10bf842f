"""The gates in which a result is measured: the user's, or those that its steps record."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.engine.gate_edge import GATE_KEYS, HorizonArray
from seisdask.engine.horizons import gate_times
from seisdask.engine.options import Options
from seisdask.qc.metrics.losses import Gate
from seisdask.qc.pages.provenance import Step, paths_of, steps_between
from seisdask.qc.pair import Pair


@dataclass(frozen=True)
class Gates:
    each: dict[str, Gate] = field(default_factory=dict)  # By the words that name it in a finding.
    texts: list[str] = field(default_factory=list)  # Such as "from 100 ms to the last sample".
    hold_all_changes: bool = False  # Whether every step had a gate, so that nothing outside them should differ.
    note: str = ""

    @classmethod
    def given(cls, pair: Pair, options: Options) -> "Gates":
        return cls({"inside the gate": gate_of(pair, options)}, [gate_text(options, pair)])

    @classmethod
    def recorded(cls, pair: Pair, steps: list[Step] | None = None) -> "Gates":
        steps = steps_between(pair) if steps is None else steps
        each, texts, notes = {}, [], []
        for number, step in enumerate(steps, 1):
            edges = {key: value for key, value in (step.get("controls") or {}).items() if key in GATE_KEYS}
            if not edges:
                continue
            name = "the gate" if len(steps) == 1 else f"the gate of step {number}"
            try:
                files = {key: edge for key, edge in Options(**edges) if key in edges and isinstance(edge, str)}
                edges.update({key: _local_horizon(edge, pair) for key, edge in files.items()})
                options = Options(**edges)
                each[f"inside {name}"] = gate_of(pair, options)
                texts.append(gate_text(options, pair))
            except OSError:
                notes.append(f"The horizon of {name} was not found, so nothing is measured inside it alone.")
            except SeisdaskError:
                notes.append(f"Nothing is measured inside {name} alone, since it could not be placed on this survey.")
        return cls(each, texts, bool(steps) and len(each) == len(steps), " ".join(notes))

    @property
    def envelope(self) -> Gate | None:
        """From the highest top to the lowest base."""
        if not self.each:
            return None
        tops, bases = zip(*self.each.values(), strict=True)
        return (tops[0], bases[0]) if len(tops) == 1 else (np.min(tops, axis=0), np.max(bases, axis=0))


def gate_of(pair: Pair, options: Options) -> Gate:
    top, base = gate_times(pair.after, options)
    times = pair.numbers[-1]
    if not np.any((top <= times[-1]) & (base >= times[0])):
        raise SeisdaskError(
            f"The gate lies outside the survey, which runs from {times[0]:g} to {times[-1]:g}. Give a gate within it."
        )
    return top, base


def gate_text(options: Options, pair: Pair) -> str:
    top = edge_text(options.gate_top, options.gate_top_shift_ms, pair) or "the first sample"
    return f"from {top} to {edge_text(options.gate_base, options.gate_base_shift_ms, pair) or 'the last sample'}"


def edge_text(edge: float | str | HorizonArray | None, shift: float, pair: Pair) -> str:
    unit = " ms" * (pair.dims[-1] == "time")
    if edge is None or isinstance(edge, float):
        return "" if edge is None else f"{edge + shift:g}{unit}"
    horizon = f"the horizon {history.file_name(edge)}" if isinstance(edge, str) else "a horizon"
    return f"{abs(shift):g}{unit} {'below' if shift > 0 else 'above'} {horizon}" if shift else horizon


def _local_horizon(path: str, pair: Pair) -> str:
    """At its recorded path, or beside either survey. A header is someone else's text, so a URL is never fetched."""
    folders = [Path(file).parent for survey in (pair.after, pair.before) for file in paths_of(survey)[:1]]
    for place in (Path(path), *(folder / Path(path).name for folder in folders)):
        if place.is_file():
            return str(place.resolve())
    raise FileNotFoundError(path)
