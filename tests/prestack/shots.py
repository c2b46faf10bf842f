"""Shot-ordered SEG-Y with moveout and a known answer, for the tests and the benchmark."""

from dataclasses import dataclass

import numpy as np

VELOCITY = [(0, 2400), (3000, 3600)]
CORNER = np.array([512_000.0, 6_104_000.0])
_HEADER = {
    "shot": 9,
    "channel": 13,
    "offset": 37,
    "sx": 73,
    "sy": 77,
    "gx": 81,
    "gy": 85,
    "inline": 189,
    "crossline": 193,
}


@dataclass(frozen=True)
class Shots:
    """Traces scattered over a rotated 5D grid: three dipping reflectors whose amplitude falls with offset."""

    shape: tuple[int, ...] = (7, 6, 4, 6)
    samples: int = 128
    start_ms: int = 1000
    bin_size: tuple[float, float] = (12.5, 12.5)
    offset_bin_size: float = 250.0
    azimuth_deg: float = 63.0
    live_share: float = 0.6
    noise: float = 0.0
    jitter: float = 0.2  # Of a bin.
    seed: int = 0

    @property
    def times_ms(self):
        return self.start_ms + 2.0 * np.arange(self.samples)

    @property
    def axes(self):
        sine, cosine = np.sin(np.radians(self.azimuth_deg)), np.cos(np.radians(self.azimuth_deg))
        return np.array([[sine, cosine], [-cosine, sine]])

    @property
    def live(self):
        return np.random.default_rng(self.seed).random(self.shape) < self.live_share

    def truth(self):
        """Every bin's trace, clean and flat."""
        return self._traces(np.argwhere(np.ones(self.shape)), moveout=False).reshape(*self.shape, -1)

    def write(self, path, first_lines=None, scalar=-100):
        """With `first_lines`, the headers carry inlines and crosslines, which start there and step by 1 and 2."""
        rng = np.random.default_rng(self.seed + 1)
        cells = np.argwhere(self.live)
        places = cells + rng.uniform(-self.jitter, self.jitter, cells.shape)
        traces = self._traces(places, moveout=True)
        traces += self.noise * rng.standard_normal(traces.shape, np.float32)
        midpoints, offsets = CORNER + places[:, :2] * self.bin_size @ self.axes, self._offsets(places) @ self.axes
        sources, receivers = midpoints - offsets / 2, midpoints + offsets / 2
        # Sources that lie close together count as one shot.
        shots = np.unique(np.floor(sources / 100), axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(shots, kind="stable")
        shots = shots[order]
        headers = {"shot": shots + 1, "channel": np.arange(len(shots)) - np.searchsorted(shots, shots) + 1}
        if first_lines:
            headers |= dict(zip(("inline", "crossline"), (first_lines + cells[order, :2] * [1, 2]).T, strict=True))
        write_segy(path, traces[order], sources[order], receivers[order], self.start_ms, scalar, **headers)
        return path

    def _offsets(self, places):
        return (places[:, 2:] - (np.array(self.shape[2:]) - 1) / 2) * self.offset_bin_size

    def _traces(self, places, moveout):
        offsets = np.hypot(*self._offsets(places).T)
        traces = np.zeros((len(places), self.samples), np.float32)
        for amplitude, share, dips in ((1, 0.14, (0.9, -0.6)), (-0.8, 0.27, (-0.7, 0.3)), (0.9, 0.4, (0.2, 1.1))):
            t0 = self.start_ms + 2 * self.samples * share + places[:, :2] @ dips
            speed = np.interp(t0, *zip(*VELOCITY, strict=True))
            arrival = np.hypot(t0, 1000 * offsets / speed) if moveout else t0
            # Flat gathers keep the stretch that NMO gives the wavelet, which is no fault of the binning.
            t = np.hypot(t0, 1000 * offsets / speed)
            stretch = 1 if moveout else ((t0 - 0.4 * (1000 * offsets) ** 2 / speed**3) / t)[:, None]
            square = np.minimum((np.pi * 0.03 * stretch * (self.times_ms - arrival[:, None])) ** 2, 30)
            traces += (amplitude * (1 - offsets / 12_000))[:, None] * (1 - 2 * square) * np.exp(-square)
        return traces


def write_segy(path, traces, sources, receivers, start_ms=0, scalar=-100, units=1, **headers):
    """IEEE floats at 2 ms. `units` is 1 for metres and 2 for feet."""
    scale = -scalar if scalar < 0 else 1 / max(scalar, 1)
    columns = np.rint(np.column_stack([sources, receivers]) * scale).T
    values = dict(zip(("sx", "sy", "gx", "gy"), columns, strict=True))
    values |= {"offset": np.rint(np.hypot(*np.subtract(receivers, sources).T)), **headers}
    longs = np.zeros((len(traces), 60), ">i4")
    for name, value in values.items():
        longs[:, (_HEADER[name] - 1) // 4] = value
    for byte, value in {29: 1, 71: scalar, 109: start_ms, 115: traces.shape[1], 117: 2000}.items():
        longs.view(">i2")[:, (byte - 1) // 2] = value
    binary = np.zeros(200, ">i2")
    binary[[8, 10, 12, 27]] = 2000, traces.shape[1], 5, units
    records = np.hstack([longs.view(np.uint8), traces.astype(">f4").view(np.uint8)])
    path.write_bytes(b"\x40" * 3200 + binary.tobytes() + records.tobytes())
    return path
