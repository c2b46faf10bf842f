"""The parts of a survey from which its noise model is found. They are the same for every method."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.core.region import Region, shape_of
from seisdask.engine.controls import Controls
from seisdask.engine.estimates import NoiseSample, spread_over
from seisdask.engine.trace_box import TraceBox
from seisdask.noise.blocks import FEWEST_SAMPLES, FEWEST_TRACES, can_be_measured, spanned_axes

_SIDES = {1: (256, 256), 2: (50, 128)}  # Traces and samples, by the number of space axes that blocks span.
_SAMPLES = 700_000  # In all.


def probe_window(limits: Sequence[int]) -> tuple[int, ...]:
    """`limits` are the survey's sizes, with 1 along an axis whose parts are processed apart."""
    spanned = spanned_axes(limits)
    traces, samples = _SIDES[max(len(spanned), 1)]
    if len(spanned) == 2 and limits[-1] < samples // 2:
        traces *= 2
    sides = [min(n, traces if axis in spanned else 2) for axis, n in enumerate(limits[:-1])]
    return *sides, min(limits[-1], samples)


def count_of(window: Sequence[int]) -> int:
    return min(max(_SAMPLES // math.prod(window), 2), 32)


def sample_of(cut: Callable[[np.ndarray], list[Window]], data: np.ndarray) -> NoiseSample:
    return NoiseSample(cut(data))


def in_region(
    source: xr.DataArray, live: np.ndarray, controls: Controls, region: Region, limits: Sequence[int]
) -> list[tuple[Region, Callable[[np.ndarray], NoiseSample]]]:
    """Probes of whole traces, each of which gives one window of a region that holds only noise."""
    window = probe_window(list(map(min, shape_of(region), limits)))
    if not can_be_measured((*(n for n in window[:-1] if n > 1), window[-1])):
        raise SeisdaskError(
            f"The noise region holds {' x '.join(map(str, shape_of(region)))} samples, which show no spectrum. "
            f"Give one at least {FEWEST_TRACES} traces wide and {FEWEST_SAMPLES} samples long."
        )
    counts = [n // side for n, side in zip(shape_of(region), window, strict=True)]
    boxes = (
        tuple(
            slice(span.start + i * side, span.start + (i + 1) * side)
            for span, i, side in zip(region, place, window, strict=True)
        )
        for place in spread_over(counts)
    )
    probes: list[tuple[Region, Callable[[np.ndarray], NoiseSample]]] = []
    for box in itertools.islice((box for box in boxes if np.mean(live[box[:-1]]) > 0.7), count_of(window)):
        traces = (*box[:-1], slice(0, source.shape[-1]))
        own = replace(controls.part(traces), gate_only=False)  # The region may well lie outside the gate.
        column = TraceBox(tuple(map(str, source.dims)), np.array(live[box[:-1]]), own)
        probes.append((traces, partial(_only_noise, column, box[-1])))
    if not probes:
        raise SeisdaskError("The noise region has too few live traces. Give one with few gaps.")
    return probes


def _only_noise(box: TraceBox, times: slice, data: np.ndarray) -> NoiseSample:
    return NoiseSample([box.window(box.samples(data), times)], only_noise=True)
