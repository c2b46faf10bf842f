"""The parts of a survey from which its noise model is found. They are the same for every method."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.core.missing import recorded_samples
from seisdask.core.region import Region, shape_of
from seisdask.engine.controls import Controls
from seisdask.engine.estimates import NoiseSample, spread_over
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
        cut = _Cut(tuple(map(str, source.dims)), np.array(live[box[:-1]]), controls.part(traces), box[-1])
        probes.append((traces, cut))
    if not probes:
        raise SeisdaskError("The noise region has too few live traces. Give one with few gaps.")
    return probes


@dataclass(frozen=True)
class _Cut:
    dims: tuple[str, ...]
    live: np.ndarray
    controls: Controls
    samples: slice

    def __call__(self, data: np.ndarray) -> NoiseSample:
        recorded = recorded_samples(data, self.live)
        values = np.where(recorded, data, 0).astype(np.float64)
        if (gain := self.controls.gain(values, recorded)) is not None:
            values *= gain
        values, recorded = (each[..., self.samples].squeeze() for each in (values, recorded))
        scale = math.sqrt(np.sum(values**2) / max(int(recorded.sum()), 1)) or 1.0
        axes = (*(dim for dim, n in zip(self.dims, self.live.shape, strict=False) if n > 1), self.dims[-1])
        data = (values / scale).astype(np.float32)
        window = Window(data=data, live=recorded, dt_ms=self.controls.dt_ms, scale=scale, axes=axes)
        return NoiseSample([window], only_noise=True)
