"""An orthogonal land 3D survey whose true trace is known for any source and receiver. Distances are in metres."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from seisdask.core.survey import as_survey
from seisdask.synthetic.events import gaussian_noise, ricker

_PEAK_HZ, _DT_MS = 28.0, 4.0
# Zero-offset time in ms at the survey's middle, the velocity above, dip and its azimuth in degrees, and amplitude.
_REFLECTORS = ((300, 2100, 2, 200, 0.9), (470, 2300, 15, 60, -0.8), (640, 2550, 7, 320, 0.7))
_AVO = 0.5  # The share of an amplitude that is lost at an offset of twice the depth.


@dataclass(frozen=True)
class LandSurvey:
    """Source lines run north, and receiver lines east. Every receiver records every shot."""

    size: tuple[float, float] = (800.0, 600.0)
    station: float = 40.0
    line_intervals: tuple[float, float] = (200.0, 120.0)
    """Between source lines, and between receiver lines."""
    obstacle: float = 90.0
    """No shot is fired within this distance of the survey's middle."""
    samples: int = 200
    seed: int = 0

    @property
    def velocity(self) -> list[tuple[float, float]]:
        """Rows of time in ms and velocity, for NMO."""
        return [(row[0], row[1]) for row in _REFLECTORS]

    @property
    def times_ms(self) -> np.ndarray:
        return _DT_MS * np.arange(self.samples)

    def stations(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources and the receivers, as rows of x and y. Each is a metre or two off its peg."""
        along = [np.arange(self.station / 2, size, self.station) for size in self.size]
        lines = [np.arange(0, size + 1, step) for size, step in zip(self.size, self.line_intervals, strict=True)]
        sources = np.array([(x, y) for x in lines[0] for y in along[1]])
        receivers = np.array([(x, y) for y in lines[1] for x in along[0]])
        sources = sources[np.hypot(*(sources - np.divide(self.size, 2)).T) > self.obstacle]
        rng = np.random.default_rng(self.seed)
        return sources + rng.normal(0, 2, sources.shape).round(2), receivers + rng.normal(0, 2, receivers.shape).round(
            2
        )

    def traces(self, sources: np.ndarray, receivers: np.ndarray, corrected: bool = False) -> np.ndarray:
        """The reflections, for positions with x and y on the last axis. `corrected` is after NMO with no mute."""
        midpoints, offsets = (sources + receivers - self.size) / 2, receivers - sources
        squared, seconds = np.sum(offsets**2, axis=-1, keepdims=True), self.times_ms / 1000
        if corrected:
            seconds = np.sqrt(seconds**2 + squared / np.interp(self.times_ms, *np.transpose(self.velocity)) ** 2)
        traces = np.zeros((*offsets.shape[:-1], self.samples), np.float32)
        for time_ms, velocity, dip_deg, azimuth_deg, amplitude in _REFLECTORS:
            azimuth = np.radians(azimuth_deg)
            down_dip = np.sin(np.radians(dip_deg)) * np.array([[np.sin(azimuth)], [np.cos(azimuth)]])
            path = velocity * time_ms / 1000 + 2 * midpoints @ down_dip  # Down and up, at zero offset.
            arrival = np.sqrt(path**2 + squared - (offsets @ down_dip) ** 2) / velocity
            traces += amplitude * (1 - _AVO * squared / (path**2 + squared)) * ricker(seconds - arrival, _PEAK_HZ)
        return traces

    def shots(self, snr_db: float | None = None, ground_roll: float = 0.0, bursts: int = 0) -> xr.DataArray:
        """The records, as `shot, channel, time`. `ground_roll` is its peak at 100 m; `bursts` is a count."""
        sources, receivers = np.broadcast_arrays(self.stations()[0][:, None], self.stations()[1])
        data, distances = self.traces(sources, receivers), np.linalg.norm(receivers - sources, axis=-1)
        rng = np.random.default_rng(self.seed + 1)
        if snr_db is not None:
            data += gaussian_noise(data, snr_db, rng)
        if ground_roll:
            delay = self.times_ms / 1000 - 0.05 - distances[..., None] / 400
            data += ground_roll * (0.5 + distances[..., None] / 200) ** -0.5 * ricker(delay, 7.0)
        for shot, channel, start in rng.integers((*distances.shape, self.samples - 30), size=(bursts, 3)):
            data[shot, channel, start : start + 30] += 5 * rng.standard_normal(30)
        dims = ("shot", "channel")
        coords = {"time": self.times_ms, "offset": (dims, distances.round())}
        for owner, places in (("source", sources), ("receiver", receivers)):
            coords |= {f"{owner}_{part}": (dims, places[..., k].copy()) for k, part in enumerate("xy")}
        return as_survey(xr.DataArray(data, coords, (*dims, "time"), "amplitude"))

    def at_centres(self, binned: xr.DataArray, stretch_mute: float = 0.5) -> xr.DataArray:
        """The true NMO-corrected traces at the centres of all of a binned survey's bins."""
        x, y, *offset = (
            binned[name].variable.set_dims(binned["live"].sizes).values
            for name in ("cdp_x", "cdp_y", "offset_x", "offset_y")
        )
        midpoints = np.stack([x, y], axis=-1)
        half = np.stack(offset, axis=-1) @ np.reshape(binned.attrs["offset_axes"], (2, 2)) / 2
        moveout_ms = (
            2000 * np.hypot(half[..., :1], half[..., 1:]) / np.interp(self.times_ms, *np.transpose(self.velocity))
        )
        unmuted = np.hypot(self.times_ms, moveout_ms) <= (1 + stretch_mute) * self.times_ms
        traces = self.traces(midpoints - half, midpoints + half, corrected=True) * unmuted
        coords = {name: coord.variable for name, coord in binned.coords.items() if name in binned.dims}
        return as_survey(xr.DataArray(traces, coords, binned.dims, "amplitude"))
