"""What `seisdask info` reports about a survey."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core import history
from seisdask.core.region import Region
from seisdask.core.survey import OFFSET_DIMS, SEPARATE_DIMS, live_traces, sample_interval
from seisdask.io import blocks, storage
from seisdask.io.headers.file_header import head_of
from seisdask.io.headers.link import link_of
from seisdask.io.headers.source import sources_of
from seisdask.io.read.lazy import region_reader
from seisdask.io.segy import samples, text
from seisdask.io.segy.fields import TEXT_BYTES

MAX_READ_BYTES = 2**34  # Of a larger survey, this much is read, in blocks spread over it.


def summarise(survey: xr.DataArray) -> dict[str, Any]:
    """Facts about a survey that was just opened, ready for JSON."""
    source, link, live = sources_of(survey)[0], link_of(survey), live_traces(survey)
    vertical, interval = str(survey.dims[-1]), sample_interval(survey)
    is_array = source.store is not None
    head = head_of(survey)
    facts: dict[str, Any] = {
        "files": source.paths,
        "format": "SU" if not is_array and source.files[0].is_su else "SEG-Y",
        "sample_format": "ieee" if is_array else samples.FORMATS[source.files[0].format].name,
        "byte_order": None if is_array else {">": "big", "<": "little"}[source.files[0].order],
        "dims": list(survey.dims),
        "shape": list(survey.shape),
        "dt_ms": interval if vertical == "time" else None,
        "depth_step": interval if vertical == "depth" else None,
        "axes": {str(dim): _axis(survey[dim].values) for dim in survey.dims},
        "header_bytes": {name: key.byte for name, key in source.keys.items()},
        "traces": int(np.count_nonzero((link.pointers >= 0) | live)) if link.has_headers else live.size,
        "live_traces": int(np.count_nonzero(live)),
        "interpolated_traces": int(survey["interpolated"].sum()) if "interpolated" in survey.coords else 0,
        "fold": _fold(survey, live),
        "map": _map(survey),
        "amplitude": _amplitudes(survey, live),
        "notes": list(source.notes),
        "history": text.recorded_history(head) + text.history_lines(history.steps(survey)),
        "text": text.cards(head[:TEXT_BYTES]),
    }
    if is_array:
        facts["format"] = {".npy": "NumPy", ".seisnc": "netCDF", ".nc": "netCDF"}.get(
            storage.suffix(source.paths[0]), "Zarr"
        )
    return facts


def _axis(values: np.ndarray) -> dict[str, Any]:
    steps = np.diff(values) if values.dtype.kind in "fi" else np.empty(0)
    step = round(steps[0].item(), 9) if steps.size and np.allclose(steps, steps[0]) else None
    first, last = values[[0, -1]].tolist() if values.dtype.kind in "fiu" else map(str, values[[0, -1]])
    return {"first": first, "last": last, "step": step}


def _fold(survey: xr.DataArray, live: np.ndarray) -> dict[str, float]:
    """Live traces in each gather or shot that has any."""
    within = [i for i, dim in enumerate(survey.dims) if dim in OFFSET_DIMS]
    counts = live.sum(axis=tuple(within)) if within else live.any(keepdims=True).astype(int)
    counts = counts[counts > 0] if counts.any() else np.zeros(1, int)
    return {"min": int(counts.min()), "mean": float(counts.mean()), "max": int(counts.max())}


def _map(survey: xr.DataArray) -> dict[str, Any] | None:
    if not {"cdp_x", "cdp_y"} <= set(survey.coords) or not np.isfinite(survey["cdp_x"].values).any():
        return None
    x, y = xr.broadcast(survey["cdp_x"].reset_coords(drop=True), survey["cdp_y"].reset_coords(drop=True))
    steps = {}
    for dim in (dim for dim in x.dims if x.sizes[dim] > 1 and dim not in ("trace", *SEPARATE_DIMS)):
        middle = {other: x.sizes[other] // 2 for other in x.dims if other != dim}
        east, north = (np.diff(part.isel(middle).values) for part in (x, y))
        if np.isfinite(east + north).all():
            azimuth = float(np.degrees(np.arctan2(east.sum(), north.sum())) % 360)
            steps[str(dim)] = {"spacing": float(np.hypot(east, north).mean()), "azimuth": azimuth}
    return {"x": [float(x.min()), float(x.max())], "y": [float(y.min()), float(y.max())], "steps": steps}


@dataclass(frozen=True)
class _Measured:
    low: float
    high: float
    energy: float
    count: int
    nan: int
    infinite: int
    first_bad: tuple[int, ...] | None


def _amplitudes(survey: xr.DataArray, live: np.ndarray) -> dict[str, Any]:
    """The range and RMS of the live traces' finite samples, and the count of those that are not finite."""

    def measure(region: Region) -> _Measured:
        block = region_reader(survey, region)()
        finite, nan, first = np.isfinite(block), 0, None
        bad = block.size - np.count_nonzero(finite)
        if bad:
            nan = int(np.count_nonzero(np.isnan(block)))
            place = np.unravel_index(np.argmin(finite), block.shape)
            first = tuple(int(i + part.start) for i, part in zip(place, region, strict=True))
        alive = live[region[:-1]]
        values = (block[finite & alive[..., None]] if bad else block if alive.all() else block[alive]).ravel()
        energy = float(np.einsum("i,i->", values, values, dtype=np.float64))
        low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
        return _Measured(low, high, energy, values.size, int(nan), int(bad - nan), first)

    assert survey.chunks is not None
    every = list(blocks.regions(survey.chunks))
    share = min(1.0, MAX_READ_BYTES / survey.nbytes)
    chosen = [
        every[i]
        for i in np.unique(np.linspace(0, len(every) - 1, int(np.ceil(share * len(every)))).round().astype(int))
    ]
    parts = list(storage.in_threads(measure, chosen))
    count = sum(part.count for part in parts)
    first = min((part.first_bad for part in parts if part.first_bad), default=None)
    return {
        "min": min(part.low for part in parts) if count else None,
        "max": max(part.high for part in parts) if count else None,
        "rms": (sum(part.energy for part in parts) / count) ** 0.5 if count else None,
        "nan_samples": sum(part.nan for part in parts),
        "infinite_samples": sum(part.infinite for part in parts),
        "first_not_finite": first
        and {str(d): survey[d].values[i].item() for d, i in zip(survey.dims, first, strict=True)},
        "share_read": len(chosen) / len(every),
    }
